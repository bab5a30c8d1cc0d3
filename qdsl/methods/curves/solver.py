"""The solver of a problem with penalised or shaped curves. It chooses their smoothness itself."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.methods.curves.absorbing import AbsorbedSolver, absorbed
from qdsl.methods.curves.smoothing import RoughnessPenalty, Smoothing
from qdsl.methods.curves.structure import shape_rows
from qdsl.methods.problem import Problem
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Step
from qdsl.solvers.program import Costs, Solution
from qdsl.solvers.roughness import RoughnessProgram, RoughnessSolver
from qdsl.solvers.vertex import response_size
from qdsl.solvers.winsorising import winsorised

_TIE = 1e-8  # against the size of y: what an interior point leaves of a zero residual
_IDENTIFIED = 1e-7  # a censored level with a larger gap has no bounded solution


def curve_solver(problem: Problem, noncrossing: bool, offsets: Floats | None = None) -> CurveSolver:
    return winsorised(
        problem.sample,
        lambda part: CurveSolver(replace(problem, sample=part), noncrossing, offsets),
    )


class CurveSolver:
    """A `Solver` whose costs are zero or infinite. `offsets`, (K, n), are taken from y."""

    def __init__(self, problem: Problem, noncrossing: bool, offsets: Floats | None = None) -> None:
        problem = problem if noncrossing else absorbed(problem)
        self._problem, self._noncrossing, self._offsets = problem, noncrossing, offsets
        self._y = problem.sample.y if offsets is None else problem.sample.y - offsets.mean(axis=0)
        self._chosen = self._smoothing = Smoothing(problem, self._y)
        self._shapes = shape_rows(problem.curves, problem.scale)
        self._penalties: dict[float, RoughnessPenalty] = {}

    def reweight(self, weights: Floats) -> None:
        """For a draw of the bootstrap, which refits the pilot and keeps the smoothness."""
        sample = replace(self._problem.sample, weights=weights / weights.mean())
        self._problem = replace(self._problem, sample=sample)
        self._smoothing = Smoothing(self._problem, self._y, self._chosen)

    def degrees(self, tau: float, values: Floats) -> Floats:
        """The effective degrees of freedom of each column, given the last solution at `tau`."""
        binding = self._shapes[self._shapes @ values <= 100 * self._tie]
        return self._smoothing.degrees(self._penalties[tau], binding)

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        problem, sample = self._problem, self._problem.sample
        assert np.isin(costs.by_column, (0.0, np.inf)).all()
        penalties = [self._smoothing.at(tau) for tau in taus.tolist()]
        self._penalties = dict(zip(taus.tolist(), penalties, strict=True))
        absent = np.array([np.isinf(costs.at(k)) for k in range(len(taus))])
        centres = np.where(absent, 0.0, [penalty.centre for penalty in penalties])
        penalty_weights = np.where(
            absent, np.inf, [penalty.penalty_weights for penalty in penalties]
        )
        y = np.broadcast_to(sample.y, (len(taus), len(sample.y)))
        y = y if self._offsets is None else y - self._offsets[: len(taus)]
        if problem.sparse:
            sparse = AbsorbedSolver(problem, penalty_weights)
            solution = self._in_turn(sparse, taus, y, centres, penalty_weights, bounds)
            values = solution.dense(problem.p)
            values[:, 0] += values @ sparse.offsets
            columns = np.flatnonzero(values.any(axis=0))
            return replace(solution, columns=columns, values=values[:, columns])
        solver = RoughnessSolver(sample.X, self._shapes, self._smoothing.pilot.scales)
        if len(taus) == 1 or not (self._noncrossing or problem.shared.any()):
            return self._in_turn(solver, taus, y, centres, penalty_weights, bounds)
        centres[:, problem.shared] = centres[:, problem.shared].mean(axis=0)
        low, high = bounds.boxes(sample, taus)
        levels, start = RoughnessProgram(y, low, high, centres, penalty_weights), centres
        if not problem.shared.any():
            apart = self._in_turn(solver, taus, y, centres, penalty_weights, bounds)
            if not solver.crosses(levels, start := apart.dense(problem.p)):
                return apart
        values, gap = solver.solve_together(levels, problem.shared, self._noncrossing, start)
        residuals = y - values @ sample.X.T
        rows = [self._describe(*level) for level in zip(residuals, low, high, strict=True)]
        return _solution(values, rows, gap)

    def _in_turn(
        self,
        solver: RoughnessSolver | AbsorbedSolver,
        taus: Floats,
        y: Floats,
        centres: Floats,
        penalty_weights: Floats,
        bounds: Bounds,
    ) -> Solution:
        sample, values = self._problem.sample, np.zeros(centres.shape)

        def solve_level(k: int, low: Floats, high: Floats) -> Step | None:
            level = RoughnessProgram(y[k], low, high, centres[k], penalty_weights[k])
            near = k and taus[k] - taus[k - 1] < 0.03
            answer = solver.solve(level, centres[k] + (values - centres)[k - 1] * near)
            if sample.event is not None and not answer.gap <= _IDENTIFIED:
                return None
            values[k], row = answer.values, self._describe(answer.residuals, low, high)
            solution = _solution(values[k : k + 1], [row], answer.gap)
            return Step.of(solution, answer.residuals, answer.dual, low, high, self._tie)

        return bounds.solve(sample, taus, solve_level)

    @cached_property
    def _tie(self) -> float:
        return _TIE * response_size(self._problem.sample)

    def _describe(self, residuals: Floats, low: Floats, high: Floats) -> tuple[float, int]:
        """The mean loss, and the rows on the fit."""
        on_fit = int(np.sum((np.abs(residuals) <= self._tie) & (high > low)))
        return float(np.maximum(high * residuals, low * residuals).mean()), min(
            on_fit, self._problem.p
        )


def _solution(values: Floats, rows: list[tuple[float, int]], gap: float) -> Solution:
    if not np.isfinite(values).all():
        raise QdslError("the curves could not be fitted", hint="rescale the data, or give `df`")
    columns = np.flatnonzero(values.any(axis=0))
    loss, interpolated = np.reshape(rows, (-1, 2)).T
    return Solution(columns, values[:, columns], loss, interpolated.astype(np.int64), gap)
