"""Solving an objective with the engine that its parts call for."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.task import Task
from qdsl.solvers.objective import Objective
from qdsl.solvers.program import Costs, Solution, Solver

if TYPE_CHECKING:
    from qdsl.solvers.stacked.quadratic import ElasticNetSolver


class Engine:
    """Bound to a task on the objectives' columns. Each solver starts from where it last ended."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._squares: tuple[Floats, ElasticNetSolver] | None = None

    def solve(self, objective: Objective) -> Solution:
        task, costs, curvature = self._task, objective.costs, objective.curvature
        assert costs is not None
        if curvature is None or not curvature.any():
            solution = self._linear.solve(task.levels.taus, costs, task.bounds)
        else:
            solver = self._quadratic(costs, curvature / curvature.max())
            solution = solver.solve(task.levels.taus, costs, float(curvature.max()), task.bounds)
        return solution.among(objective.columns)

    @cached_property
    def _linear(self) -> Solver:
        return self._task.solver()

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
