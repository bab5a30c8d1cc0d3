"""The programs of `Solver` with a squared term on the coefficients."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.errors import QdslError
from qdsl.solvers.conditioning import twin_of
from qdsl.solvers.hazard import TIE_TOLERANCE, hazard_between, share_at_risk
from qdsl.solvers.program import Costs, Sample, Solution, stack
from qdsl.solvers.stacked.coupled import CoupledSolver, solution_of
from qdsl.solvers.stacked.objective import Optimum, Stalled, Terms, Unbounded
from qdsl.solvers.stacked.route import lone_optimum
from qdsl.solvers.stacked.stack import Stack
from qdsl.solvers.stacked.walk import Walk

_FEW_LEVELS = 9  # up to so many each have a walk of their own; more are close enough to share one


class ElasticSolver:
    """Adds `lambda_ * sum_j cost_j |b_j| + stiffness * sum_j curvature_j b_j^2 / 2` to the loss."""

    def __init__(
        self, sample: Sample, cost: Floats, curvature: Floats, shared: Bools, noncrossing: bool
    ) -> None:
        free = np.flatnonzero((cost == 0) & (curvature == 0))
        self._twin = twin_of(sample, free[shared[free].argsort(kind="stable")])
        sample = sample if self._twin is None else self._twin.sample
        X = np.require(sample.X, np.float64, ["C", "W"])
        self._typical = float(np.median(curvature[curvature > 0])) if curvature.any() else 1.0
        curvature = curvature / self._typical
        turned = (cost == 0) & (curvature > 0) & ~shared
        self._turn = _Turn(X, curvature, turned) if turned.sum() > len(X) else None
        if self._turn is not None:
            X, cost, shared = self._turn.X, self._turn.cut(cost, 0), self._turn.cut(shared, False)
            curvature = self._turn.cut(curvature, 1.0)
        sample = self._sample = replace(sample, X=X)
        self._cost, self._curvature = cost, curvature
        coupled = noncrossing or shared.any()
        self._coupled = CoupledSolver(sample, shared, noncrossing) if coupled else None
        self._stack = Stack.of(self._sample.X, np.zeros((0, len(shared)), bool))
        self._walks: dict[int, Walk] = {}
        self._downwards = True

    def solve(
        self, taus: Floats, lambda_: float, stiffness: float, hazard: Floats | None = None
    ) -> Solution:
        """See `Solver.solve`."""
        costs = Costs.of(lambda_ * self._cost, len(taus))
        solution = self._solve(taus, costs, stiffness * self._typical, hazard)
        solution = solution if self._turn is None else self._turn.restore(solution)
        return solution if self._twin is None else self._twin.restore(solution)

    def _solve(
        self, taus: Floats, costs: Costs, stiffness: float, hazard: Floats | None
    ) -> Solution:
        try:
            if self._coupled is not None:
                return self._coupled.solve_elastic(taus, costs, self._curvature, stiffness)
            if hazard is not None:
                return self._censored(taus, costs, stiffness, hazard)
            return self._plain(taus, costs, stiffness)
        except (Stalled, Unbounded):
            raise QdslError(
                "the quadratic program could not be solved to a certificate",
                hint="look for extreme values and for columns that nearly repeat one another",
            ) from None

    def _plain(self, taus: Floats, costs: Costs, stiffness: float) -> Solution:
        weights, solutions = self._sample.weights, {}
        self._downwards = not self._downwards  # back from where the last sweep ended
        for k in range(len(taus))[:: -1 if self._downwards else 1]:
            walk, high = self._walk(k if len(taus) <= _FEW_LEVELS else 0), weights * taus[k]
            optimum = self._optimum(walk, high - weights, high, costs.at(k), stiffness)
            solutions[k] = solution_of(walk.terms, optimum)
        return stack([solutions[k] for k in range(len(taus))]) if len(taus) != 1 else solutions[0]

    def _censored(self, taus: Floats, costs: Costs, stiffness: float, hazard: Floats) -> Solution:
        """Up to the first level that is unbounded."""
        weights, event, n = self._sample.weights, self._sample.event, len(self._sample.y)
        hazards, at_risk = np.broadcast_to(hazard, (len(taus), n)).copy(), np.zeros((len(taus), n))
        walk, solutions = self._walk(0), list[Solution]()
        for k, tau in enumerate(taus):
            if hazard.ndim == 1 and k > 0:
                hazards[k] = hazards[k - 1] + at_risk[k - 1] * hazard_between(taus[k - 1], tau)
            low, high = weights * (hazards[k] - event), weights * hazards[k]
            try:
                optimum = self._optimum(walk, low, high, costs.at(k), stiffness)
            except Unbounded:
                break
            tie = TIE_TOLERANCE * walk.terms.size
            at_risk[k] = share_at_risk(optimum.residuals[:n], optimum.dual[:n], low, high, tie)
            solutions.append(solution_of(walk.terms, optimum))
        reach = len(solutions)
        solution = stack(solutions)
        return replace(solution, hazard=hazards[:reach], at_risk=at_risk[:reach])

    def _walk(self, index: int) -> Walk:
        if index not in self._walks:
            self._walks[index] = Walk(Terms.of(self._stack, self._sample, self._curvature))
        return self._walks[index]

    def _optimum(
        self, walk: Walk, low: Floats, high: Floats, cost: Floats, stiffness: float
    ) -> Optimum:
        walk.terms.set_boxes(low, high)
        walk.terms.set_cost(len(low) * cost)
        walk.terms.stiffness = len(low) * stiffness
        return lone_optimum(walk)


class _Turn:
    """Ridge slopes lie in the span of the rows, so n columns stand in for any number."""

    def __init__(self, X: Floats, curvature: Floats, turned: Bools) -> None:
        self._turned, roots = turned, np.sqrt(curvature[turned])
        span, triangle = np.linalg.qr((X[:, turned] / roots).T)
        self._back, self.X = span.T / roots, np.ascontiguousarray(np.c_[X[:, ~turned], triangle.T])

    def cut(self, by_column: Any, value: float) -> Any:
        """The entries for the new columns, with `value` for the stand-ins."""
        return np.append(by_column[~self._turned], np.full(len(self.X), value))

    def restore(self, solution: Solution) -> Solution:
        own, count = solution.dense(self.X.shape[1]), self.X.shape[1] - len(self.X)
        values = np.empty((len(own), len(self._turned)))
        values[:, ~self._turned] = own[:, :count]
        values[:, self._turned] = own[:, count:] @ self._back
        columns = np.flatnonzero(values.any(axis=0))
        return replace(solution, columns=columns, values=values[:, columns])
