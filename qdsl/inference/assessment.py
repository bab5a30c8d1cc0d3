"""A fit joined to its uncertainty: estimates, errors and intervals of any contrasts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from qdsl.arrays import Floats, Ints
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.inference.bootstrap import Draws, largest_ratios
from qdsl.inference.estimates import Estimates
from qdsl.inference.request import Request, requested
from qdsl.inference.standard_errors import Uncertainty
from qdsl.inference.summed import summed_request, summed_uncertainty
from qdsl.inference.target import Target, find_target
from qdsl.runtime.parallel import execution

_MOST_BREAKPOINTS = 400  # of an exact process at which errors are computed


@dataclass(frozen=True)
class Statistics:
    numbers: dict[str, Floats]  # the columns of `tidy`, each (K, q)
    gaps: list[str]  # why some are NaN
    doubts: list[str]  # what weakens the others


@dataclass(frozen=True)
class Assessment:
    estimates: Estimates  # at every level of the fit
    uncertainty: Uncertainty  # at some of them
    nearest: Ints  # for each level of the fit, the level of `uncertainty`

    def statistics(
        self,
        contrasts: Floats,
        names: Sequence[object],
        shifts: Floats | float = 0.0,
        bands: bool = False,
    ) -> Statistics:
        """Of `contrasts @ coefficients + shifts`. The bootstrap can add `bands` over the levels."""
        uncertainty, nearest = self.uncertainty, self.nearest
        margins = uncertainty.margins(contrasts, shifts)
        estimate, errors = self.estimates.of(contrasts) + shifts, margins.std_error[nearest]
        numbers = {
            "estimate": estimate,
            "std_error": errors,
            "conf_low": estimate - margins.below[nearest],
            "conf_high": estimate + margins.above[nearest],
            "p_value": margins.p_value[nearest],
        }
        if len(nearest) > len(margins.p_value) and uncertainty.request.se != "rank":
            ratios = np.abs(estimate) / errors
            numbers["p_value"] = uncertainty.p_values(ratios, nearest)
        if bands and isinstance(uncertainty.source, Draws):
            scaled = uncertainty.estimates.on_solver_scale(contrasts)
            level = uncertainty.request.level
            factors = _widening(uncertainty.source, scaled, margins.std_error, level)
            margin = margins.above[nearest] * factors
            numbers |= {"band_low": estimate - margin, "band_high": estimate + margin}
        known = ~np.isnan(margins.above)
        gaps = uncertainty.gaps(contrasts, names, known)
        return Statistics(numbers, gaps, uncertainty.doubts(contrasts, names, known))


_KEPT: ContextVar[dict[tuple[object, ...], tuple[Record, Assessment]] | None] = ContextVar(
    "kept", default=None
)


@contextmanager
def reusing_inference() -> Iterator[None]:
    """Within this, a summary, a table and a report of one fit share one bootstrap."""
    kept = _KEPT.get()
    token = _KEPT.set({} if kept is None else kept)
    try:
        yield
    finally:
        _KEPT.reset(token)


def assess(
    record: Record, training: Training, request: Request, places: Ints | None = None
) -> Assessment:
    """With `places`, errors are computed at those levels alone, and only they may be read."""
    kept = _KEPT.get()
    if kept is None or places is not None:
        kept = {}
    key = _key(record, request)
    if key not in kept:
        taus = record.taus
        computed = _thinned(record) if places is None else np.unique(places)
        nearest = np.searchsorted((taus[computed[1:]] + taus[computed[:-1]]) / 2, taus)
        target = find_target(record, training.plan, request, by_level=True)
        uncertainty = Uncertainty.of(target.at_levels(computed), request)
        kept[key] = record, Assessment(target.estimates, uncertainty, nearest)
    found = kept[key][1]
    return replace(found, uncertainty=replace(found.uncertainty, request=request))


def uncertainty_at(record: Record, target: Target, levels: Ints, request: Request) -> Uncertainty:
    """For a test at some levels, from kept draws if there are any."""
    _, kept = (_KEPT.get() or {}).get(_key(record, request), (None, None))
    part = target.at_levels(levels)
    if kept and isinstance(kept.uncertainty.source, Draws) and not (record.local or record.exact):
        draws = Draws(kept.uncertainty.source.values[:, levels])
        estimates = replace(part.estimates, whitening=kept.uncertainty.estimates.whitening)
        return replace(kept.uncertainty, estimates=estimates, request=request, source=draws)
    return Uncertainty.of(part, request)


def _key(record: Record, request: Request) -> tuple[object, ...]:
    """The record is kept under it, so its id cannot pass to another."""
    return id(record), request.method, request.split


def assess_as_asked(
    record: Record,
    training: Training | None,
    se: str | None,
    arguments: Mapping[str, Any],
    places: Ints | None = None,
    intervals: bool = True,
) -> Assessment:
    """From the rows, or from the sums that a fit in partitions has in their place."""
    if record.sums is None:
        with requested(training, se, arguments, intervals) as (training, request):
            return assess(record, training, request, places)
    with execution(n_jobs=arguments.get("n_jobs"), progress=arguments.get("progress")):
        uncertainty = summed_uncertainty(record, summed_request(se, arguments, intervals))
    return Assessment(uncertainty.estimates, uncertainty, np.arange(len(record.taus)))


def _thinned(record: Record) -> Ints:
    count = len(record.taus)
    if record.exact and count > _MOST_BREAKPOINTS:
        return np.linspace(0, count - 1, _MOST_BREAKPOINTS).round().astype(np.int64)
    return np.arange(count)


def _widening(draws: Draws, contrasts: Floats, errors: Floats, level: float) -> Floats:
    """For each term, the factor on its intervals that makes them hold at all levels at once."""
    factors = np.ones(len(contrasts))
    values = draws.of(contrasts) if len(errors) > 1 else draws.values
    for column in np.flatnonzero(np.isfinite(errors).sum(axis=0) > 1):
        ratios = largest_ratios(values[:, :, column], errors[:, column])
        factors[column] = max(1.0, np.quantile(ratios, level) / ndtri((1 + level) / 2))
    return factors
