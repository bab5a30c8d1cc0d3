"""Rank score tests that allow for unequal spreads, weights, ties and skewed columns.

The statistic is the slope of the least loss at the null value. It is a sum of signs, and so needs
no density but to project out the other columns (Koenker and Machado 1999). Its skewness is removed
by Wilson and Hilferty's cube root. Intervals invert the test; standard errors are a sandwich's.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.inference.kinds.kind import Inverted, Kind
from qdsl.inference.profile import Profile, Restricted
from qdsl.inference.sandwich import Sandwich, bridge, inverse
from qdsl.inference.smoothed_density import smoothed_densities
from qdsl.inference.specification import Traits
from qdsl.runtime.parallel import parallel_map

_NORMAL_FROM = 50  # effective rows beyond the level, from which Wald's result is the same
_FEW_TIES = 0.1  # times the root of the rows, which is the scale of the statistic
_LUMPY = 8, 12  # effective rows, between which the correction for continuity fades out
_MOST_WORK = 1e8  # about ten seconds
_OVERHEAD, _PIVOTS = 1.5e4, 0.02  # the work of an interval: fixed, and for each cell and column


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

    def _loadings(self, contrasts: Floats, level: int) -> Floats:
        """(n, q): how each row's sign moves the estimate of each contrast."""
        sample = self.estimator.rows.problem.sample
        return sample.X @ self._sandwich.breads[level].times(contrasts).T * sample.weights[:, None]

    def inverted(self, contrasts: Floats, nulls: Floats, critical: Floats) -> Inverted:
        target, errors = self.estimator.rows, self.covariance.errors(contrasts)
        below, above = critical[:, None] * errors, critical[:, None] * errors
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (target.values @ contrasts.T - nulls) / errors
        needs = np.column_stack([self._need(contrast) for contrast in contrasts])
        refitted = self._afforded(needs)
        if len(places := np.flatnonzero(refitted.any(axis=0))):
            tests = [(contrasts[q], nulls[q], np.flatnonzero(refitted[:, q])) for q in places]
            found = parallel_map(_invert, (self, critical), tests, "score intervals")
            for whole, exact in zip((below, above, ratios), np.stack(found, axis=-1), strict=True):
                whole[:, places] = np.where(np.isnan(exact), whole[:, places], exact)
        notes: tuple[str, ...] = ()
        if skipped := np.count_nonzero((needs > 0) & ~refitted):
            notes = (
                f"to save time, {skipped:,} intervals and p-values rest on the standard error, "
                "though their estimates may be far from normal; name `score` as `se` to test each",
            )
        return Inverted(below, above, ratios, notes)

    def _afforded(self, needs: Floats) -> Bools:
        """As a default, it refits only the neediest in a large table."""
        n, m = self.estimator.rows.problem.sample.X.shape
        count = _MOST_WORK / (_OVERHEAD + n * m * (1 + _PIVOTS * m))
        ranks = np.argsort(-needs, axis=None, kind="stable").argsort().reshape(needs.shape)
        return (needs > 0) & ((ranks + 1 <= count) | (self.request.se is not None))

    def chi_square(self, contrasts: Floats, nulls: Floats) -> float | None:
        if (count := len(self.estimator.rows.taus) * len(contrasts)) > 1:
            return self._tested(contrasts, nulls, np.eye(count))
        if not self._need(contrasts[0])[0]:  # a single test agrees with its interval
            return None
        restricted = Restricted(self.estimator.rows, contrasts, nulls)
        return _Law.of(self, contrasts[0], 0).deviate(restricted.sums(0)[0]) ** 2

    def chi_square_of_equality(self, contrasts: Floats) -> float:
        """Neyman's C(alpha) test: the scores at the pooled slopes, compared between the levels."""
        target, each = self.estimator.rows, np.eye(len(contrasts))
        repeated = np.tile(each, len(target.taus))
        weights = repeated @ inverse(self.covariance.joint(contrasts))
        pooled = inverse(weights @ repeated.T) @ weights @ (target.values @ contrasts.T).ravel()
        if not np.isfinite(pooled).all():
            return np.nan
        differences = np.kron(np.diff(np.eye(len(target.taus)), axis=0), each)
        return self._tested(contrasts, pooled, differences.astype(float))

    def _tested(self, contrasts: Floats, nulls: Floats, across: Floats) -> float:
        """`across` combines the Newton steps from `nulls`, one level after the other."""
        target = self.estimator.rows
        taus, levels = target.taus, range(len(target.taus))
        restricted, breads = Restricted(target, contrasts, nulls), self._sandwich.breads
        # In the units of the estimates, so that the sandwich is their covariance.
        steps = np.hstack(
            [contrasts @ breads[k].inverse @ contrasts.T @ restricted.sums(k) for k in levels]
        )
        precision = inverse(across @ self.covariance.joint(contrasts) @ across.T)
        direction = across.T @ precision @ across @ steps
        parts = zip(levels, direction.reshape(len(taus), -1), strict=True)
        loadings = np.column_stack([self._loadings(contrasts, k) @ part for k, part in parts])
        if not (statistic := float(direction @ steps)) > 0:
            return statistic
        return float(_unskewed(np.sqrt(statistic), _skewness(loadings, taus))) ** 2

    def _need(self, contrast: Floats) -> Floats:
        """At each level, how far ties or few rows keep the estimate from normal, or 0."""
        target, needs = self.estimator.rows, np.zeros(len(self.estimator.rows.taus))
        for level, tau in enumerate(target.taus):
            beyond = _effective_rows(self._loadings(contrast[None], level)) * min(tau, 1 - tau)
            tied = target.ties[level] > _FEW_TIES * np.sqrt(target.problem.n)
            if beyond < _NORMAL_FROM or (tied and beyond > 0):
                needs[level] = 1 / beyond
        return needs


class _Law(NamedTuple):
    """Of the sum of the scores along one contrast, at one level."""

    deviation: float
    skewness: float
    half_step: float  # of a sum of so few signs that it takes few values

    @staticmethod
    def of(score: Score, contrast: Floats, level: int) -> _Law:
        taus = score.estimator.rows.taus[[level]]
        curvature = 1 / (contrast @ score._sandwich.breads[level].inverse @ contrast)
        loadings = curvature * score._loadings(contrast[None], level)
        total, rows = float((loadings**2).sum()), _effective_rows(loadings)
        half_step = np.interp(rows, _LUMPY, (0.5, 0.0)) * np.sqrt(total / rows)
        return _Law(np.sqrt(bridge(taus)[0, 0] * total), _skewness(loadings, taus), half_step)

    def deviate(self, total: float) -> float:
        """The normal deviate that is as rare as this sum."""
        ratio = max(abs(total) - self.half_step, 0.0) / self.deviation
        return _unskewed(ratio, np.sign(total) * self.skewness)

    def total(self, deviate: float, sign: int) -> float:
        """The size of the sum with this sign that is as rare as a normal deviate."""
        return self.half_step + self.deviation * _skewed(deviate, sign * self.skewness)


def _invert(shared: tuple[Score, Floats], test: tuple[Floats, float, Ints]) -> Floats:
    """(3, K) as `Inverted`, at the test's levels; NaN at the others."""
    (score, critical), (contrast, null, levels) = shared, test
    target, length = score.estimator.rows, float(np.linalg.norm(contrast))
    found, direction = np.full((3, len(target.taus)), np.nan), contrast / length
    profile = Profile(target, direction)
    restricted = Restricted(target, direction[None], np.array([null / length]))
    for level in levels:
        law = _Law.of(score, direction, level)
        for row, side in enumerate((-1, 1)):
            slope = law.total(critical[level], -side)
            found[row, level] = length * profile.corner(level, side, slope).place
        found[2, level] = law.deviate(restricted.sums(level)[0])
    return found


def _effective_rows(loadings: Floats) -> float:
    squares = np.ravel(loadings) ** 2
    return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else np.nan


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
