"""A record as the manifest's `fit` entry. This is a file format: add to it, never change it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.compiler.candidates import candidate_numbers
from qdsl.compiler.record import Coefficients, Record, TuningPath
from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_LENGTH
from qdsl.ir.model import Model
from qdsl.storage.archive import Reader, Writer, items, optional, require, typed
from qdsl.storage.candidate_tests import dump_findings, load_findings
from qdsl.storage.compositions import dump_composition, with_composition
from qdsl.storage.digests import dump_digest, load_digest
from qdsl.storage.recipes import dump_recipe, load_recipe
from qdsl.storage.sums import dump_sums, load_sums
from qdsl.syntax import parse

_PATH_COLUMNS = {"lambda", "size", "loss", "criterion"}


def dump_record(record: Record, archive: Writer) -> dict[str, Any]:
    formula = str(record.model)
    if len(formula) > MAX_LENGTH:
        raise QdslError(
            f"cannot save a formula that prints as more than {MAX_LENGTH:,} characters",
            hint="name the columns with a range, a selector or `.`",
        )
    return {
        "formula": formula,
        "recipe": dump_recipe(record.recipe),
        "taus": archive.add(record.taus),
        "columns": archive.add(record.coefficients.columns),
        "coefficients": archive.add(record.coefficients.values),
        "deviations": archive.add(record.deviations),
        "path": None if record.path is None else _dump_path(record.path, archive),
        "n_obs": int(record.n_obs),
        "n_events": record.n_events,
        "penalty": record.penalty,
        "tuning": record.tuning,
        "solver": record.solver,
        "gap": float(record.gap) if math.isfinite(record.gap) else None,
        "fallbacks": int(record.fallbacks),
        "notes": list(record.notes),
        "warnings": list(record.warnings),
        "unique": None if record.unique is None else archive.add(record.unique),
        "composition": dump_composition(record, archive),
        "findings": dump_findings(record.findings, archive),
        "relaxed": record.relaxed,
        "digest": dump_digest(record.digest, archive),
        "follow_up": record.follow_up,
        "indicators": list(record.indicators),
        "curve_df": None if record.curve_df is None else archive.add(record.curve_df),
        "sums": dump_sums(record.sums, archive),
    }


def _dump_path(path: TuningPath, archive: Writer) -> dict[str, Any]:
    points = path.coefficients
    return {
        "table": {name: archive.add(values) for name, values in path.table.items()},
        "taus": archive.add(path.taus),
        "chosen": [int(point) for point in path.chosen],
        "points": archive.add(np.array([(point.first, *point.values.shape) for point in points])),
        "columns": archive.add(np.concatenate([point.columns for point in points], dtype=np.int64)),
        "coefficients": archive.add(np.concatenate([point.values.ravel() for point in points])),
    }


def load_record(data: Any, archive: Reader) -> Record:
    model, recipe = _model(data["formula"]), load_recipe(data["recipe"])
    n_columns = len(recipe.layout.names)
    require(n_columns == len(recipe.layout.term_of) > 0, "terms")
    taus = _levels(archive.floats(data["taus"], None))
    columns = _columns(archive.integers(data["columns"], None), n_columns)
    values = archive.floats(data["coefficients"], len(taus), len(columns))
    require(np.isfinite(values).all(), "coefficients")
    gap, path, unique = optional(data["gap"], float), data["path"], data.get("unique")
    df = data.get("curve_df")
    record = Record(
        model=model,
        recipe=recipe,
        taus=taus,
        coefficients=Coefficients(columns, values),
        deviations=archive.floats(data["deviations"], len(columns)),
        path=None if path is None else _load_path(path, archive, n_columns),
        n_obs=typed(data["n_obs"], int),
        n_events=optional(data["n_events"], int),
        penalty=optional(data["penalty"], str),
        tuning=optional(data["tuning"], str),
        solver=typed(data["solver"], str),
        gap=math.nan if gap is None else gap,
        fallbacks=typed(data["fallbacks"], int),
        notes=items(data["notes"], str),
        warnings=items(data["warnings"], str),
        unique=None if unique is None else archive.array(unique, "b", len(taus)),
        relaxed=typed(data.get("relaxed", False), bool),
        digest=load_digest(data.get("digest"), archive, *values.shape),
        follow_up=optional(data.get("follow_up"), float),
        indicators=items(data.get("indicators", []), int),
        curve_df=None if df is None else archive.floats(df, len(taus), len(recipe.splines)),
        sums=load_sums(data.get("sums"), archive, *values.shape),
    )
    record = with_composition(record, data.get("composition"), archive)
    findings = load_findings(data.get("findings"), archive, candidate_numbers(record.recipe))
    _check(record)
    return replace(record, findings=findings)


def _model(formula: Any) -> Model:
    try:
        return parse(typed(formula, str))
    except QdslError as error:
        raise ValueError(f"its formula cannot be read ({error.message})") from None


def _levels(taus: Floats) -> Floats:
    ascending = (np.diff(taus) >= 0).all()
    require(len(taus) and ascending and taus[0] >= 0 and taus[-1] <= 1, "levels")
    return taus


def _columns(columns: Ints, n_columns: int) -> Ints:
    inside = ((columns >= 0) & (columns < n_columns)).all()
    require(inside and len(np.unique(columns)) == len(columns), "coefficients and terms")
    return columns


def _load_path(data: Any, archive: Reader, n_columns: int) -> TuningPath:
    taus = _levels(archive.floats(data["taus"], None))
    shapes = archive.integers(data["points"], None, 3).tolist()
    within = all(min(shape) >= 0 and shape[0] + shape[1] <= len(taus) for shape in shapes)
    require(shapes and within, "path points")
    widths, sizes = [width for _, _, width in shapes], [k * width for _, k, width in shapes]
    columns = np.split(archive.integers(data["columns"], sum(widths)), np.cumsum(widths))
    values = np.split(archive.floats(data["coefficients"], sum(sizes)), np.cumsum(sizes))
    points = tuple(
        Coefficients(_columns(columns[i], n_columns), values[i].reshape(n_levels, width), first)
        for i, (first, n_levels, width) in enumerate(shapes)
    )
    table = {
        name: archive.floats(member, len(points))
        for name, member in typed(data["table"], dict).items()
    }
    require(table.keys() >= _PATH_COLUMNS and not np.isinf(table["size"]).any(), "path columns")
    chosen = items(data["chosen"], int)
    require(all(0 <= point < len(points) for point in chosen), "path points")
    return TuningPath(table, points, taus, chosen)


def _check(record: Record) -> None:
    """What must hold between the parts."""
    has_event = record.recipe.response.event is not None
    require(record.model.censored == has_event == (record.n_events is not None), "events")
    require(0 <= (record.n_events or 0) <= record.n_obs > 0 and record.fallbacks >= 0, "counts")
    if path := record.path:
        require(len(path.chosen) == (len(path.taus) if record.local else 1), "path points")
        require("tau" in path.table or not record.local, "path columns")
