"""Tests and intervals from regression rank scores (Gutenbrunner and others 1993; Koenker 1994).

Weights multiply the rows, as in quantreg.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.errors import QdslError
from qdsl.inference.kinds.kind import Inverted, Kind
from qdsl.inference.kinds.nid import Nid
from qdsl.inference.profile import Profile, Restricted, apart
from qdsl.inference.sandwich import Covariance, bridge, hessian, inverse
from qdsl.inference.specification import Traits
from qdsl.inference.target import Target
from qdsl.runtime.parallel import parallel_map
from qdsl.runtime.spelling import as_typed
from qdsl.sparse import MixedMatrix, residualise
from qdsl.sparse.projection import Projection

_DENSEST = 5  # times the median density
_FEW_TIES, _TIED_SHARE = 5, 0.05  # of the rows on the fit, beyond those that define it
_UNDERSTATED = 1.1  # the factor on an interval's width from which weights bring a warning


class Rank(Kind):
    name = "rank"
    has_errors = False

    @classmethod
    def refusal(cls, traits: Traits) -> str | None:
        curve = "a curve with `df=auto` or `shape`"
        return curve if traits.constrained else traits.without_formula

    @property
    def target(self) -> Target:
        return self.estimator.rows

    @cached_property
    def covariance(self) -> Covariance:
        raise QdslError(
            "`rank` gives intervals and tests of zero, but no covariance",
            hint="leave `se` out, or use " + as_typed('se="boot"'),
        )

    def inverted(self, contrasts: Floats, nulls: Floats, critical: Floats) -> Inverted:
        contrasts = np.asarray(contrasts)
        found = parallel_map(_limits, (self, critical), list(contrasts), "rank intervals")
        below, above = np.stack(found, axis=-1)
        return Inverted(below, above, self.ratios(contrasts, nulls))

    def spreads(self, contrasts: Floats, present: Bools) -> Floats:
        """(q, q): the inverse of the variance of the scores' sums, but for tau (1 - tau)."""
        sample, part = self.target.problem.sample, contrasts[:, present]
        return part @ _solve(sample.X[:, present], sample.weights**2, part.T)

    def warnings(self, contrasts: Floats, usable: Bools, pooled: bool) -> Iterator[str]:
        target = self.target
        if target.ties.max() > max(_FEW_TIES, _TIED_SHARE * target.problem.n):
            yield "many responses are tied, which makes `rank` unreliable"
        if not pooled and self._understated(contrasts):
            yield "the weights follow the inputs, so `rank` is too confident; use `nid`"

    def _understated(self, contrasts: Floats) -> bool:
        """Whether the weights follow the inputs so closely that the scores vary more than that."""
        X, weights = self.target.problem.sample.X, self.target.problem.sample.weights
        if np.ptp(weights) == 0:
            return False
        columns = np.asarray(contrasts).T
        assumed, sides = _solve(X, weights**2, columns), _solve(X, weights, columns)
        actual = np.sqrt(weights**2 @ (X @ sides) ** 2 * (assumed * columns).sum(axis=0))
        return bool((actual > _UNDERSTATED * (sides * columns).sum(axis=0)).any())

    def ratios(self, contrasts: Floats, nulls: Floats) -> Floats:
        """(K, q) statistics, like t, of the tests that each contrast equals its null value."""
        target = self.target
        ratios = np.full((len(target.taus), len(contrasts)), np.nan)
        for level, (tau, present) in enumerate(zip(target.taus, target.present, strict=True)):
            for place in np.flatnonzero(contrasts[:, present].any(axis=1)):
                one = contrasts[place : place + 1]
                scale = np.sqrt(self.spreads(one, present)[0, 0] / (tau * (1 - tau)))
                ratios[level, place] = (
                    Restricted(target, one, nulls[[place]]).mid_sums(level)[0] * scale
                )
        return ratios

    def chi_square(self, contrasts: Floats, nulls: Floats) -> float:
        """Of the test that the contrasts equal their null values at every level.

        At one level it is quantreg's. Several show how the spread varies, which is allowed for.
        """
        target, sample = self.target, self.target.problem.sample
        restricted = Restricted(target, contrasts, nulls)
        sums = np.array([restricted.mid_sums(k) for k in range(len(target.taus))])
        if len(sums) == 1:
            precision = self.spreads(contrasts, target.present[0])
        else:
            along, free = apart(sample.X, contrasts)
            left = residualise(free, along, sample.weights * _relative_densities(target))
            precision = inverse(hessian(left, sample.weights**2))
        return float((inverse(bridge(target.taus)) * (sums @ precision @ sums.T)).sum())


def _relative_densities(target: Target) -> Floats:
    """Pooled over the levels and bounded, since a single estimate can be far off."""
    total = np.full(target.problem.n, 1e-3)
    for density in Nid.densities(target):
        if density.any():
            total += np.minimum(density / np.median(density[density > 0]), _DENSEST)
    return total


def _solve(X: Floats, weights: Floats, sums: Floats) -> Floats:
    """The inverse of `X' diag(weights) X`, times columns."""
    if isinstance(X, MixedMatrix):
        return Projection(X, weights).solve(sums)
    return inverse(hessian(X, weights)) @ sums


def _limits(shared: tuple[Rank, Floats], contrast: Floats) -> Floats:
    ranks, critical = shared
    target, length = ranks.target, np.linalg.norm(contrast)
    limits = np.full((2, len(target.taus)), np.nan)
    if not length:
        return limits
    profile = Profile(target, contrast / length)
    for level, (tau, present) in enumerate(zip(target.taus, target.present, strict=True)):
        if contrast[present].any():
            variance = tau * (1 - tau) / ranks.spreads(profile.direction[None], present)[0, 0]
            slope = critical[level] * np.sqrt(variance)
            if np.isfinite(slope):
                limits[:, level] = [length * profile.limit(level, side, slope) for side in (-1, 1)]
    return limits
