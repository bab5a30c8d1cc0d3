"""Solving an objective with the engine that its parts call for."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.groups import group_of
from qdsl.methods.survival.coupling import Solve
from qdsl.methods.task import Task
from qdsl.solvers.bounds import Bounds, Solver
from qdsl.solvers.objective import Objective
from qdsl.solvers.program import Costs, Solution

if TYPE_CHECKING:
    from qdsl.solvers.norms import NormSolver
    from qdsl.solvers.stacked.quadratic import ElasticNetSolver


class Engine:
    """Bound to a task on the objectives' columns. Each solver starts from where it last ended."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._squares: tuple[Floats, ElasticNetSolver] | None = None

    def solve(self, objective: Objective) -> Solution:
        task, costs, curvature = self._task, objective.costs, objective.curvature
        assert costs is not None
        solve: Solve = partial(self._nonlinear, objective)
        if not _has_norms(costs, objective.groups) and (curvature is None or not curvature.any()):
            solve = self._linear.solve
        elif task.in_two_stages:
            solve = task.two_stages(partial(self._apart._nonlinear, objective), solve).solve
        return solve(task.levels.taus, costs, task.bounds).among(objective.columns)

    def _nonlinear(
        self, objective: Objective, taus: Floats, costs: Costs, bounds: Bounds
    ) -> Solution:
        curvature = objective.curvature
        curvature = np.zeros(len(objective.columns)) if curvature is None else curvature
        if _has_norms(costs, objective.groups) or not curvature.any():
            return self._norms.solve(taus, costs, curvature, bounds)
        solver = self._quadratic(costs, curvature / curvature.max())
        return solver.solve(taus, costs, float(curvature.max()), bounds)

    @cached_property
    def _apart(self) -> Engine:
        return Engine(self._task.apart())

    @cached_property
    def _linear(self) -> Solver:
        return self._task.solver()

    @cached_property
    def _norms(self) -> NormSolver:
        from qdsl.solvers.norms import NormSolver

        problem = self._task.problem
        groups = group_of(problem)
        assert groups is not None
        return NormSolver(problem.sample, groups, problem.shared, problem.free)

    def _quadratic(self, costs: Costs, shape: Floats) -> ElasticNetSolver:
        """The last one, if the curvature has changed by a common factor alone."""
        from qdsl.solvers.stacked.quadratic import ElasticNetSolver

        if self._squares is None or not np.allclose(shape, self._squares[0], rtol=1e-13, atol=0):
            problem = self._task.problem
            # A weight of zero on a column without curvature may be gone in the next round.
            has_cost = problem.penalised & (costs.by_column.any(axis=0) | (shape == 0))
            coupling = problem.shared, self._task.noncrossing
            solver = ElasticNetSolver(problem.sample, has_cost * 1.0, shape, *coupling)
            self._squares = shape, solver
        return self._squares[1]


def _has_norms(costs: Costs, groups: Ints | None) -> bool:
    """A group that is free, or forced to zero, is like so many single columns."""
    if groups is None:
        return False
    own = costs.by_column[:, np.bincount(groups)[groups] > 1]
    return bool(((own > 0) & (own < np.inf)).any())


def weighted_lasso(task: Task, lambdas: Floats) -> Solution:
    """With a lambda for each level, the problem's groups, and its weights against their median."""
    problem, by_column = task.problem, task.problem.penalised * task.problem.unit
    if problem.composition is not None and problem.n_candidates:
        weights = problem.composition.weights
        by_column = by_column * weights / np.median(weights[problem.penalised])
    costs = Costs(np.atleast_2d(by_column), lambdas)
    return Engine(task).solve(Objective(np.arange(problem.p), costs, groups=group_of(problem)))
