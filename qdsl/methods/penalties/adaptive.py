"""The globally adaptive lasso (Zheng, Peng and He 2015, 2018): weights from a first fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.penalties import AdaptiveLasso
from qdsl.methods.penalties.concave import sizes_at_all_levels, slope
from qdsl.methods.penalties.first_stage import IN_WORDS, first_stage, noise_scale
from qdsl.methods.penalties.lasso import LassoPath
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.program import Solution

WEIGHT_A = {"scad": 2.4, "mcp": 3.0}
_POOLING = {
    "uniform": "its largest size over the levels",
    "average": "its mean size over the levels",
    "pointwise": "its size at each level",
}


class AdaptivePath(LassoPath):
    def __init__(self, task: Task, penalty: AdaptiveLasso) -> None:
        self._penalty, self._whole = penalty, task
        self.initial = initial = _initial_fit(task, penalty)
        sizes = _pooled(task, initial, penalty)
        problem = task.problem
        columns = np.arange(problem.p)
        if penalty.weight == "inverse":
            columns = np.union1d(problem.free, initial.columns[sizes.any(axis=0)])
        super().__init__(task, columns)
        kept = np.isin(initial.columns, columns)
        self._sizes = np.zeros((len(sizes), len(columns)))
        self._sizes[:, np.searchsorted(columns, initial.columns[kept])] = sizes[:, kept]

    @cached_property
    def _scale(self) -> float:
        return noise_scale(self._whole)

    def weights(self, lambda_: float) -> Floats:
        shape = self._penalty.weight
        if shape != "inverse":
            return slope(shape, self._sizes, lambda_ * self._scale, WEIGHT_A[shape])
        with np.errstate(divide="ignore"):
            return np.where(self._task.problem.penalised, 1 / self._sizes, 0.0)

    def from_score(self, size: float) -> float:
        # Noise alone gives a first-stage coefficient of at most about size * scale.
        return size * size * self._scale if self._penalty.weight == "inverse" else size

    def fit(self, setting: float) -> Candidate:
        solution, initial = super().fit(setting).solution, self.initial
        gap, fallbacks = max(solution.gap, initial.gap), solution.fallbacks + initial.fallbacks
        solution = replace(solution, gap=gap, fallbacks=fallbacks)
        return Candidate(setting, solution, uninformed=initial.n_levels == 0)

    def _smallest_lambda(self, top: float) -> float:
        if self._penalty.weight != "inverse":
            return super()._smallest_lambda(top)
        # Down to where the weakest column of the first stage is free to enter on noise alone. A
        # wide model reaches its size limit well before that.
        weakest = 0.25 if self._whole.problem.wide else 0.0
        sizes = self._sizes[:, self._task.problem.penalised]
        noise = 0.1 / np.sqrt(self._task.problem.n) / np.median(self._unit[self._unit > 0])
        bottom = noise * float(np.quantile(sizes[sizes > 0], weakest))
        return float(np.clip(bottom, 1e-5 * top, 1e-2 * top))


def _initial_fit(task: Task, penalty: AdaptiveLasso) -> Solution:
    problem = task.problem
    if penalty.init == "lasso":
        return first_stage(task, penalty.increment or 0.0)
    if problem.p >= problem.n:
        raise QdslError(
            f"`init=rq` needs more rows than columns, and has {problem.n} for {problem.p}",
            penalty.span,
            "use `init=lasso`",
        )
    return task.refit(np.flatnonzero(problem.penalised))


def _pooled(task: Task, initial: Solution, penalty: AdaptiveLasso) -> Floats:
    """The size of each coefficient of the first fit, at each level or over the reported ones."""
    sizes = sizes_at_all_levels(task, initial)
    if penalty.pooling == "pointwise":
        return sizes
    pool = np.max if penalty.pooling == "uniform" else np.mean
    return pool(sizes[task.levels.reported], axis=0, keepdims=True)


class AdaptiveMethod(Method[AdaptiveLasso]):
    node = AdaptiveLasso
    tuning = "gic(refit)"
    objective = "+ lambda * sum_j omega_j |b_j|"

    def path(self, task: Task, procedure: Procedure) -> AdaptivePath:
        return AdaptivePath(task, self.penalty)

    def tunes_lower_levels_apart(self) -> bool:
        return self.penalty.below == "separate"

    def stages(self, problem: Problem) -> list[str]:
        penalty = self.penalty
        first = IN_WORDS if penalty.init == "lasso" else "unpenalised fit"
        return [
            first + (", growing along the grid" if penalty.increment else ""),
            f"{penalty.weight} weight for each column, from {_POOLING[penalty.pooling]}",
        ]

    def refusals(self, model: Model) -> Iterator[Refusal]:
        penalty = self.penalty
        for argument in ("increment", "below"):
            if getattr(penalty, argument) is not None and not model.censored:
                yield f"`{argument}=` is for a censored response", penalty.span, "remove it"
        if penalty.increment is not None and penalty.init == "rq":
            yield "`increment=` belongs to `init=lasso`", penalty.span, "remove one of the two"
        if penalty.below == "shared" and model.block("local"):
            yield "`local()` shares no lambda between levels", penalty.span, "remove `below=shared`"
