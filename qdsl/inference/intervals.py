"""The table of estimates with their intervals, and bands for splines."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtr, stdtrit

from qdsl.arrays import Floats, Ints
from qdsl.compiler import reading
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.errors import QdslError, listing, warn
from qdsl.inference.bootstrap import Draws
from qdsl.inference.request import Request, read_request
from qdsl.inference.standard_errors import Uncertainty
from qdsl.inference.target import Target, find_target
from qdsl.runtime.parallel import execution

_MOST_BREAKPOINTS = 400  # of an exact process at which errors are computed


@dataclass(frozen=True, eq=False)
class Inference:
    table: pd.DataFrame
    method: str
    caveat: str | None
    doubts: tuple[str, ...]  # the parts of `caveat` that the table does not show
    level: float
    _record: Record = field(repr=False)
    _target: Target = field(repr=False)
    _uncertainty: Uncertainty = field(repr=False)
    _nearest: Ints = field(repr=False)  # for each level of the fit, the level of `_uncertainty`

    def smooth_band(self, name: str, values: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The curve of `s(name)` and its pointwise limits, each (levels, values)."""
        record, target, uncertainty = self._record, self._target, self._uncertainty
        spline = record.recipe.splines[str(reading.spline_curve(record, name, values).index.name)]
        basis = spline.basis(np.ravel(values))
        places = np.flatnonzero(np.isin(target.columns, spline.columns))
        if len(places) < len(spline.columns) or target.entangled[places].any():
            estimate = np.full((len(record.taus), len(basis)), np.nan)
            return estimate, estimate.copy(), estimate.copy()
        estimate = target.coefficients[:, places] @ basis.T
        errors = uncertainty.errors(basis @ target.to_data_units[places])
        margin = (_critical(uncertainty, self.level) * errors)[self._nearest]
        return estimate, estimate - margin, estimate + margin


_KEPT: ContextVar[dict[tuple[object, ...], Inference] | None] = ContextVar("kept", default=None)


@contextmanager
def reusing_inference() -> Iterator[None]:
    """Within this, a summary, a table and a report of one fit share one bootstrap."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def infer(
    record: Record,
    training: Training | None,
    se: str | None = None,
    *,
    level: float = 0.95,
    cluster: str | None = None,
    draws: int | None = None,
    split: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Inference:
    """See `Fit.tidy`."""
    training = require(training, "inference")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise QdslError(f"`level` cannot be {level!r}", hint="give a share such as 0.95")
    request = read_request(training, se, cluster, draws, split)
    kept = _KEPT.get()
    if kept is None:
        kept = {}
    # An inference holds its record, so the id cannot pass to another.
    key = id(record), request.method, request.split, level
    if key not in kept:
        with execution(n_jobs=n_jobs, progress=progress):
            kept[key] = _inference(record, training, request, level)
    return kept[key]


def _inference(record: Record, training: Training, request: Request, level: float) -> Inference:
    computed, nearest = _thinned(record)
    target = find_target(record, training.plan, request, by_level=True)
    uncertainty = Uncertainty.of(target.at_levels(computed), request)
    errors = uncertainty.errors(target.to_data_units)
    expected = uncertainty.target.present & ~target.entangled
    errors[~expected] = np.nan
    gaps = uncertainty.explain_gaps(np.any(expected & np.isnan(errors), axis=1))
    if len(target.aliased):
        names = record.recipe.layout.names
        lost = np.union1d(target.aliased, target.columns[target.entangled])
        gaps.append(
            f"the rows of the refit do not determine {listing([names[j] for j in lost])} "
            "(collinear columns, or a factor level that they lack)"
        )
    for message in gaps:
        warn(message)
    table = _table(record, target, _statistics(target, uncertainty, errors, nearest, level))
    if request.label:
        table["inference"] = request.label
    doubts = uncertainty.doubts(np.any(np.isfinite(errors), axis=1))
    caveat = uncertainty.caveat(gaps + doubts)
    return Inference(
        table, request.method, caveat, tuple(doubts), level, record, target, uncertainty, nearest
    )


def _thinned(record: Record) -> tuple[Ints, Ints]:
    """The levels at which to compute errors, and the nearest of those to each fitted level."""
    taus, computed = record.taus, np.arange(len(record.taus))
    if record.exact and len(taus) > _MOST_BREAKPOINTS:
        computed = np.linspace(0, len(taus) - 1, _MOST_BREAKPOINTS).round().astype(np.int64)
    return computed, np.searchsorted((taus[computed[1:]] + taus[computed[:-1]]) / 2, taus)


def _critical(uncertainty: Uncertainty, level: float) -> Floats:
    return stdtrit(uncertainty.degrees, (1 + level) / 2)


def _statistics(
    target: Target, uncertainty: Uncertainty, errors: Floats, nearest: Ints, level: float
) -> dict[str, Floats]:
    """The numeric columns of the table, each (K, m)."""
    estimate = np.where(target.entangled, np.nan, target.coefficients)
    margin = (_critical(uncertainty, level) * errors)[nearest]
    statistics = {
        "estimate": estimate,
        "std_error": errors[nearest],
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
        "p_value": 2 * stdtr(uncertainty.degrees[nearest], -np.abs(estimate) / errors[nearest]),
    }
    if isinstance(uncertainty.source, Draws):
        margin = margin * _widening(uncertainty.source, target.to_data_units, errors, level)
        statistics |= {"band_low": estimate - margin, "band_high": estimate + margin}
    return statistics


def _widening(draws: Draws, contrasts: Floats, errors: Floats, level: float) -> Floats:
    """For each term, the factor on its intervals that makes them hold at all levels at once."""
    factors = np.ones(len(contrasts))
    for column in np.flatnonzero(np.isfinite(errors).sum(axis=0) > 1):
        ratios = draws.largest_ratios(contrasts[column], errors[:, column])
        factors[column] = max(1.0, np.quantile(ratios, level) / ndtri((1 + level) / 2))
    return factors


def _table(record: Record, target: Target, statistics: dict[str, Floats]) -> pd.DataFrame:
    """One row per level and column present. Aliased columns get rows of NaN."""
    columns = np.concatenate([target.columns, target.aliased])
    order, padding = np.argsort(columns), ((0, 0), (0, len(target.aliased)))
    levels, places = np.pad(target.present, padding, constant_values=True)[:, order].nonzero()
    places, names = order[places], record.recipe.layout.names
    numbers = {
        name: np.pad(values, padding, constant_values=np.nan)[levels, places]
        for name, values in statistics.items()
    }
    terms = [names[column] for column in columns[places].tolist()]
    return pd.DataFrame({"tau": record.taus[levels], "term": terms, **numbers})
