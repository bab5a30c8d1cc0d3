"""Tests and intervals from regression rank scores (Gutenbrunner and others 1993; Koenker 1994).

The least loss with a contrast held at a value is convex and piecewise linear in that value, and
its slope is the rank statistic. So a limit lies at the corner where the slope passes the critical
value, and one program finds that corner: the fit with an added row that pulls on the contrast.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from qdsl.arrays import Bools, Floats
from qdsl.inference.sandwich import bridge, densities, hessian, inverse
from qdsl.inference.target import Target
from qdsl.runtime.parallel import parallel_map
from qdsl.solvers.factors import FactorSolver
from qdsl.solvers.program import Costs, Sample
from qdsl.solvers.simplex import SimplexSolver
from qdsl.sparse import MixedMatrix, residualise
from qdsl.sparse.operations import with_columns, with_rows
from qdsl.sparse.projection import Projection, least_norm

_FAR = 1e6  # times the size of the data: where the pulling rows lie, and what counts as infinite
_MOST_STEPS = 60
_DENSEST = 5  # times the median density
_FEW_TIES, _TIED_SHARE = 5, 0.05  # of the rows on the fit, beyond those that define it
_UNDERSTATED = 1.1  # the factor on an interval's width from which weights bring a doubt


@dataclass(frozen=True)
class RankScores:
    """Contrasts are on the solvers' scale. Weights multiply the rows, as in quantreg."""

    target: Target

    def limits(self, contrasts: Floats, critical: Floats) -> Floats:
        """(2, K, q) distances from the estimates down and up to the limits."""
        found = parallel_map(_limits, (self, critical), list(contrasts), "rank intervals")
        return np.stack(found, axis=-1)

    def zeros_of(self, contrasts: Floats) -> Floats:
        """The values on the solvers' scale at which contrasts in the data's units are zero."""
        return -contrasts[:, 0] * self.target.problem.y_centre

    def spreads(self, contrasts: Floats, present: Bools) -> Floats:
        """(q, q): the inverse of the variance of the scores' sums, but for tau (1 - tau)."""
        sample, part = self.target.problem.sample, contrasts[:, present]
        return part @ _solve(sample.X[:, present], sample.weights**2, part.T)

    def doubts(self, contrasts: Floats, pooled: bool) -> list[str]:
        target, doubts = self.target, []
        tied = [np.count_nonzero(target.residuals(k) == 0) for k in range(len(target.taus))]
        if max(tied) - len(target.columns) > max(_FEW_TIES, _TIED_SHARE * target.problem.n):
            doubts.append("many responses are tied, which makes `rank` unreliable")
        if not pooled and self._understated(contrasts):
            doubts.append("the weights follow the inputs, so `rank` is too confident; use `nid`")
        return doubts

    def _understated(self, contrasts: Floats) -> bool:
        """Whether the weights follow the inputs so closely that the scores vary more than that."""
        X, weights = self.target.problem.sample.X, self.target.problem.sample.weights
        if np.ptp(weights) == 0:
            return False
        columns = np.asarray(contrasts).T
        assumed, sides = _solve(X, weights**2, columns), _solve(X, weights, columns)
        actual = np.sqrt(weights**2 @ (X @ sides) ** 2 * (assumed * columns).sum(axis=0))
        return bool((actual > _UNDERSTATED * (sides * columns).sum(axis=0)).any())

    def sums(self, contrasts: Floats, level: int, shifts: Floats) -> Floats:
        """(q,) sums of the scores along the contrasts, in the fit where those equal `shifts`."""
        target, present = self.target, self.target.present[level]
        sample, tau = target.problem.sample, target.taus[level]
        along, free = _apart(sample.X[:, present], contrasts[:, present])
        residuals = sample.y - along @ shifts
        if free.shape[1]:
            costs = Costs.of(np.zeros(free.shape[1]), 1)
            solver = _solver(Sample(free, residuals, sample.weights))
            residuals = residuals - solver.solve(np.array([tau]), costs).fitted(free)[0]
        fitted = np.abs(residuals) <= target.rounding
        scores = np.where(fitted, tau - 0.5, tau - (residuals < 0)) * sample.weights
        # The rows on the fit take the scores that balance the others.
        scores[fitted] -= least_norm(free[fitted], free.T @ scores)
        return along.T @ scores

    def ratios(self, contrasts: Floats, shifts: Floats) -> Floats:
        """(K, q) statistics, like t, of the tests that each contrast equals its shift."""
        target = self.target
        ratios = np.full((len(target.taus), len(contrasts)), np.nan)
        for level, (tau, present) in enumerate(zip(target.taus, target.present, strict=True)):
            for place in np.flatnonzero(contrasts[:, present].any(axis=1)):
                one = contrasts[place : place + 1]
                scale = np.sqrt(self.spreads(one, present)[0, 0] / (tau * (1 - tau)))
                ratios[level, place] = self.sums(one, level, shifts[[place]])[0] * scale
        return ratios

    def chi_square(self, contrasts: Floats, shifts: Floats) -> float:
        """Of the test that the contrasts equal their shifts at every level.

        At one level it is quantreg's. Several show how the spread varies, which is allowed for.
        """
        target, sample = self.target, self.target.problem.sample
        sums = np.array([self.sums(contrasts, k, shifts) for k in range(len(target.taus))])
        if len(sums) == 1:
            precision = self.spreads(contrasts, target.present[0])
        else:
            along, free = _apart(sample.X, contrasts)
            left = residualise(free, along, sample.weights * _relative_densities(target))
            precision = inverse(hessian(left, sample.weights**2))
        return float((inverse(bridge(target.taus)) * (sums @ precision @ sums.T)).sum())


def _apart(X: Floats, contrasts: Floats) -> tuple[Floats, Floats]:
    """Columns whose coefficients are the contrasts, and columns for all that those leave free."""
    held = contrasts.any(axis=0)
    free = with_columns(X[:, ~held], X[:, held] @ null_space(contrasts[:, held]))
    return X @ np.linalg.pinv(contrasts), free


def _relative_densities(target: Target) -> Floats:
    """Pooled over the levels and bounded, since a single estimate can be far off."""
    total = np.full(target.problem.n, 1e-3)
    for density in densities(target, "nid"):
        if density.any():
            total += np.minimum(density / np.median(density[density > 0]), _DENSEST)
    return total


def _solver(sample: Sample) -> SimplexSolver | FactorSolver:
    return FactorSolver(sample) if isinstance(sample.X, MixedMatrix) else SimplexSolver(sample)


def _solve(X: Floats, weights: Floats, sums: Floats) -> Floats:
    """The inverse of `X' diag(weights) X`, times columns."""
    if isinstance(X, MixedMatrix):
        return Projection(X, weights).solve(sums)
    return inverse(hessian(X, weights)) @ sums


class _Corner(NamedTuple):
    place: float  # the distance from the estimate
    rise: float  # of the loss


def _limits(shared: tuple[RankScores, Floats], contrast: Floats) -> Floats:
    ranks, critical = shared
    target, length = ranks.target, np.linalg.norm(contrast)
    limits = np.full((2, len(target.taus)), np.nan)
    if not length:
        return limits
    profile = _Profile(target, contrast / length)
    for level, (tau, present) in enumerate(zip(target.taus, target.present, strict=True)):
        if contrast[present].any():
            variance = tau * (1 - tau) / ranks.spreads(profile.direction[None], present)[0, 0]
            slope = critical[level] * np.sqrt(variance)
            if np.isfinite(slope):
                limits[:, level] = [length * profile.limit(level, side, slope) for side in (-1, 1)]
    return limits


class _Profile:
    """The least loss along one direction."""

    def __init__(self, target: Target, direction: Floats) -> None:
        sample = target.problem.sample
        self.direction, self._target = direction, target
        self._far = _FAR * (np.abs(sample.y).max() + np.abs(target.values).max() or 1.0)
        X = with_rows(sample.X, np.array([direction, direction]))
        y = np.append(sample.y, [-self._far, self._far])
        self._solver = _solver(Sample(X, y, np.append(sample.weights, [0.0, 0.0])))

    def limit(self, level: int, side: int, slope: float) -> float:
        """As quantreg does, between the last two corners by the statistics that follow them."""
        outer = self._corner(level, side, slope)
        if not self._target.rounding < outer.place < np.inf:
            return outer.place
        inner, before = self._neighbour(level, side, outer, slope, -1)
        _, after = self._neighbour(level, side, outer, slope, 1)
        share = np.clip((slope - before) / (after - before), 0, 1) if after > before else 1.0
        return inner + share * (outer.place - inner)

    def _corner(self, level: int, side: int, slope: float) -> _Corner:
        target, tau = self._target, self._target.taus[level]
        sample = target.problem.sample
        pull = [slope / (1 - tau), 0.0] if side < 0 else [0.0, slope / tau]
        self._solver.reweight(np.append(sample.weights, pull))
        costs = Costs.of(np.where(target.present[level], 0.0, np.inf), 1)
        values = self._solver.solve(np.array([tau]), costs).dense(len(self.direction))[0]
        place = side * (values - target.values[level]) @ self.direction
        if place > self._far / 2:
            return _Corner(np.inf, np.inf)
        new, old = sample.y - sample.X @ values, sample.y - sample.X @ target.values[level]
        rise = sample.weights @ (new * (tau - (new < 0)) - old * (tau - (old < 0)))
        return _Corner(max(float(place), 0.0), float(rise))

    def _neighbour(
        self, level: int, side: int, corner: _Corner, slope: float, way: int
    ) -> tuple[float, float]:
        """The place of the next corner inwards or outwards, and the slope on the way to it."""
        tolerance = self._target.rounding
        other = _Corner(0.0, 0.0) if way < 0 else None
        near, far = slope, slope * (1 + way * min(0.5, 2 / np.sqrt(self._target.problem.n)))
        found = self._corner(level, side, far)
        for _ in range(_MOST_STEPS):
            if found.place == np.inf:  # the loss never gets so steep
                far = (near + far) / 2
            elif abs(found.place - corner.place) > tolerance:
                other = found
                break
            elif way < 0:
                break
            else:
                near, far = far, far + min(far - near, slope) * 1.5
            if abs(far - near) < 1e-9 * slope:
                break
            found = self._corner(level, side, far)
        if other is None:
            return np.inf, far
        for _ in range(_MOST_STEPS):
            chord = (other.rise - corner.rise) / (other.place - corner.place)
            found = self._corner(level, side, max(chord, 0.0))
            low, high = sorted((other.place, corner.place))
            if not low + tolerance < found.place < high - tolerance:
                break
            other = found
        return other.place, chord
