"""SCAD and MCP by local linear approximation (Sherwood and Wang 2016)."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.penalties import Concave
from qdsl.methods.penalties.first_stage import first_stage, noise_scale
from qdsl.methods.penalties.lasso import LassoPath
from qdsl.methods.penalties.method import Method
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.program import Solution

DEFAULT_A = {"scad": 3.7, "mcp": 3.0}
_TOLERANCE = 1e-7
_MOST_ROUNDS = 200


def slope(shape: Literal["scad", "mcp"], sizes: Floats, threshold: float, a: float) -> Floats:
    """The penalty's derivative at `sizes`, over its derivative at zero."""
    relative = sizes / max(threshold, 1e-300)
    falling = (a - relative) / (a - 1) if shape == "scad" else 1 - relative / a
    return np.clip(falling, 0.0, 1.0)


def _area(shape: Literal["scad", "mcp"], sizes: Floats, threshold: float, a: float) -> Floats:
    """The integral of `slope` from zero to `sizes`."""
    flat = np.minimum(sizes, threshold if shape == "scad" else 0.0)
    end = np.minimum(sizes, a * threshold)
    return flat + (end - flat) * (1 + slope(shape, end, threshold, a)) / 2


def sizes_at_all_levels(task: Task, solution: Solution) -> Floats:
    """|b| as the penalty sees it, (K, m); unidentified levels repeat the last identified one."""
    sizes = np.abs(solution.values) * task.problem.unit[solution.columns]
    missing = len(task.levels) - len(sizes)
    if missing == 0:
        return sizes
    return np.pad(sizes, ((0, missing), (0, 0)), "edge" if len(sizes) else "constant")


class ConcavePath(LassoPath):
    """The objective has local minima, so each lambda keeps the better of two descents.

    One starts from zero, as published, and one from the first-stage lasso. A censored fit has no
    single objective to judge by, and starts from zero alone.
    """

    def __init__(self, task: Task, penalty: Concave) -> None:
        super().__init__(task)
        self._penalty, self._a = penalty, penalty.a or DEFAULT_A[penalty.shape]
        self.scale = noise_scale(task)
        # The first round from zero is the plain lasso, whose own path is the best start for it.
        self._lasso = LassoPath(task)
        self._second_start = None if task.problem.censored else first_stage(task)

    def settings(self) -> Floats:
        settings = self._lasso.settings()
        # The second start can hold on to large slopes at a lambda that empties the lasso.
        while settings[0] > 0 and len(self._task.support(self.fit(settings[0]).solution)):
            settings = np.insert(settings, 0, 1.25 * settings[0])
        return settings

    def fit(self, setting: float) -> Candidate:
        solutions = self._best_descent(setting)
        last = replace(
            solutions[-1],
            gap=max(solution.gap for solution in solutions),
            fallbacks=sum(solution.fallbacks for solution in solutions),
        )
        details = {"iterations": len(solutions), "converged": len(solutions) < _MOST_ROUNDS}
        return Candidate(setting, last, details=details)

    def weights(self, lambda_: float) -> Floats:
        return self._weights_after(self._best_descent(lambda_)[-1], lambda_)

    def descents(self, lambda_: float) -> list[list[Solution]]:
        """The solution after each round, for each start."""
        lasso = self._lasso.fit(lambda_).solution
        descents = [self._rounds([lasso], self._weights_after(lasso, lambda_), lambda_)]
        if self._second_start is not None:
            weights = self._weights_after(self._second_start, lambda_)
            descents.append(self._rounds([], weights, lambda_))
        return descents

    def objective(self, solution: Solution, lambda_: float) -> float:
        """Summed over the levels; the penalty is `scale * p_lambda(size / scale)`."""
        levels, threshold = self._task.levels, lambda_ * self.scale
        areas = _area(self._penalty.shape, self._sizes(solution), threshold, self._a).sum(axis=1)
        if self._penalty.pooling == "pointwise":
            return float(solution.loss.sum() + lambda_ * areas @ self._profile)
        repeats = len(levels) if levels.continuous else 1
        return float(solution.loss.sum() + lambda_ * repeats * areas[0])

    def _best_descent(self, lambda_: float) -> list[Solution]:
        best, *others = self.descents(lambda_)
        for other in others:
            if self.objective(other[-1], lambda_) < (1 - 1e-9) * self.objective(best[-1], lambda_):
                best = other
        return best

    def _rounds(self, solutions: list[Solution], weights: Floats, lambda_: float) -> list[Solution]:
        """Weighted lassos until the coefficients rest or the weights repeat."""
        seen = {np.ones_like(weights).tobytes()} if solutions else set()
        while (key := weights.tobytes()) not in seen and len(solutions) < _MOST_ROUNDS:
            seen.add(key)
            solutions.append(self._solve(self._costs(lambda_, weights)))
            if len(solutions) > 1 and self._change(*solutions[-2:]) < _TOLERANCE * self.scale:
                break
            weights = self._weights_after(solutions[-1], lambda_)
        return solutions

    def _sizes(self, solution: Solution) -> Floats:
        """What the penalty is a function of: per level, or pooled over them."""
        levels = self._task.levels
        sizes = sizes_at_all_levels(self._task, solution)
        sizes = sizes * self._task.problem.penalised[solution.columns]
        if self._penalty.pooling == "pointwise":
            return sizes
        pool = np.mean if levels.continuous else np.sum
        return pool((sizes * self._profile[:, None])[levels.reported], axis=0, keepdims=True)

    def _weights_after(self, solution: Solution, lambda_: float) -> Floats:
        slopes = slope(self._penalty.shape, self._sizes(solution), lambda_ * self.scale, self._a)
        weights = np.ones((len(slopes), len(self.columns)))
        weights[:, solution.columns] = slopes
        return weights

    def _change(self, before: Solution, after: Solution) -> float:
        if before.n_levels != after.n_levels or not np.array_equal(before.columns, after.columns):
            return np.inf
        return float((np.abs(after.values - before.values) @ self._unit[after.columns]).sum())


class ConcaveMethod(Method[Concave]):
    node = Concave
    tuning = "qbic"
    objective = "+ sum_j p_lambda(|b_j|)"
    convex = False

    def path(self, task: Task, procedure: Procedure) -> ConcavePath:
        return ConcavePath(task, self.penalty)

    def stages(self, problem: Problem) -> list[str]:
        return [f"local linear approximation of {self.penalty}: weighted lassos in rounds"]
