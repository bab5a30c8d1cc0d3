"""A fit joined to its uncertainty: estimates, errors and intervals of any contrasts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from qdsl.arrays import Floats, Ints
from qdsl.compiler.exhausted_groups import only_bounded
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.errors import listing
from qdsl.inference.defaults import Purpose, chosen_kind
from qdsl.inference.draws import Draws, largest_ratios
from qdsl.inference.estimates import Estimates
from qdsl.inference.estimator import Estimator
from qdsl.inference.kinds.kind import DEFAULT_DRAWS
from qdsl.inference.request import requested
from qdsl.inference.specification import Request
from qdsl.inference.standard_errors import Uncertainty
from qdsl.inference.summed import Summed
from qdsl.inference.target import find_target
from qdsl.runtime.parallel import execution

_MOST_BREAKPOINTS = 400  # of an exact process at which errors are computed


@dataclass(frozen=True)
class Statistics:
    numbers: dict[str, Floats]  # the columns of `tidy`, each (K, q)
    gaps: list[str]  # why some are NaN
    warnings: list[str]  # what weakens the others


@dataclass(frozen=True)
class Assessment:
    estimates: Estimates  # at every level of the fit
    uncertainty: Uncertainty  # at some of them
    nearest: Ints  # for each level of the fit, the level of `uncertainty`
    workers: dict[str, Any]  # `n_jobs` and `progress`
    plan: Plan | None = None

    def statistics(
        self,
        contrasts: Floats,
        names: Sequence[object],
        shifts: Floats | float = 0.0,
        bands: bool = False,
        by_errors: bool = False,
    ) -> Statistics:
        """Of `contrasts @ coefficients + shifts`. The bootstrap can add `bands` over the levels.

        `by_errors` asks for Wald's intervals wherever there are errors, as along a curve.
        """
        uncertainty, nearest = self.uncertainty, self.nearest
        with execution(**self.workers):
            margins = uncertainty.margins(contrasts, shifts, by_errors)
        estimate, errors = self.estimates.of(contrasts) + shifts, margins.std_error[nearest]
        numbers = {
            "estimate": estimate,
            "std_error": errors,
            "conf_low": estimate - margins.below[nearest],
            "conf_high": estimate + margins.above[nearest],
            "p_value": margins.p_value[nearest],
        }
        if len(nearest) > len(margins.p_value) and uncertainty.kind.has_errors:
            ratios = np.abs(estimate) / errors
            numbers["p_value"] = uncertainty.p_values(ratios, nearest)
        if bands and (draws := uncertainty.kind.draws):
            scaled = uncertainty.estimates.on_solver_scale(contrasts)
            confidence, degrees = uncertainty.request.confidence, uncertainty.kind.band_degrees
            factors = _widening(draws, scaled, margins.std_error, confidence, degrees)
            margin = margins.above[nearest] * factors
            numbers |= {"band_low": estimate - margin, "band_high": estimate + margin}
        known = ~np.isnan(margins.above)
        gaps = uncertainty.gaps(contrasts, names, known)
        fit = self.estimates.columns, self.estimates.coefficients
        if self.plan and (bounded := only_bounded(self.plan, *fit, contrasts)).any():
            for name in numbers.keys() - {"estimate"}:
                numbers[name] = np.where(bounded, np.nan, numbers[name])
            which = listing([str(names[q]) for q in np.flatnonzero(bounded.any(axis=0)).tolist()])
            gaps.append(f"{which}: no standard error where a group has no event left")
        warnings = [*uncertainty.warnings(contrasts, names, known), *margins.notes]
        return Statistics(numbers, gaps, warnings)


_KEPT: ContextVar[dict[tuple[object, ...], Any] | None] = ContextVar("kept", default=None)


@contextmanager
def reusing_inference() -> Iterator[None]:
    """Within this, a summary, a table and a report of one fit share one bootstrap."""
    kept = _KEPT.get()
    token = _KEPT.set({} if kept is None else kept)
    try:
        yield
    finally:
        _KEPT.reset(token)


def estimator_of(
    record: Record, training: Training | None, request: Request, by_level: bool = False
) -> Estimator:
    """`by_level` keeps the selections of `local()` apart; otherwise their union is refitted."""
    if record.sums is not None:
        return Summed(record, record.sums, np.arange(len(record.taus)))
    key, kept = (id(record), request.cluster, request.split, by_level and record.local), _kept()
    if key not in kept:  # with the record, so that its id cannot pass to another
        plan = require(training, "inference").plan
        kept[key] = record, find_target(record, plan, request, by_level)
    estimator: Estimator = kept[key][1]
    return estimator


def assess(
    record: Record,
    training: Training | None,
    se: str | None,
    arguments: Mapping[str, Any],
    purpose: Purpose = "coefficients",
    places: Ints | None = None,
    intervals: bool = True,
) -> Assessment:
    """With `places`, errors are computed at those levels alone, and only they may be read."""
    taus, kept = record.taus, _kept() if places is None else {}
    computed = _thinned(record) if places is None else np.unique(places)
    nearest = np.searchsorted((taus[computed[1:]] + taus[computed[:-1]]) / 2, taus)
    with requested(record, training, se, arguments, intervals) as request:
        estimator = estimator_of(record, training, request, by_level=True)
        part = estimator.at_levels(computed)
        se = chosen_kind(part, request, purpose)
        if (key := _key(record, request, se)) not in kept:
            kept[key] = Uncertainty.of(part, request, se)
    workers = {name: arguments.get(name) for name in ("n_jobs", "progress")}
    uncertainty, plan = replace(kept[key], request=request), training.plan if training else None
    return Assessment(estimator.estimates, uncertainty, nearest, workers, plan)


def assessment_of(estimator: Estimator, request: Request, plan: Plan) -> Assessment:
    """Of the refit of a term beside its controls, at all of its levels."""
    uncertainty = Uncertainty.of(estimator, request, chosen_kind(estimator, request, "debiased"))
    levels = np.arange(len(estimator.estimates.taus))
    return Assessment(estimator.estimates, uncertainty, levels, {}, plan)


def uncertainty_at(
    record: Record, part: Estimator, levels: Ints, request: Request, se: str
) -> Uncertainty:
    """For a test of an estimator at some of the fit's levels, from kept draws if there are any."""
    kept = _kept().get(_key(record, request, se))
    if not kept or kept.kind.draws is None or record.local or record.exact:
        return Uncertainty.of(part, request, se)
    return Uncertainty.of(part, request, se, Draws(kept.kind.draws.values[:, levels]))


def _kept() -> dict[tuple[object, ...], Any]:
    kept = _KEPT.get()
    return {} if kept is None else kept


def _key(record: Record, request: Request, se: str) -> tuple[object, ...]:
    return id(record), se, request.draws or DEFAULT_DRAWS, request.cluster, request.split


def _thinned(record: Record) -> Ints:
    count = len(record.taus)
    if record.exact and count > _MOST_BREAKPOINTS:
        return np.linspace(0, count - 1, _MOST_BREAKPOINTS).round().astype(np.int64)
    return np.arange(count)


def _widening(
    draws: Draws, contrasts: Floats, errors: Floats, confidence: float, degrees: float
) -> Floats:
    """For each term, the factor on its intervals that makes them hold at all levels at once."""
    factors = np.ones(len(contrasts))
    values = draws.of(contrasts) if len(errors) > 1 else draws.values
    for column in np.flatnonzero(np.isfinite(errors).sum(axis=0) > 1):
        ratios = largest_ratios(values[:, :, column], errors[:, column])
        largest = np.quantile(ratios, confidence)
        if np.isfinite(degrees):
            largest = -stdtrit(degrees, ndtr(-largest))
        factors[column] = max(1.0, largest / ndtri((1 + confidence) / 2))
    return factors
