"""The default solver for levels that shared slopes, non-crossing or fusion tie together."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.solvers.fusion import Fusion, check_one_setting
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.simplex import SimplexSolver
from qdsl.solvers.stacked.objective import Crowded, Optimum, Stalled, Terms, Unbounded
from qdsl.solvers.stacked.posing import coupled_terms, fused_terms
from qdsl.solvers.stacked.route import joint_optimum
from qdsl.solvers.stacked.walk import Walk
from qdsl.solvers.vertex import require_plain, snap_ties

if TYPE_CHECKING:
    from qdsl.solvers.joint import JointSolver

_MOST_FUSED = 3000  # variables beyond which HiGHS's sparse factors beat a dense tableau
IN_WORDS = "without a fused penalty, a large program starts from an interior point"


class CoupledSolver:
    def __init__(self, sample: Sample, shared: Bools, noncrossing: bool) -> None:
        require_plain(sample)
        self._sample = replace(sample, X=np.require(sample.X, np.float64, ["C", "W"]))
        self._shared, self._noncrossing = shared, noncrossing
        self._posed: tuple[object, ...] = ()

    def solve(self, taus: Floats, costs: Costs, hazard: Floats | None = None) -> Solution:
        try:
            return self.solve_elastic(taus, costs, None, 0.0)
        except (Stalled, Unbounded):
            return replace(self._highs.solve(taus, costs), fallbacks=len(taus))

    def solve_elastic(
        self, taus: Floats, costs: Costs, curvature: Floats | None, stiffness: float
    ) -> Solution:
        """With `stiffness * curvature_j * b_j^2 / 2` added at each level; `curvature` is fixed."""
        if self._is_new(taus.tobytes()):
            terms = coupled_terms(self._sample, taus, self._shared, self._noncrossing, curvature)
            self._walk = Walk(terms)
        walk, n = self._walk, len(self._sample.y)
        terms = walk.terms
        terms.set_cost(n * terms.stack.pooled(np.array([costs.at(k) for k in range(len(taus))])))
        terms.stiffness = n * stiffness
        guess = partial(self._likely, taus, costs) if terms.cost.any() else None
        return solution_of(terms, joint_optimum(walk, self._shared, guess))

    def _likely(self, taus: Floats, costs: Costs) -> Bools:
        """The variables that separate fits use."""
        apart = SimplexSolver(self._sample, settle=False).solve(taus, costs)
        return self._walk.terms.stack.pooled(np.abs(apart.dense(len(self._shared)))) > 0

    def solve_fused(
        self,
        taus: Floats,
        fusion: Fusion,
        *,
        lambda_: float | None = None,
        budget: float | None = None,
    ) -> tuple[Solution, float, float]:
        """See `FusedSolver`. The walk goes on while `fusion` is the same object."""
        check_one_setting(lambda_, budget)
        n, coupling = len(self._sample.y), (self._shared, self._noncrossing)
        if self._is_new(taus.tobytes(), fusion, budget is None):
            terms, self._share = fused_terms(self._sample, taus, *coupling, fusion, lambda_ is None)
            counted = self._share[: -1 if lambda_ is None else None]
            self._typical = float(np.median(counted[counted > 0])) if counted.any() else 1.0
            counted /= self._typical
            self._walk = Walk(terms, _MOST_FUSED)
        terms = self._walk.terms
        if lambda_ is not None:
            links = terms.stack.first_link + np.flatnonzero(self._share)
            cost = n * lambda_ * self._typical * self._share[self._share > 0]
            terms.high[links] = np.minimum(cost, terms.ceiling)
            terms.low[links] = -terms.high[links]
        elif budget is not None:
            terms.share, terms.budget = self._share, budget / self._typical
        try:
            optimum = self._walk.solve()
        except (Stalled, Unbounded, Crowded) as cause:
            solution, lambda_, used = self._highs.solve_fused(
                taus, fusion, lambda_=lambda_, budget=budget
            )
            fallbacks = 0 if isinstance(cause, Crowded) else len(taus)
            return replace(solution, fallbacks=fallbacks), lambda_, used
        solution = solution_of(terms, optimum)
        multiplier = optimum.multiplier / (n * self._typical) if lambda_ is None else lambda_
        return solution, multiplier, fusion.value(solution.dense(len(self._shared)))

    def _is_new(self, *program: object) -> bool:
        new, self._posed = program != self._posed, program
        return new

    @cached_property
    def _highs(self) -> JointSolver:
        from qdsl.solvers.joint import JointSolver

        return JointSolver(self._sample, self._shared, self._noncrossing)


def solution_of(terms: Terms, optimum: Optimum) -> Solution:
    stack = terms.stack
    values = stack.coefficients(optimum.values)
    columns = np.flatnonzero(values.any(axis=0))
    values = snap_ties(values[:, columns], terms.size)
    used = values.any(axis=0)
    on_fit = np.abs(stack.blocks(optimum.residuals)[stack.levels]) <= 1e-8 * terms.size
    # Tied rows may lie on the fit as well, but each coefficient is pinned by only one.
    on_fit &= terms.weights > 0
    interpolated = np.minimum(on_fit.sum(axis=1), (values != 0).sum(axis=1))
    loss = optimum.losses / len(stack.X)
    return Solution(columns[used], values[:, used], loss, interpolated, optimum.gap)
