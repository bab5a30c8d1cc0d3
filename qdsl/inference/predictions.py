"""Intervals for the quantiles of new rows, and for their responses."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.left_out import (
    beyond_follow_up,
    end_of_follow_up,
    is_left_out,
)
from qdsl.compiler.predicting import Predictor, for_every_row
from qdsl.compiler.record import Coefficients, Record
from qdsl.compiler.response_scale import back_transform, doubt_latent, known_limit, levels_on
from qdsl.compiler.training import Training, require
from qdsl.design import Rows
from qdsl.design.transforms import Scale
from qdsl.errors import QdslError, warn
from qdsl.inference.assessment import assess
from qdsl.inference.estimability import aliasing_of
from qdsl.inference.intervals import undetermined
from qdsl.inference.measures import used_rows
from qdsl.inference.request import checked_level
from qdsl.sparse.operations import row_norms

_SAME_LEVEL = 1e-9


def quantile_intervals(
    record: Record,
    training: Training | None,
    frame: pd.DataFrame | None,
    tau: ArrayLike | None,
    se: str | None,
    scale: Scale = "model",
    **arguments: Any,
) -> pd.DataFrame:
    """See `Fit.predictions`."""
    back = back_transform(record, training, scale)
    taus, places = levels_on(record, back, tau)
    frame = used_rows(require(training, "`predictions` of no `data`")) if frame is None else frame
    assessment = assess(
        record, training, se, arguments, "predictions", None if tau is None else places
    )
    estimates, request = assessment.estimates, assessment.uncertainty.request
    columns = np.append(estimates.columns, estimates.aliased)
    reader = Predictor.of(record, Coefficients(columns, np.ones((1, len(columns)))))
    rows, width = reader.checking(training).rows(frame), len(estimates.columns)
    names = [f"row {label}" for label in frame.index[rows.complete]]
    shifts = 0.0 if rows.offset is None else rows.offset
    statistics = assessment.statistics(rows.X[:, :width], names, shifts)
    numbers, lost = {}, row_norms(rows.X[:, width:]) > 0
    gaps = statistics.gaps + undetermined(record, estimates)
    if aliasing := aliasing_of(record, training):
        arbitrary = aliasing.violated(aliasing.probes(record.recipe.filled(frame)[rows.complete]))
        gaps += [aliasing.message(list(compress(names, arbitrary)))] if arbitrary.any() else []
        lost |= arbitrary
    for name in ("estimate", "std_error", "conf_low", "conf_high"):
        values = statistics.numbers[name][places].T
        values[lost] = values[:, is_left_out(record, taus)] = np.nan
        numbers[name] = for_every_row(rows.complete, values).ravel()
    limit = known_limit(record, training) if scale == "model" else None
    doubts = *statistics.warnings, *doubt_latent(numbers["estimate"], limit, back)
    for message in (*gaps, *doubts):
        warn(message)
    end = end_of_follow_up(record, training)
    marks = (
        {}
        if end is None
        else {"beyond_follow_up": beyond_follow_up(record, numbers["estimate"], end)}
    )
    error = numbers["std_error"] * np.abs(back.derivative(numbers["estimate"]))
    numbers = {name: back(values) for name, values in numbers.items()} | {"std_error": error}
    if not back.increasing:
        numbers |= {"conf_low": numbers["conf_high"], "conf_high": numbers["conf_low"]}
    labels = frame.index.to_flat_index().repeat(len(taus))
    table = pd.DataFrame({"row": labels, "tau": np.tile(taus, len(frame)), **numbers, **marks})
    return table.assign(inference=request.label) if request.label else table


def response_intervals(
    record: Record,
    training: Training | None,
    frame: pd.DataFrame,
    level: float,
    calibration: pd.DataFrame | None,
) -> pd.DataFrame:
    """See `Fit.predict_interval`."""
    level = checked_level(level)
    ends, predictor = np.array([1 - level, 1 + level]) / 2, Predictor.of(record).checking(training)
    rows = predictor.rows(frame)
    if calibration is None:
        _require_levels(record, ends, level)
    limits = _limits(predictor, rows, ends)
    if calibration is not None:
        middle = limits.mean(axis=1)
        margin = _conformal_margin(predictor, training, calibration, ends, level)
        low, high = limits[:, 0] - margin, limits[:, 1] + margin
        limits = np.column_stack([np.minimum(low, middle), np.maximum(high, middle)])
    limits = for_every_row(rows.complete, back_transform(record, training, "model")(limits))
    return pd.DataFrame(limits, frame.index, ["low", "high"])


def _require_levels(record: Record, ends: Floats, level: float) -> None:
    taus, asked = record.taus, record.model.options.tau
    spans = [(max(a, taus[0]), min(b, taus[-1])) for a, b in asked.intervals] if asked else []
    spans += [(tau, tau) for tau in taus]
    if all(any(a - _SAME_LEVEL <= end <= b + _SAME_LEVEL for a, b in spans) for end in ends):
        return
    hint = f"fit `tau=c({ends[0]:g}, {ends[1]:g})`, "
    censored = record.n_events is not None
    hint += "or lower `level` if they are not identified" if censored else "or give `calibration`"
    raise QdslError(
        f"a {100 * level:g}% interval needs tau = {ends[0]:g} and {ends[1]:g}; "
        f"the fit has {describe_levels(taus)}",
        hint=hint,
    )


def _limits(predictor: Predictor, rows: Rows, ends: Floats) -> Floats:
    """(n, 2) uncrossed quantiles at the ends, or at the nearest fitted levels inside them."""
    record, taus = predictor.record, predictor.record.taus
    position = np.interp(ends, taus, np.arange(len(taus)))
    below = (position + _SAME_LEVEL).astype(np.int64)
    limits = predictor.linear(rows, below)
    if not record.exact:
        above = predictor.linear(rows, np.minimum(below + 1, len(taus) - 1))
        limits += np.maximum(position - below, 0.0) * (above - limits)
    return np.sort(limits, axis=1)


def _conformal_margin(
    predictor: Predictor, training: Training | None, frame: pd.DataFrame, ends: Floats, level: float
) -> float:
    """How far to move both limits outwards (Romano, Patterson and Candes 2019)."""
    if predictor.record.n_events is not None:
        raise QdslError(
            "calibration needs the responses, which censoring hides",
            hint="leave `calibration` out, to get the fitted quantiles",
        )
    rows = predictor.rows(frame, outcome=True)
    assert rows.outcome is not None
    y, weights = rows.outcome.y, rows.outcome.weights
    if training is not None and np.array_equal(y, training.plan.outcome.y):
        warn("`calibration` holds the rows of the fit, so the interval is too short; hold some out")
    limits = _limits(predictor, rows, ends)
    misses = np.maximum(limits[:, 0] - y, y - limits[:, 1])
    order = np.argsort(misses)
    weights = np.ones(len(y)) if weights is None else weights[order]
    # The new row counts as one more miss, with the mean weight of a member of the population.
    total = weights.sum() + weights @ weights / weights.sum() if weights.any() else np.inf
    place = np.searchsorted(np.cumsum(weights), level * total * (1 - 1e-12))
    if place == len(y):
        needed = int(np.ceil(level / (1 - level) - _SAME_LEVEL))
        raise QdslError(
            f"{len(y):,} complete rows are too few to calibrate a {100 * level:g}% interval",
            hint=f"it takes {needed:,} or more of equal weight; add rows, or lower `level`",
        )
    return float(misses[order[place]])
