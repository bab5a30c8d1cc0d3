"""The programs of `Solver` with a squared term on the coefficients."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.errors import QdslError
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Step
from qdsl.solvers.conditioning import orthogonalise
from qdsl.solvers.program import TIE_TOLERANCE, Costs, Sample, Solution, stack
from qdsl.solvers.stacked.active_set import ActiveSetSolver
from qdsl.solvers.stacked.coupled import CoupledSolver, solution_of
from qdsl.solvers.stacked.objective import Optimum, StackedProgram, Stalled, Unbounded
from qdsl.solvers.stacked.stack import Stack
from qdsl.solvers.stacked.strategy import single_level_optimum

_FEW_LEVELS = 9  # up to so many each have their own basis; more are close enough to share one


class ElasticNetSolver:
    """Adds `l2_weight * sum_j curvature_j b_j^2 / 2`. `cost` is zero where no `Costs` will be."""

    def __init__(
        self, sample: Sample, cost: Floats, curvature: Floats, shared: Bools, noncrossing: bool
    ) -> None:
        free = np.flatnonzero((cost == 0) & (curvature == 0))
        self._orthogonal = orthogonalise(sample, free[shared[free].argsort(kind="stable")])
        sample = sample if self._orthogonal is None else self._orthogonal.sample
        X = np.require(sample.X, np.float64, ["C", "W"])
        self._typical = float(np.median(curvature[curvature > 0])) if curvature.any() else 1.0
        curvature = curvature / self._typical
        ridge_only = (cost == 0) & (curvature > 0) & ~shared
        self._row_space = _RowSpace(X, curvature, ridge_only) if ridge_only.sum() > len(X) else None
        if self._row_space is not None:
            X, shared = self._row_space.X, self._row_space.cut(shared, False)
            curvature = self._row_space.cut(curvature, 1.0)
        sample = self._sample = replace(sample, X=X)
        self._curvature = curvature
        coupled = noncrossing or shared.any()
        self._coupled = CoupledSolver(sample, shared, noncrossing) if coupled else None
        self._stack = Stack.of(self._sample.X, np.zeros((0, len(shared)), bool))
        self._solvers: dict[int, ActiveSetSolver] = {}
        self._downwards = True

    def solve(
        self, taus: Floats, costs: Costs, l2_weight: float, bounds: Bounds = CHECK_LOSS
    ) -> Solution:
        """See `Solver.solve`."""
        if space := self._row_space:
            costs = Costs(np.array([space.cut(row, 0) for row in costs.by_column]), costs.by_level)
        solution = self._solve(taus, costs, l2_weight * self._typical, bounds)
        solution = solution if self._row_space is None else self._row_space.restore(solution)
        return solution if self._orthogonal is None else self._orthogonal.restore(solution)

    def _solve(self, taus: Floats, costs: Costs, l2_weight: float, bounds: Bounds) -> Solution:
        try:
            if self._coupled is not None:
                return self._coupled.solve_elastic(taus, costs, self._curvature, l2_weight)
            if self._sample.event is not None:
                return self._in_turn(taus, costs, l2_weight, bounds)
            return self._plain(taus, costs, l2_weight)
        except (Stalled, Unbounded):
            raise QdslError(
                "the quadratic program could not be solved to a certificate",
                hint="look for extreme values and for columns that nearly repeat one another",
            ) from None

    def _plain(self, taus: Floats, costs: Costs, l2_weight: float) -> Solution:
        weights, solutions = self._sample.weights, {}
        self._downwards = not self._downwards  # back from where the last sweep ended
        for k in range(len(taus))[:: -1 if self._downwards else 1]:
            solver, high = self._solver_for(k if len(taus) <= _FEW_LEVELS else 0), weights * taus[k]
            optimum = self._optimum(solver, high - weights, high, costs.at(k), l2_weight)
            solutions[k] = solution_of(solver.program, optimum)
        return stack([solutions[k] for k in range(len(taus))]) if len(taus) != 1 else solutions[0]

    def _in_turn(self, taus: Floats, costs: Costs, l2_weight: float, bounds: Bounds) -> Solution:
        solver, n = self._solver_for(0), len(self._sample.y)

        def solve_level(k: int, low: Floats, high: Floats) -> Step | None:
            try:
                optimum = self._optimum(solver, low, high, costs.at(k), l2_weight)
            except Unbounded:
                return None
            solution = solution_of(solver.program, optimum)
            tie = TIE_TOLERANCE * solver.program.size
            return Step.of(solution, optimum.residuals[:n], optimum.dual[:n], low, high, tie)

        return bounds.solve(self._sample, taus, solve_level)

    def _solver_for(self, index: int) -> ActiveSetSolver:
        if index not in self._solvers:
            self._solvers[index] = ActiveSetSolver(
                StackedProgram.of(self._stack, self._sample, self._curvature)
            )
        return self._solvers[index]

    def _optimum(
        self, solver: ActiveSetSolver, low: Floats, high: Floats, cost: Floats, l2_weight: float
    ) -> Optimum:
        solver.program.set_boxes(low, high)
        solver.program.set_cost(len(low) * cost)
        solver.program.l2_weight = len(low) * l2_weight
        return single_level_optimum(solver)


class _RowSpace:
    """Ridge slopes lie in the span of the rows, so n columns stand in for any number."""

    def __init__(self, X: Floats, curvature: Floats, ridge_only: Bools) -> None:
        self._ridge_only, roots = ridge_only, np.sqrt(curvature[ridge_only])
        span, triangle = np.linalg.qr((X[:, ridge_only] / roots).T)
        self._back, self.X = (
            span.T / roots,
            np.ascontiguousarray(np.c_[X[:, ~ridge_only], triangle.T]),
        )

    def cut(self, by_column: Any, value: float) -> Any:
        """The entries for the new columns, with `value` for those of the row space."""
        return np.append(by_column[~self._ridge_only], np.full(len(self.X), value))

    def restore(self, solution: Solution) -> Solution:
        own, count = solution.dense(self.X.shape[1]), self.X.shape[1] - len(self.X)
        values = np.empty((len(own), len(self._ridge_only)))
        values[:, ~self._ridge_only] = own[:, :count]
        values[:, self._ridge_only] = own[:, count:] @ self._back
        columns = np.flatnonzero(values.any(axis=0))
        return replace(solution, columns=columns, values=values[:, columns])
