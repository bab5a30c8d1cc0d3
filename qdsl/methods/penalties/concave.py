"""SCAD and MCP by local linear approximation (Sherwood and Wang 2016)."""

from __future__ import annotations

from typing import Literal

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.penalties import Concave
from qdsl.methods.penalties.method import Method
from qdsl.methods.penalties.shrinkage import Shrinkage
from qdsl.methods.problem import Problem
from qdsl.methods.task import Task
from qdsl.solvers.program import Solution

DEFAULT_A = {"scad": 3.7, "mcp": 3.0}


def slope(shape: Literal["scad", "mcp"], sizes: Floats, threshold: Floats, a: float) -> Floats:
    """The penalty's derivative at `sizes`, over its derivative at zero."""
    relative = sizes / np.maximum(threshold, 1e-300)
    falling = (a - relative) / (a - 1) if shape == "scad" else 1 - relative / a
    return np.clip(falling, 0.0, 1.0)


def _area(shape: Literal["scad", "mcp"], sizes: Floats, threshold: Floats, a: float) -> Floats:
    """The integral of `slope` from zero to `sizes`."""
    flat = np.minimum(sizes, threshold if shape == "scad" else 0.0)
    end = np.minimum(sizes, a * threshold)
    return flat + (end - flat) * (1 + slope(shape, end, threshold, a)) / 2


class ConcaveShrinkage(Shrinkage):
    """The penalty is `scale * p_lambda(size / scale)`."""

    reweights = True

    def __init__(self, task: Task, columns: Ints, penalty: Concave) -> None:
        super().__init__(task, columns)
        self._penalty, self._a = penalty, penalty.a or DEFAULT_A[penalty.shape]
        self.second_start = penalty.init == "both"

    def weights(self, lambda_: Floats, last: Solution | None) -> Floats:
        if last is None:
            return super().weights(lambda_, last)
        used, sizes = self._pooled(last)
        weights = np.ones((len(sizes), len(self.columns)))
        weights[:, used] = slope(self._penalty.shape, sizes, lambda_[used] * self.scale, self._a)
        return weights

    def value(self, lambda_: Floats, solution: Solution) -> float:
        levels, (used, sizes) = self.task.levels, self._pooled(solution)
        areas = lambda_[used] * _area(
            self._penalty.shape, sizes, lambda_[used] * self.scale, self._a
        )
        if self._penalty.pooling == "pointwise":
            return float(areas.sum(axis=1) @ self.profile)
        return float(areas.sum()) * (len(levels) if levels.continuous else 1)

    def _pooled(self, solution: Solution) -> tuple[Ints, Floats]:
        """What the penalty is a function of: `sizes`, at each level or pooled over them."""
        levels, (used, sizes) = self.task.levels, self.sizes(solution)
        if self._penalty.pooling == "pointwise":
            return used, sizes
        pool = np.mean if levels.continuous else np.sum
        return used, pool(self.pooled_levels(sizes * self.profile[:, None]), axis=0, keepdims=True)


class ConcaveMethod(Method[Concave]):
    node = Concave
    tuning = "qbic"
    objective = "+ sum_j p_lambda(|b_j|)"
    convex = False

    def lowered(self, task: Task, columns: Ints) -> Shrinkage:
        return ConcaveShrinkage(task, columns, self.penalty)

    def stages(self, problem: Problem) -> list[str]:
        return [f"local linear approximation of {self.penalty}: weighted lassos in rounds"]
