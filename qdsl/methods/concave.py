"""SCAD and MCP by local linear approximation (Sherwood and Wang 2016)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.penalties import Concave
from qdsl.methods.first_stage import noise_scale
from qdsl.methods.lasso import LassoPath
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


def sizes_at_all_levels(task: Task, solution: Solution) -> Floats:
    """|b| as the penalty sees it, (K, m); unidentified levels repeat the last identified one."""
    sizes = np.abs(solution.values) * task.problem.unit[solution.columns]
    missing = len(task.levels) - len(sizes)
    if missing == 0:
        return sizes
    return np.pad(sizes, ((0, missing), (0, 0)), "edge" if len(sizes) else "constant")


class ConcavePath(LassoPath):
    def __init__(self, task: Task, penalty: Concave) -> None:
        super().__init__(task)
        self._penalty, self.scale = penalty, noise_scale(task)
        # The first round is the plain lasso, whose own path is the best start for it.
        self._lasso = LassoPath(task)

    def rounds(self, lambda_: float) -> Iterator[tuple[Solution, Floats]]:
        """Each round's solution and the weights it leads to, from zero until they repeat."""
        solution = self._lasso.fit(lambda_).solution
        seen = {super().weights(lambda_).tobytes()}
        for _ in range(_MOST_ROUNDS):
            weights = self._weights_after(solution, lambda_)
            yield solution, weights
            if (weights == 1).all() or weights.tobytes() in seen:
                return
            seen.add(weights.tobytes())
            previous, solution = solution, self._solve(self._costs(lambda_, weights))
            if self._change(previous, solution) < _TOLERANCE * self.scale:
                yield solution, weights
                return

    def fit(self, setting: float) -> Candidate:
        solutions = [solution for solution, _ in self.rounds(setting)]
        last = replace(
            solutions[-1],
            gap=max(solution.gap for solution in solutions),
            fallbacks=sum(solution.fallbacks for solution in solutions),
        )
        return Candidate(setting, last, details={"rounds": len(solutions)})

    def weights(self, lambda_: float) -> Floats:
        if np.isinf(lambda_):
            return super().weights(lambda_)
        *_, (_, weights) = self.rounds(lambda_)
        return weights

    def _weights_after(self, solution: Solution, lambda_: float) -> Floats:
        penalty, levels = self._penalty, self._task.levels
        sizes = sizes_at_all_levels(self._task, solution)
        if penalty.pooling == "group":
            pool = np.mean if levels.continuous else np.sum
            sizes = pool(sizes[levels.reported], axis=0, keepdims=True)
        sizes = sizes * self._task.problem.penalised[solution.columns]
        weights = np.ones((len(sizes), len(self.columns)))
        a = penalty.a or DEFAULT_A[penalty.shape]
        weights[:, solution.columns] = slope(penalty.shape, sizes, lambda_ * self.scale, a)
        return weights

    def _change(self, before: Solution, after: Solution) -> float:
        if before.n_levels != after.n_levels or not np.array_equal(before.columns, after.columns):
            return np.inf
        return float((np.abs(after.values - before.values) @ self._unit[after.columns]).sum())
