"""Saved fits. docs/saved-fits.md states the format: every version of it must stay readable."""

from __future__ import annotations

import os
from os import PathLike

import numpy as np
import pandas as pd

from qdsl.compiler.plan import make_plan, plan_of
from qdsl.compiler.record import Record
from qdsl.compiler.resolve import resolve
from qdsl.compiler.training import Training
from qdsl.design.building import replay
from qdsl.errors import QdslError, warn
from qdsl.runtime.atomic import write_atomically
from qdsl.storage.archive import SIGNATURE, Reader, Writer, typed
from qdsl.storage.compositions import without_files
from qdsl.storage.records import dump_record, load_record
from qdsl.storage.rows import dump_rows, load_rows
from qdsl.version import __version__

FORMAT = "qdsl-fit"
VERSION = 3

Contents = tuple[Record, Training | None]


def save(record: Record, training: Training | None, path: str | PathLike[str]) -> None:
    _require_path(path)
    write_atomically(path, to_bytes(record, training))


def read_file(path: str | PathLike[str]) -> Contents:
    _require_path(path)
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            data = stream.read(len(SIGNATURE))
            if data == SIGNATURE:  # a large file of another kind is not read to its end
                data += stream.read()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise QdslError(f"cannot read {path}: {reason.lower()}") from None
    return read_bytes(data, str(path))


def to_bytes(record: Record, training: Training | None) -> bytes:
    archive = Writer()
    return archive.finish(
        {
            "format": FORMAT,
            "version": VERSION,
            "written_by": __version__,
            "fit": dump_record(record, archive),
            "rows": None if training is None else dump_rows(training.frame, archive),
        }
    )


def _require_path(path: object) -> None:
    if not isinstance(path, str | PathLike):
        raise QdslError(f"a saved fit needs the path of a file, not {type(path).__name__}")


def read_bytes(data: bytes, source: str) -> Contents:
    """`source` names the bytes in errors."""
    foreign = QdslError(
        f"{source} is {'not a saved qdsl fit' if data else 'empty'}",
        hint="a saved fit is written by `fit.save(path)` or `qdsl fit --save`",
    )
    if not data.startswith(SIGNATURE):
        raise foreign
    try:
        archive = Reader(data)
        manifest = archive.manifest()
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise foreign
        _require_known_version(typed(manifest["version"], int), source)
        record = load_record(manifest["fit"], archive)
        frame = None if manifest["rows"] is None else load_rows(manifest["rows"], archive)
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise QdslError(
            f"{source} is damaged: {reason}", hint="restore it from a copy, or fit and save again"
        ) from error
    training = None if frame is None else _training(record, frame)
    if frame is not None and training is None:
        warn(f"the rows in {source} are not those that were fitted, so it is loaded without them")
    return record, training


def _require_known_version(version: int, source: str) -> None:
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    if version > VERSION:
        raise QdslError(
            f"{source} was saved by a newer qdsl, in format version {version}; "
            f"qdsl {__version__} reads up to version {VERSION}",
            hint="upgrade qdsl",
        )


def _training(record: Record, frame: pd.DataFrame) -> Training | None:
    """None if the rows give another design, as when a table was edited in place after the fit."""
    try:
        model, procedure = without_files(record), resolve(record.model)
        if record.recipe.literal:  # today's rules might code these rows otherwise, or refuse them
            plan = plan_of(model, procedure, replay(record.recipe, frame))
        else:
            plan = make_plan(model, procedure, frame)
    except QdslError:
        return None
    same = (
        len(plan.outcome.y) == record.n_obs
        and plan.recipe.layout.names == record.recipe.layout.names
        and np.allclose(
            plan.problem.deviation[record.coefficients.columns], record.deviations, 1e-6, 0
        )
    )
    return Training(frame, plan) if same else None
