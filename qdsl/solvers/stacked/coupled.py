"""The default solver for levels that shared slopes, non-crossing or fusion tie together."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.fusion import Fusion, check_one_setting
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.simplex import SimplexSolver
from qdsl.solvers.stacked.active_set import ActiveSetSolver
from qdsl.solvers.stacked.formulation import coupled_program, fused_program
from qdsl.solvers.stacked.objective import (
    Optimum,
    StackedProgram,
    Stalled,
    TooManyVariables,
    Unbounded,
)
from qdsl.solvers.stacked.strategy import joint_optimum
from qdsl.solvers.vertex import snap_ties

if TYPE_CHECKING:
    from qdsl.solvers.joint import JointSolver

_MOST_FUSED = 3000  # variables beyond which HiGHS's sparse factors beat a dense tableau
IN_WORDS = "without a fused penalty, a large program starts from an interior point"


class CoupledSolver:
    def __init__(self, sample: Sample, shared: Bools, noncrossing: bool) -> None:
        self._sample = replace(sample, X=np.require(sample.X, np.float64, ["C", "W"]))
        self._shared, self._noncrossing = shared, noncrossing
        self._key: tuple[object, ...] = ()

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        try:
            return self.solve_elastic(taus, costs, None, 0.0, bounds)
        except (Stalled, Unbounded):
            return replace(self._highs.solve(taus, costs, bounds), fallbacks=len(taus))

    def solve_elastic(
        self, taus: Floats, costs: Costs, curvature: Floats | None, l2_weight: float, bounds: Bounds
    ) -> Solution:
        """With `l2_weight * curvature_j * b_j^2 / 2` added at each level; `curvature` is fixed."""
        if self._is_new(taus.tobytes()):
            program = coupled_program(
                self._sample, taus, self._shared, self._noncrossing, curvature
            )
            self._solver = ActiveSetSolver(program)
        solver, n = self._solver, len(self._sample.y)
        program = solver.program
        program.set_boxes(*bounds.boxes(self._sample, taus))
        program.set_cost(
            n * program.stack.pooled(np.array([costs.at(k) for k in range(len(taus))]))
        )
        program.l2_weight = n * l2_weight
        guess = partial(self._likely, taus, costs, bounds) if program.cost.any() else None
        return solution_of(program, joint_optimum(solver, self._shared, guess))

    def _likely(self, taus: Floats, costs: Costs, bounds: Bounds) -> Bools:
        """The variables that separate fits use."""
        apart = SimplexSolver(self._sample, settle=False).solve(taus, costs, bounds)
        sizes = np.zeros((len(taus), len(self._shared)))
        sizes[: apart.n_levels, apart.columns] = np.abs(apart.values)
        return self._solver.program.stack.pooled(sizes) > 0

    def solve_fused(
        self,
        taus: Floats,
        fusion: Fusion,
        bounds: Bounds = CHECK_LOSS,
        *,
        lambda_: float | None = None,
        budget: float | None = None,
    ) -> tuple[Solution, float, float]:
        """See `FusedSolver`. The solver stays warm while `fusion` and `bounds` stay."""
        check_one_setting(lambda_, budget)
        n, coupling = len(self._sample.y), (self._shared, self._noncrossing)
        if self._is_new(taus.tobytes(), fusion, budget is None, id(bounds)):
            program, self._budget_weight = fused_program(
                self._sample, taus, *coupling, fusion, lambda_ is None
            )
            program.set_boxes(*bounds.boxes(self._sample, taus))
            counted = self._budget_weight[: -1 if lambda_ is None else None]
            self._typical = float(np.median(counted[counted > 0])) if counted.any() else 1.0
            counted /= self._typical
            self._solver = ActiveSetSolver(program, _MOST_FUSED)
        program = self._solver.program
        if lambda_ is not None:
            links = program.stack.first_link + np.flatnonzero(self._budget_weight)
            cost = n * lambda_ * self._typical * self._budget_weight[self._budget_weight > 0]
            program.high[links] = np.minimum(cost, program.ceiling)
            program.low[links] = -program.high[links]
        elif budget is not None:
            program.budget_weight, program.budget = self._budget_weight, budget / self._typical
        try:
            optimum = self._solver.solve()
        except (Stalled, Unbounded, TooManyVariables) as cause:
            solution, lambda_, used = self._highs.solve_fused(
                taus, fusion, bounds, lambda_=lambda_, budget=budget
            )
            fallbacks = 0 if isinstance(cause, TooManyVariables) else len(taus)
            return replace(solution, fallbacks=fallbacks), lambda_, used
        solution = solution_of(program, optimum)
        multiplier = optimum.multiplier / (n * self._typical) if lambda_ is None else lambda_
        return solution, multiplier, fusion.value(solution.dense(len(self._shared)))

    def _is_new(self, *program: object) -> bool:
        new, self._key = program != self._key, program
        return new

    @cached_property
    def _highs(self) -> JointSolver:
        from qdsl.solvers.joint import JointSolver

        return JointSolver(self._sample, self._shared, self._noncrossing)


def solution_of(program: StackedProgram, optimum: Optimum) -> Solution:
    stack = program.stack
    values = stack.coefficients(optimum.values)
    columns = np.flatnonzero(values.any(axis=0))
    values = snap_ties(values[:, columns], program.size)
    used = values.any(axis=0)
    on_fit = np.abs(stack.blocks(optimum.residuals)[stack.levels]) <= 1e-8 * program.size
    # Tied rows may lie on the fit as well, but each coefficient is pinned by only one.
    on_fit &= program.weights > 0
    interpolated = np.minimum(on_fit.sum(axis=1), (values != 0).sum(axis=1))
    loss = optimum.losses / len(stack.X)
    return Solution(columns[used], values[:, used], loss, interpolated, optimum.gap)
