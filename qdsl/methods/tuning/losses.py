"""The losses of a path's candidates, on the levels where they are compared."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.scoring import ROUNDED, check_loss, outlier_limit
from qdsl.methods.task import Task
from qdsl.solvers.program import Solution
from qdsl.solvers.vertex import response_size


class Losses:
    """Judges on the reported ones of the first `reach` levels."""

    def __init__(self, task: Task, reach: int) -> None:
        sample = task.problem.sample
        self.task, self.reach = task, reach
        self.levels = task.levels.reported_among(reach)
        self.taus = task.levels.taus[self.levels]
        self._scorer = task.problem.scorer
        # Exact fits tie at this floor, so the smallest of them wins.
        self._floor = 1e-10 * response_size(sample)

    def of(self, solution: Solution) -> Floats:
        """The check loss at each level; a censored fit's own depends on its hazard."""
        levels = self.levels[self.levels < solution.n_levels]
        if solution.hazard is None:
            return solution.loss[levels]
        fitted = solution.fitted(self.task.problem.sample.X)[levels]
        return self._scorer.loss(fitted, self.task.levels.taus[levels])

    def mean(self, solution: Solution) -> float:
        losses = self.of(solution)
        return float(losses.mean()) if len(losses) else np.nan

    def is_exact(self, solution: Solution) -> bool:
        """Whether a model that is too small to interpolate leaves only the data's rounding."""
        is_small = 2 * len(solution.columns) < self.task.problem.n
        return is_small and self.mean(solution) < ROUNDED * response_size(self.task.problem.sample)

    def positive(self, solution: Solution) -> Floats:
        return np.maximum(self.of(solution), self._floor)

    def without_outliers(self, solution: Solution) -> Floats:
        sample, loss, limit = self.task.problem.sample, solution.loss, self._outlier_limit
        if np.isfinite(limit):
            residuals = np.clip(sample.y - solution.fitted(sample.X), -limit, limit)
            loss = check_loss(residuals, self.taus) @ sample.weights / len(sample.y)
        return np.maximum(loss, self._floor)

    @cached_property
    def _outlier_limit(self) -> float:
        return outlier_limit(self.task.problem.sample, self.taus)
