"""What a running script has besides its variables: files, packages, a console and a device."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qdsl.frontends.outputs import check_output
from qdsl.frontends.scripts.console import Console
from qdsl.frontends.scripts.lazy_values import Kind, Value


@dataclass
class Workspace:
    file: Path
    console: Console = field(default_factory=Console)
    packages: list[str] = field(default_factory=lambda: ["datasets"])
    seed: int | None = None  # of the last `set.seed()`
    random: Any = None  # its stream
    devices: list[Any] = field(default_factory=list)  # those open, the current one last
    has_plot: bool = False  # to add to, at this point of the check
    _inputs: list[Path] = field(default_factory=list)
    _writers: dict[str, Value] = field(default_factory=dict)

    @property
    def is_r(self) -> bool:
        """In a `.R` file, `read.csv` and `write.csv` have R's defaults."""
        return self.file.suffix.lower() == ".r"

    def check_output(self, path: Path) -> None:
        check_output(path, [self.file, *self._inputs])

    def writing(self, path: Path, write: Callable[[], object]) -> Value:
        step = self._writers[os.path.realpath(path)] = Value(Kind.NOTHING, write)
        return step

    def reading(self, path: Path, kind: Kind, read: Callable[[], object]) -> Value:
        """A file's content: read now, or in its turn if the script writes that file first."""
        writer = self._writers.get(os.path.realpath(path))
        if writer is None:
            self._inputs.append(path)
            return Value.of(kind, read())

        def read_when_written() -> object:
            writer.get()
            return read()

        return Value(kind, read_when_written)
