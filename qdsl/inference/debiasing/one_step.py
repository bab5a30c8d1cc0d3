"""Each column's slope by one Newton step from a single fit, along what its controls leave of it.

With z that remainder and psi the rows' scores, the step is sum(z psi) / sum(z^2 f) for densities f.
Peng and Huang's scores are martingales over the levels, so their steps add up as the increments of
Aalen's additive model do, and the hazard at a level turns the sum into a slope.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.inference.profile import balanced_scores
from qdsl.inference.smoothed_density import smoothed_densities
from qdsl.inference.target import Target
from qdsl.methods.survival.kaplan_meier import KaplanMeier
from qdsl.sparse.operations import sums_by

_FEWEST_EVENTS = 3  # on a side of the fit, that its hazard is measured over


@dataclass(frozen=True)
class Scores:
    """Of n rows at the S levels that were solved, of which K are reported."""

    values: Floats  # (S, n) times the weights, like the next two
    slopes: Floats  # of the values' means, in the fitted quantile
    variances: Floats
    adds_up: bool  # these are increments from one level to the next
    reported: Ints
    units: Floats  # (K,) of the response, for each unit of a step; NaN where not identified
    groups: Ints | None

    @staticmethod
    def of(target: Target) -> Scores:
        return _censored(target) if target.problem.censored else _plain(target)

    def steps(self, Z: Floats) -> tuple[Floats, Floats]:
        """(K, c) for the columns of `Z`, and their standard errors."""
        squares = np.square(Z)
        slopes = self.slopes @ squares
        gains = np.divide(1.0, slopes, out=np.zeros_like(slopes), where=slopes != 0)
        steps, variances = gains * (self.values @ Z), gains**2 * (self.variances @ squares)
        if self.adds_up:
            steps, variances = steps.cumsum(axis=0), variances.cumsum(axis=0)
        if self.groups is not None:
            count, sums = int(self.groups.max()) + 1, 0.0
            for level, values in enumerate(self.values):
                sums = self.adds_up * sums + gains[level] * sums_by(self.groups, values, Z)
                variances[level] = np.square(sums).sum(axis=0) * count / (count - 1)
        units = np.where(variances[self.reported] > 0, self.units[:, None], np.nan)
        return steps[self.reported] * units, np.sqrt(variances[self.reported]) * units


def _plain(target: Target) -> Scores:
    sample, taus = target.problem.sample, target.taus
    values = [
        balanced_scores(sample.X, target.residuals(level), sample.weights, tau, target.rounding)
        for level, tau in enumerate(taus)
    ]
    slopes = sample.weights * np.array(list(smoothed_densities(target)))
    variances = np.outer(taus * (1 - taus), sample.weights**2)
    levels = np.arange(len(taus))
    return Scores(
        np.array(values), slopes, variances, False, levels, np.ones(len(taus)), target.groups
    )


def _censored(target: Target) -> Scores:
    task, sample = target.task, target.problem.sample
    solution, weights = task.refit(np.arange(target.problem.p)), sample.weights
    reported, units = np.flatnonzero(task.levels.reported), np.full(len(target.taus), np.nan)
    if (count := solution.n_levels) == 0:
        nothing = np.zeros((1, len(weights)))
        return Scores(nothing, nothing, nothing, False, 0 * reported, units, target.groups)
    taus, fitted = task.levels.taus[:count], solution.fitted(sample.X)
    for place, level in enumerate(reported[reported < count]):
        units[place] = 1 / _hazard(target, fitted[level])
    values, reported = task.bounds.duals(sample, solution), np.minimum(reported, count - 1)
    if not task.bounds.sequential:
        slopes = np.outer(1 - taus, weights)
        return Scores(values, slopes, values**2, False, reported, units, target.groups)
    assert solution.hazard is not None
    exposure = weights * np.diff(solution.hazard, axis=0, prepend=0.0)
    at_risk = exposure / np.diff(-np.log1p(-taus), prepend=0.0)[:, None]
    values = np.diff(values, axis=0, prepend=0.0)
    return Scores(values, at_risk, weights * exposure, True, reported, units, target.groups)


def _hazard(target: Target, fitted: Floats) -> float:
    """Of the residuals at zero, over the nearest events. Those that pin the fit are left out."""
    sample = target.problem.sample
    assert sample.event is not None
    residuals, entry = sample.y - fitted, target.problem.bounds.entry(sample.y - fitted)
    weights = sample.weights * (np.abs(residuals) > target.rounding)
    events = np.sort(residuals[weights * sample.event > 0])
    below = int(events.searchsorted(0.0))
    wanted = min(len(events) ** (2 / 3), max(0.7 * below, _FEWEST_EVENTS))
    first = max(below - round(wanted), 0)
    last = below - 1 + round(min(wanted, max(0.7 * (len(events) - below), _FEWEST_EVENTS)))
    last = min(last, len(events) - 1)
    if last - first < _FEWEST_EVENTS or events[last] - events[first] <= target.rounding:
        return np.nan
    curve = KaplanMeier.of(residuals, sample.event, weights, entry)
    inside = (curve.times > events[first]) & (curve.times <= events[last])
    return float(curve.hazard[inside].sum() / (events[last] - events[first]))
