"""The keys `predict` and `validate`, of a config's models and of its `saved` fits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.arguments import OPENING, READING
from qdsl.errors import QdslError, Span
from qdsl.features.opening import files_of
from qdsl.files import write_csv
from qdsl.files.options import Options as ReaderOptions
from qdsl.files.provenance import Source
from qdsl.frontends import validating
from qdsl.frontends.batch import beside, placing
from qdsl.frontends.configs.schema import Applying
from qdsl.frontends.figures import write_figure
from qdsl.frontends.scoring import has_row_names, rows_to_score, scored
from qdsl.results.fit import Fit
from qdsl.results.validation import Validation

FILES = {
    "predict": ("predictions.csv",),
    "validate": ("validation.csv", "held_out.csv", "validation.png"),
}


@dataclass(frozen=True)
class Application:
    """One of the two keys, checked. Without a `path`, `validate` takes folds of the fit's rows."""

    key: str
    arguments: dict[str, Any]
    path: Path | None
    reading: dict[str, Any]

    @property
    def files(self) -> tuple[str, ...]:
        return FILES[self.key]

    @property
    def inputs(self) -> list[Path]:
        features = files_of(self.reading["features"]) if self.reading.get("features") else []
        return [Path(name) for name in (self.path, *features) if name]

    @cached_property
    def sources(self) -> list[Source]:
        return [Source.of_file(path) for path in self.inputs]

    @property
    def fingerprint(self) -> object:
        reading = {name: value for name, value in self.reading.items() if name != "features"}
        return self.key, self.arguments, reading, [source.sha256 for source in self.sources]

    def run(self, fit: Fit) -> pd.DataFrame | Validation:
        if self.path is None:
            assert fit._training is not None
            return validating.validate(fit, fit._training.frame, **self.arguments)
        keep, outcome = self.arguments.get("keep"), self.key == "validate"
        rows = rows_to_score(fit, self.path, keep, self.reading, outcome)
        return (
            fit.validate(rows, **self.arguments) if outcome else scored(fit, rows, self.arguments)
        )


def applications(
    entry: Applying,
    reading: Mapping[str, Any],
    file: Path,
    span: Callable[[str], Span],
    has_output: bool,
    has_rows: bool,
) -> tuple[Application, ...]:
    """`reading` says how the config reads its data; a key's own settings replace those."""
    found = []
    for key, section in (("predict", entry.predict), ("validate", entry.validate_)):
        if section is None:
            continue
        arguments = {name.rstrip("_"): value for name, value in section.given().items()}
        own = {name: getattr(section, name) for name in OPENING if name in section.model_fields_set}
        arguments = {name: arguments[name] for name in arguments if name not in ("data", *OPENING)}
        with placing(span(key)):
            path = None if section.data is None else beside(file, section.data)
            _check(key, path, [*arguments, *own], has_output, has_rows)
            validating.check_folds(arguments.get("folds", 5), arguments.get("repeats", 1))
            # The new file may hold only the inputs, and so lack some of the training `factors`.
            settings = {name: reading.get(name) for name in READING if name != "factors"} | own
            ReaderOptions(**{name: settings.get(name) for name in READING})
            if features := settings.get("features"):
                settings["features"] = str(beside(file, features))
                settings.setdefault("id", reading.get("id"))
        found.append(Application(key, arguments, path, settings))
    return tuple(found)


def _check(key: str, path: Path | None, given: list[str], has_output: bool, has_rows: bool) -> None:
    if path is None and (key == "predict" or not has_rows):
        raise QdslError(f"`{key}` needs `data` here", hint="name the file of the new rows")
    if path is not None and not path.is_file():
        raise QdslError(f"there is no file {path}", hint="`qdsl predict` also takes a folder")
    if key == "predict" and not has_output:
        hint = "name a folder with `output`, at the top of the file"
        raise QdslError("`predict` has nowhere to write", hint=hint)
    for name in given:
        if name in (("folds", "repeats") if path else ("unseen", *OPENING)):
            hint = "with `data` the fit is judged on new rows, and otherwise in folds of its own"
            raise QdslError(
                f"`{name}` has no effect {'with' if path else 'without'} `data`", hint=hint
            )


def write_applied(result: pd.DataFrame | Validation, folder: Path) -> None:
    if isinstance(result, pd.DataFrame):
        write_csv(result, folder / "predictions.csv", index=has_row_names(result))
        return
    write_csv(result.table, folder / "validation.csv", index=False)
    write_csv(result.predictions, folder / "held_out.csv", index=result._needs_index)
    write_figure(result.plot(), folder / "validation.png")
