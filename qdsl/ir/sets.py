"""What is known of the columns beforehand: written out, or named as a file."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

from qdsl.ir.node import Node


@dataclass(frozen=True)
class File(Node):
    """A path in quotes. It is read when the model meets its data."""

    path: str
    # That of the script or config which names it. The formula stays the same wherever that lies.
    folder: str = field(default="", compare=False, repr=False)

    @property
    def location(self) -> str:
        return os.path.join(self.folder, os.path.expanduser(self.path))


@dataclass(frozen=True)
class Sets(Node):
    """`list(WNT=c("a", "b"))`."""

    members: tuple[tuple[str, tuple[str, ...]], ...]


@dataclass(frozen=True)
class PenaltyWeights(Node):
    """`c(a=0.5, b=0)`."""

    weights: tuple[tuple[str, float], ...]
