"""Pointwise intervals around the curves of `s()` terms."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats
from qdsl.compiler.curve_reading import curve_index, curve_points, curve_weights, find_curves
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import SplineEffect
from qdsl.errors import warn
from qdsl.inference.assessment import Assessment, Statistics, assess

_NUMBERS = ("estimate", "std_error", "conf_low", "conf_high")


def curve_statistics(
    record: Record, assessment: Assessment, effect: SplineEffect, points: Floats
) -> Statistics:
    """The columns that a selection left out count as zero; aliased ones leave no estimate."""
    estimates = assessment.estimates
    columns, weights = curve_weights(record, effect, points)
    contrasts = weights @ (columns[:, None] == estimates.columns)
    statistics = assessment.statistics(contrasts, [effect.label] * len(points), by_errors=True)
    if np.isin(columns, estimates.aliased).any():
        for values in statistics.numbers.values():
            values[:] = np.nan
    return statistics


def curve_table(
    record: Record,
    training: Training | None,
    name: str,
    at: ArrayLike | None,
    se: str | None,
    **arguments: Any,
) -> pd.DataFrame:
    """See `Fit.smooth`."""
    effects, taus = find_curves(record, name), record.taus
    points = curve_points(effects[0], at)
    assessment = assess(record, training, se, arguments, "curves")
    parts = [curve_statistics(record, assessment, effect, points) for effect in effects]
    for message in dict.fromkeys(text for part in parts for text in (*part.gaps, *part.warnings)):
        warn(message)
    numbers = {key: np.hstack([p.numbers[key] for p in parts]).T.ravel() for key in _NUMBERS}
    index = curve_index(effects, points)
    table = pd.DataFrame({"tau": np.tile(taus, len(index)), **numbers}, index.repeat(len(taus)))
    taken = (*table, "inference")  # an input may be called `tau`
    table.index.names = [f"{name}.1" if name in taken else name for name in index.names]
    table = table.reset_index()
    label = assessment.uncertainty.request.label
    return table.assign(inference=label) if label else table
