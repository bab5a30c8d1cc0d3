"""Rank score tests that allow for unequal spreads, weights, ties and skewed columns.

The statistic is the slope of the least loss at the null value. It is a sum of signs, and so needs
no density but to project out the other columns (Koenker and Machado 1999). Its skewness is removed
by Wilson and Hilferty's cube root. Intervals invert the test; standard errors are a sandwich's.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.inference.kinds.kind import Inverted, Kind
from qdsl.inference.profile import Profile, Restricted
from qdsl.inference.sandwich import Sandwich, bridge, inverse
from qdsl.inference.smoothed_density import smoothed_densities
from qdsl.inference.specification import Traits
from qdsl.runtime.parallel import parallel_map

_NORMAL_FROM = 50  # effective rows beyond the level, from which Wald's result is the same
_FEW_TIES = 0.1  # times the root of the rows, which is the scale of the statistic
_MOST_CELLS = 2e6  # of a design that is refitted for each coefficient


class Score(Kind):
    name = "score"
    method = "rank score"
    least_in_group = 1
    densities = staticmethod(smoothed_densities)

    @classmethod
    def refusal(cls, traits: Traits) -> str | None:
        return traits.without_dense_formula

    @cached_property
    def _sandwich(self) -> Sandwich:
        assert isinstance(self.covariance, Sandwich)
        return self.covariance

    @property
    def _affordable(self) -> bool:
        return self.estimator.rows.problem.sample.X.size <= _MOST_CELLS

    def _loadings(self, contrasts: Floats, level: int) -> Floats:
        """(n, q): how each row's sign moves the estimate of each contrast."""
        sample = self.estimator.rows.problem.sample
        return sample.X @ self._sandwich.breads[level].times(contrasts).T * sample.weights[:, None]

    def inverted(self, contrasts: Floats, nulls: Floats, critical: Floats) -> Inverted:
        target, errors = self.estimator.rows, self.covariance.errors(contrasts)
        below, above = critical[:, None] * errors, critical[:, None] * errors
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (target.values @ contrasts.T - nulls) / errors
        if self._affordable:
            tests = list(zip(contrasts, nulls, strict=True))
            found = parallel_map(_invert, (self, critical), tests, "score intervals")
            exact = np.stack(found, axis=-1)
            below, above, ratios = np.where(np.isnan(exact), [below, above, ratios], exact)
        return Inverted(below, above, ratios)

    def chi_square(self, contrasts: Floats, nulls: Floats) -> float | None:
        target = self.estimator.rows
        taus, levels = target.taus, range(len(target.taus))
        is_single = len(taus) == len(contrasts) == 1  # and so agrees with its interval
        if is_single and not (self._affordable and self.needs_refits(contrasts[0])[0]):
            return None
        restricted, breads = Restricted(target, contrasts, nulls), self._sandwich.breads
        # In the units of the estimates, so that the sandwich is their covariance.
        steps = np.hstack(
            [contrasts @ breads[k].inverse @ contrasts.T @ restricted.sums(k) for k in levels]
        )
        direction = inverse(self.covariance.joint(contrasts)) @ steps
        parts = zip(levels, direction.reshape(len(taus), -1), strict=True)
        loadings = np.column_stack([self._loadings(contrasts, k) @ part for k, part in parts])
        if not (statistic := float(direction @ steps)) > 0:
            return statistic
        return float(_unskewed(np.sqrt(statistic), _skewness(loadings, taus))) ** 2

    def needs_refits(self, contrast: Floats) -> Bools:
        """At each level, whether ties or a few rows make the estimate far from normal."""
        target, needed = self.estimator.rows, []
        for level, tau in enumerate(target.taus):
            squares = self._loadings(contrast[None], level)[:, 0] ** 2
            rows = squares.sum() ** 2 / (squares @ squares) if squares.any() else np.nan
            tied = target.ties[level] > _FEW_TIES * np.sqrt(target.problem.n)
            needed.append(rows * min(tau, 1 - tau) < _NORMAL_FROM or (tied and rows > 0))
        return np.array(needed)


def _invert(shared: tuple[Score, Floats], test: tuple[Floats, float]) -> Floats:
    """(3, K) as `Inverted`; NaN where Wald's result serves."""
    (score, critical), (contrast, null) = shared, test
    target, length = score.estimator.rows, float(np.linalg.norm(contrast))
    found = np.full((3, len(target.taus)), np.nan)
    if len(levels := np.flatnonzero(score.needs_refits(contrast))) == 0:
        return found
    direction = contrast / length
    profile = Profile(target, direction)
    restricted = Restricted(target, direction[None], np.array([null / length]))
    for level in levels:
        taus, loadings = target.taus[[level]], score._loadings(direction[None], level)
        curvature = 1 / (direction @ score._sandwich.breads[level].inverse @ direction)
        deviation = curvature * np.sqrt(bridge(taus)[0, 0] * (loadings**2).sum())
        skewness = _skewness(loadings, taus)
        for row, side in enumerate((-1, 1)):
            slope = deviation * _skewed(critical[level], -side * skewness)
            found[row, level] = length * profile.corner(level, side, slope).place
        ratio = restricted.sums(level)[0] / deviation
        found[2, level] = _unskewed(abs(ratio), np.sign(ratio) * skewness)
    return found


def _skewness(loadings: Floats, taus: Floats) -> float:
    """Of the sum of `loadings` (n, K) times each row's score at each level."""
    # A row falls in one of the K + 1 gaps between the levels.
    scores = taus - (np.arange(len(taus) + 1)[:, None] <= np.arange(len(taus)))
    terms, chances = loadings @ scores.T, np.diff(taus, prepend=0.0, append=1.0)
    return float((terms**3 @ chances).sum() / (terms**2 @ chances).sum() ** 1.5)


def _unskewed(z: float, skewness: float) -> float:
    """The normal deviate that is as rare as `z`, and at most `z`."""
    if skewness < 1e-6:
        return z
    return float(min(z, 6 / skewness * (np.cbrt(1 + skewness * z / 2) - 1) + skewness / 6))


def _skewed(z: float, skewness: float) -> float:
    """The inverse of `_unskewed`."""
    if skewness < 1e-6:
        return z
    return max(z, 2 / skewness * ((1 + skewness * (z - skewness / 6) / 6) ** 3 - 1))
