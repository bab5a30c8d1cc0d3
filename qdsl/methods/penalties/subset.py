"""Qu, Hao and Sun's sparse composite quantile regression: the best columns of each number."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.model import Model
from qdsl.ir.options import Options
from qdsl.ir.penalties import L0
from qdsl.methods.groups import group_of
from qdsl.methods.penalties.first_stage import first_stage, noise_scale
from qdsl.methods.penalties.held_bounds import Held
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.penalties.path import Path, Setting
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.bounds import CHECK_LOSS
from qdsl.solvers.smoothing import SmoothedLoss
from qdsl.solvers.thresholding import Descent, HardThresholding
from qdsl.solvers.vertex import describe

_BANDWIDTH_FACTOR = 1.9


class SubsetPath(Path):
    """Each size starts from a fixed smaller one, so the order of the calls changes nothing."""

    def __init__(self, task: Task, penalty: L0) -> None:
        problem = task.problem
        self._task, self._penalty, self.columns = task, penalty, np.arange(problem.p)
        self._largest = max(0, min(problem.n_candidates, problem.n - len(problem.free) - 1))
        if (groups := group_of(problem)) is not None:  # then a size counts groups
            widths = np.sort(np.unique(groups[problem.penalised], return_counts=True)[1])[::-1]
            self._largest = int(np.cumsum(widths).searchsorted(self._largest, "right"))
        bandwidth = penalty.bandwidth or _BANDWIDTH_FACTOR * problem.n ** (-1 / 3)
        self.bandwidth = bandwidth * noise_scale(task)
        held = Held.of(task, first_stage(task)).task if problem.censored else task
        loss = SmoothedLoss(problem.sample, held.levels.taus, self.bandwidth, held.bounds)
        self._solver = HardThresholding(
            loss, problem.penalised, problem.shared, problem.unit, groups
        )
        columns, values = _empty_fit(held)
        start = self._solver.start(columns, values)
        if np.array_equal(
            values @ problem.sample.X[:, columns].T, [problem.sample.y] * len(values)
        ):
            # Nothing is left to explain, and smoothing would only blur the answer.
            self._largest, self._descents = 0, {0: replace(start, converged=True)}
        else:
            self._descents = {0: self._solver.descend(start, 0)}

    def values(self, multipliers: tuple[float, ...] = (1.0,)) -> Floats:
        size, max_size = self._penalty.size, self._penalty.max_size
        if size is not None:
            return np.array([min(size, self._largest)], float)
        if max_size is None:
            max_size = _default_max_size(self._task.problem)
        return np.arange(min(max_size, self._largest) + 1.0)

    def fit(self, setting: Setting) -> Candidate:
        descent, problem = self.descent(int(setting.value)), self._task.problem
        details = {"converged": float(descent.converged), "iterations": float(descent.iterations)}
        if problem.censored:  # the search held the lasso's bounds, and these columns have their own
            return Candidate(np.nan, self._task.refit(descent.columns), details=details)
        sample = problem.sample.take_columns(descent.columns)
        boxes = CHECK_LOSS.boxes(sample, self._task.levels.taus)
        solution = describe(sample, descent.values, *boxes, gap=np.nan)
        return Candidate(np.nan, solution.among(descent.columns), details=details)

    def descent(self, size: int) -> Descent:
        size = min(size, self._largest)
        if size not in self._descents:
            one_by_one = _default_max_size(self._task.problem)
            smaller = size - 1 if size <= one_by_one else max(one_by_one, 2 * size // 3)
            self._descents[size] = self._solver.descend(self.descent(smaller), size)
        return self._descents[size]


def _default_max_size(problem: Problem) -> int:
    n = problem.n
    return max(0, min(int(n**0.2 * np.log(n)), (n - len(problem.free)) // 2))


def _empty_fit(task: Task) -> tuple[Ints, Floats]:
    """The columns and values of the exact fit on the free columns."""
    free = task.problem.free
    if len(free) == 0:
        return free, np.zeros((len(task.levels), 0))
    empty = task.refit(free)
    return empty.columns, empty.values


class SubsetMethod(Method[L0]):
    node = L0
    tuning = "ebic"
    objective = "subject to at most `size` nonzero columns"
    parts = frozenset({"count"})
    convex = False

    def path(self, task: Task, procedure: Procedure) -> SubsetPath:
        return SubsetPath(task, self.penalty)

    def given(self, options: Options) -> float | None:
        return None if self.penalty.size is None else float(self.penalty.size)

    def grows_by_one(self) -> bool:
        return self.penalty.size is None and self.penalty.max_size is None

    def refusals(self, model: Model) -> Iterator[Refusal]:
        options = model.options
        if options.lambda_ is not None:
            yield "`l0` has a size, not a lambda", options.span_of("lambda_"), "use `l0(size=5)`"
