"""The globally adaptive lasso (Zheng, Peng and He 2015, 2018): weights from a first fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.penalties import AdaptiveLasso
from qdsl.methods.penalties.concave import slope
from qdsl.methods.penalties.first_stage import IN_WORDS, first_stage
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.penalties.shrinkage import Shrinkage
from qdsl.methods.problem import Problem
from qdsl.methods.task import Task
from qdsl.solvers.program import Solution

WEIGHT_A = {"scad": 2.4, "mcp": 3.0}
_POOLING = {
    "uniform": "its largest size over the levels",
    "average": "its mean size over the levels",
    "pointwise": "its size at each level",
}


class AdaptiveShrinkage(Shrinkage):
    def __init__(self, task: Task, columns: Ints, penalty: AdaptiveLasso) -> None:
        super().__init__(task, columns)
        self._penalty, self.initial = penalty, _initial_fit(task, penalty)
        used, sizes = self.sizes(self.initial)
        if penalty.pooling != "pointwise":
            pool = np.max if penalty.pooling == "uniform" else np.mean
            sizes = pool(sizes[task.levels.reported], axis=0, keepdims=True)
        self._sizes = np.zeros((len(sizes), len(columns)))
        self._sizes[:, used] = sizes
        if penalty.weight == "inverse":
            kept = self._sizes.any(axis=0)
            self.columns, self._sizes = columns[kept], self._sizes[:, kept]

    def weights(self, lambda_: float, last: Solution | None) -> Floats:
        shape = self._penalty.weight
        if shape != "inverse":
            return slope(shape, self._sizes, lambda_ * self.scale, WEIGHT_A[shape])
        with np.errstate(divide="ignore"):
            return 1 / self._sizes

    def from_score(self, size: float) -> float:
        # Noise alone gives a first-stage coefficient of at most about size * scale.
        return size * size * self.scale if self._penalty.weight == "inverse" else size

    def span(self, top: float) -> tuple[float, float]:
        if self._penalty.weight != "inverse":
            return super().span(top)
        # Down to where the weakest column of the first stage is free to enter on noise alone. A
        # wide model reaches its size limit well before that.
        problem = self.task.problem
        noise = 0.1 / np.sqrt(problem.n) / np.median(self.unit)
        weakest = np.quantile(self._sizes[self._sizes > 0], 0.25 if problem.wide else 0.0)
        return top, float(np.clip(noise * weakest, 1e-5 * top, 1e-2 * top))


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


class AdaptiveMethod(Method[AdaptiveLasso]):
    node = AdaptiveLasso
    tuning = "gic(refit)"
    objective = "+ lambda * sum_j omega_j |b_j|"
    adaptive = True

    def lowered(self, task: Task, columns: Ints) -> Shrinkage:
        return AdaptiveShrinkage(task, columns, self.penalty)

    def published(self) -> AdaptiveLasso:
        penalty = self.penalty
        if penalty.increment is None and penalty.init == "lasso":
            penalty = replace(penalty, increment="cv")
        return replace(penalty, below=penalty.below or "separate")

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
            if getattr(penalty, argument) is not None and not model.climbs:
                yield (
                    f"`{argument}=` is for a censored response without `cause`",
                    penalty.span,
                    "remove it",
                )
        if penalty.increment is not None and penalty.init == "rq":
            yield "`increment=` belongs to `init=lasso`", penalty.span, "remove one of the two"
        if penalty.below == "shared" and model.block("local"):
            yield "`local()` shares no lambda between levels", penalty.span, "remove `below=shared`"
