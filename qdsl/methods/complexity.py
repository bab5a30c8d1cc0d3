"""Complexity penalties: what a variable must take off the mean log loss to be worth keeping."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.groups import group_means, group_of, worth
from qdsl.methods.problem import Problem
from qdsl.solvers.program import Solution

_NORMAL = NormalDist()
_FALSE_ALARMS = 0.12  # over sqrt(n): the chance that some noise column is worth its price
_TILT_DISCOUNT = 0.6  # a tilt is further from its normal limit than a shift, so it must show more
_MOST_LEVELS = 41


def phi(problem: Problem, at_least: float = 2) -> float:
    """The published price: log(log n) log(p) / n, with p no less than `at_least`."""
    n, p = problem.n_effective, max(problem.n_searched, at_least)
    return float(max(np.log(np.log(max(n, 3))), 1.0) * np.log(p) / n)


def size_cap(problem: Problem) -> float:
    """The most slopes that a criterion may choose: near interpolation, log loss has no floor."""
    n = problem.n_effective
    return max(1.0, n / np.log(max(n, 3))) if 2 * problem.p > n else np.inf


def _chance_gain(taus: Floats) -> Floats:
    """n times the mean fall in log loss that a useless column brings, under normal noise."""
    densities = np.array([_NORMAL.pdf(_NORMAL.inv_cdf(tau)) for tau in taus])
    return taus * (1 - taus) / (2 * densities**2)


def tail_factor(taus: Floats) -> float:
    """How much faster noise lowers log loss at these levels than at the median."""
    return float(_chance_gain(taus).mean() / (np.pi / 4))


class RefitComplexity:
    """The fall in mean log loss that the best of p useless columns rarely reaches.

    A useless column's slopes wander over tau like a Brownian bridge, which mostly shifts them all
    together and only weakly tilts them. So slopes that tilt, as those of a variable that changes
    the spread do, need less of a fall to be believed than slopes that shift.
    """

    def __init__(self, problem: Problem, taus: Floats) -> None:
        self._levels = np.linspace(0, len(taus) - 1, min(len(taus), _MOST_LEVELS)).astype(int)
        taus = taus[self._levels]
        odds = np.sqrt(taus / (1 - taus))
        correlation = np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds)
        size = np.sqrt(_chance_gain(taus) / len(taus))
        variances, shapes = np.linalg.eigh(correlation * np.outer(size, size))
        variances, self._shapes = variances[::-1], shapes[:, ::-1][:, :2]  # shift, then tilt
        self._evidence = np.array([1.0, _TILT_DISCOUNT])[: len(taus)] / variances[:2]
        self._rest = float(variances[2:].sum())
        chance = _FALSE_ALARMS / np.sqrt(problem.n_effective) / max(problem.n_searched, 1)
        self._problem = problem
        self._threshold = _NORMAL.inv_cdf(chance / 2) ** 2
        self._n = problem.n_effective
        self.chance_gain = float(variances.sum()) / self._n  # that a useless column brings

    def of(self, refit: Solution, support: Ints) -> float:
        """The price of the columns in `support`, given their slopes in `refit`."""
        slopes = refit.values[self._levels][:, np.isin(refit.columns, support)]
        parts, squares = (self._shapes.T @ slopes) ** 2, (slopes**2).sum(axis=0)
        if (groups := group_of(self._problem)) is not None and len(squares):
            own = groups[np.intersect1d(refit.columns, support)]
            parts, squares = group_means(parts, own), group_means(squares, own)
        shares = parts / np.maximum(squares, 1e-300)
        chance = _FALSE_ALARMS / np.sqrt(self._n)
        thresholds = self._threshold * worth(self._problem, support, chance)
        evidence = np.full(len(support), self._evidence[0])
        evidence[: slopes.shape[1]] = np.maximum(self._evidence @ shares, self._evidence[0])
        return float((thresholds / evidence + self._rest).sum() / self._n)
