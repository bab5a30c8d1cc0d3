"""The least loss with contrasts held at given values, which rank tests and intervals read.

Along one contrast it is convex and piecewise linear, and its slope is the rank statistic. So a
limit lies at the corner where the slope passes the critical value, and one program finds that
corner: the fit with an added row that pulls on the contrast.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from qdsl.arrays import Bools, Floats
from qdsl.inference.target import Target
from qdsl.solvers.factors import FactorSolver
from qdsl.solvers.program import Costs, Sample
from qdsl.solvers.simplex import SimplexSolver
from qdsl.sparse import MixedMatrix
from qdsl.sparse.operations import with_columns, with_rows
from qdsl.sparse.projection import least_norm

_FAR = 1e6  # times the size of the data: where the pulling rows lie, and what counts as infinite
_MOST_STEPS = 60
_NUDGE = 1e-4  # of the way from the null value to the estimate


def apart(X: Floats, contrasts: Floats) -> tuple[Floats, Floats]:
    """Columns whose coefficients are the contrasts, and columns for all that those leave free."""
    held = contrasts.any(axis=0)
    free = with_columns(X[:, ~held], X[:, held] @ null_space(contrasts[:, held]))
    return X @ np.linalg.pinv(contrasts), free


def solver_of(sample: Sample) -> SimplexSolver | FactorSolver:
    return FactorSolver(sample) if isinstance(sample.X, MixedMatrix) else SimplexSolver(sample)


def balanced_scores(
    X: Floats, residuals: Floats, weights: Floats, tau: float, rounding: float
) -> Floats:
    """Times the weights. The rows on the fit take the scores that balance the others."""
    fitted = np.abs(residuals) <= rounding
    scores = np.where(fitted, tau - 0.5, tau - (residuals < 0)) * weights
    scores[fitted] -= least_norm(X[fitted], X.T @ scores)
    return scores


class Restricted:
    """Fits in which the contrasts equal `nulls`, and the (q,) sums of their scores along those."""

    def __init__(self, target: Target, contrasts: Floats, nulls: Floats) -> None:
        self._target, self._contrasts, self._nulls = target, contrasts, nulls
        self._last: tuple[bytes, Floats, Floats, Any] | None = None

    def mid_sums(self, level: int) -> Floats:
        """Tied rows share their scores, as in quantreg."""
        return self._sums(level, self._nulls)[0]

    def sums(self, level: int) -> Floats:
        """Ties count for the hypothesis: where the loss has a corner, its gentler slope is read."""
        sums, tied = self._sums(level, self._nulls)
        if not tied:
            return sums
        way = self._contrasts @ self._target.values[level] - self._nulls
        if np.abs(way).max() <= self._target.rounding:
            return 0 * sums
        return self._sums(level, self._nulls + _NUDGE * way)[0]

    def _program(self, present: Bools, values: Floats) -> tuple[Floats, Floats, Any]:
        """The columns `apart`, and a solver. The next level starts from the last one's vertex."""
        key, sample = present.tobytes() + values.tobytes(), self._target.problem.sample
        if self._last is None or self._last[0] != key:
            along, free = apart(sample.X[:, present], self._contrasts[:, present])
            own = Sample(free, sample.y - along @ values, sample.weights)
            self._last = key, along, free, solver_of(own) if free.shape[1] else None
        return self._last[1:]

    def _sums(self, level: int, values: Floats) -> tuple[Floats, bool]:
        target = self._target
        sample, tau = target.problem.sample, target.taus[level]
        along, free, solver = self._program(target.present[level], values)
        residuals = sample.y - along @ values
        if solver is not None:
            costs = Costs.of(np.zeros(free.shape[1]), 1)
            residuals = residuals - solver.solve(np.array([tau]), costs).fitted(free)[0]
        scores = balanced_scores(free, residuals, sample.weights, tau, target.rounding)
        return along.T @ scores, bool((np.abs(residuals) <= target.rounding).sum() > free.shape[1])


class _Corner(NamedTuple):
    place: float  # the distance from the estimate
    rise: float  # of the loss


class Profile:
    """The least loss along one direction."""

    def __init__(self, target: Target, direction: Floats) -> None:
        sample = target.problem.sample
        self.direction, self._target = direction, target
        self._far = _FAR * (np.abs(sample.y).max() + np.abs(target.values).max() or 1.0)
        X = with_rows(sample.X, np.array([direction, direction]))
        y = np.append(sample.y, [-self._far, self._far])
        self._solver = solver_of(Sample(X, y, np.append(sample.weights, [0.0, 0.0])))

    def limit(self, level: int, side: int, slope: float) -> float:
        """As quantreg does, between the last two corners by the statistics that follow them."""
        outer = self.corner(level, side, slope)
        if not self._target.rounding < outer.place < np.inf:
            return outer.place
        inner, before = self._neighbour(level, side, outer, slope, -1)
        _, after = self._neighbour(level, side, outer, slope, 1)
        share = np.clip((slope - before) / (after - before), 0, 1) if after > before else 1.0
        return inner + share * (outer.place - inner)

    def corner(self, level: int, side: int, slope: float) -> _Corner:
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
        found = self.corner(level, side, far)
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
            found = self.corner(level, side, far)
        if other is None:
            return np.inf, far
        for _ in range(_MOST_STEPS):
            chord = (other.rise - corner.rise) / (other.place - corner.place)
            found = self.corner(level, side, max(chord, 0.0))
            low, high = sorted((other.place, corner.place))
            if not low + tolerance < found.place < high - tolerance:
                break
            other = found
        return other.place, chord
