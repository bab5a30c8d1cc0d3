"""The programs of `Solver` with a squared term on the coefficients."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.errors import QdslError
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Step
from qdsl.solvers.conditioning import orthogonalise
from qdsl.solvers.program import TIE_TOLERANCE, Costs, Sample, Solution, stack
from qdsl.solvers.stacked.active_set import ActiveSetSolver
from qdsl.solvers.stacked.coupled import CoupledSolver, solution_of
from qdsl.solvers.stacked.objective import Optimum, StackedProgram, Stalled, Unbounded
from qdsl.solvers.stacked.row_space import RowSpace
from qdsl.solvers.stacked.stack import Stack
from qdsl.solvers.stacked.strategy import single_level_optimum
from qdsl.solvers.stacked.sweep import ElasticNetSweep
from qdsl.solvers.winsorising import winsorised

if TYPE_CHECKING:
    from qdsl.solvers.factors.quadratic import FactorElasticNet

_FEW_LEVELS = 9  # up to so many each have their own basis; more are close enough to share one
# Of the compiled sweep, which pivots on all rows. A censored fit takes many small steps.
_MOST_ROWS = {False: 600, True: 4000}


class ElasticNetSolver:
    """Adds `l2_weight * sum_j curvature_j b_j^2 / 2`. `cost` is zero where no `Costs` will be."""

    def __init__(
        self, sample: Sample, cost: Floats, curvature: Floats, shared: Bools, noncrossing: bool
    ) -> None:
        def build(part: Sample) -> _ElasticNet | FactorElasticNet:
            if isinstance(part.X, np.ndarray):
                return _ElasticNet(part, cost, curvature, shared, noncrossing)
            from qdsl.solvers.factors.quadratic import FactorElasticNet

            return FactorElasticNet(part, cost, curvature)

        self.solve = winsorised(sample, build).solve


class _ElasticNet:
    def __init__(
        self, sample: Sample, cost: Floats, curvature: Floats, shared: Bools, noncrossing: bool
    ) -> None:
        free = np.flatnonzero((cost == 0) & (curvature == 0))
        self._orthogonal = orthogonalise(sample, free[shared[free].argsort(kind="stable")])
        sample = sample if self._orthogonal is None else self._orthogonal.sample
        X = np.require(sample.X, np.float64, ["C", "W"])
        self._typical = float(np.median(curvature[curvature > 0])) if curvature.any() else 1.0
        curvature = curvature / self._typical
        ridge_only, self._row_space = (cost == 0) & (curvature > 0) & ~shared, None
        self._n_coupled = len(cost)
        if ridge_only.sum() > len(X):
            kinked = np.ones(len(X), bool) if sample.event is None else sample.event > 0
            unpenalised = (cost == 0) & (curvature == 0) & ~shared
            space = self._row_space = RowSpace(X, curvature, ridge_only, unpenalised, kinked)
            X, shared, self._n_coupled = space.X, space.cut(shared, False), space.n_coupled
            cost, curvature = space.cut(cost, 0.0), space.cut(curvature, 1.0)
        sample = self._sample = replace(sample, X=X)
        self._curvature, self._always = curvature, np.flatnonzero(cost == 0)
        self._sweeps: dict[int, ElasticNetSweep] = {}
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
                return self._coupled.solve_elastic(taus, costs, self._curvature, l2_weight, bounds)
            if l2_weight > 0 and len(self._sample.y) <= _MOST_ROWS[self._sample.event is not None]:
                with suppress(Stalled):
                    return self._swept(taus, costs, l2_weight, bounds)
            if self._sample.event is not None:
                return self._in_turn(taus, costs, l2_weight, bounds)
            return self._plain(taus, costs, l2_weight)
        except (Stalled, Unbounded):
            raise QdslError(
                "the quadratic program could not be solved to a certificate",
                hint="look for extreme values and for columns that nearly repeat one another",
            ) from None

    def _swept(self, taus: Floats, costs: Costs, l2_weight: float, bounds: Bounds) -> Solution:
        if self._sample.event is not None or not 1 < len(taus) <= _FEW_LEVELS:
            return self._sweep(0, taus, costs, l2_weight, bounds)
        levels = [(k, taus[k : k + 1], Costs.of(costs.at(k), 1)) for k in range(len(taus))]
        return stack([self._sweep(*level, l2_weight, bounds) for level in levels])

    def _sweep(
        self, index: int, taus: Floats, costs: Costs, l2_weight: float, bounds: Bounds
    ) -> Solution:
        if (sweep := self._sweeps.pop(index, None)) is None:
            program = StackedProgram.of(self._stack, self._sample, self._curvature)
            sweep = ElasticNetSweep(self._sample, program, self._always, self._n_coupled)
        sweep.l2_weight = l2_weight
        solution = sweep.solve(taus, costs, bounds)
        self._sweeps[index] = sweep  # one that has raised is not used again
        return solution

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
