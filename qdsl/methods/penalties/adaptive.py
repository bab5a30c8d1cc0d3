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
        self._gamma = penalty.gamma or 1.0
        used, sizes = self.sizes(self.initial)
        if penalty.pooling != "pointwise":
            pool = np.max if penalty.pooling == "uniform" else np.mean
            sizes = pool(self.pooled_levels(sizes), axis=0, keepdims=True)
        self._sizes = np.zeros((len(sizes), len(columns)))
        self._sizes[:, used] = sizes
        if penalty.weight == "inverse":
            kept = self._sizes.any(axis=0)
            self.columns, self._sizes = columns[kept], self._sizes[:, kept]

    @property
    def has_fixed_weights(self) -> bool:
        return self._penalty.weight == "inverse"

    def weights(self, lambda_: Floats, last: Solution | None) -> Floats:
        shape = self._penalty.weight
        if shape != "inverse":
            return slope(
                shape, self._sizes, lambda_ * self.scale, self._penalty.a or WEIGHT_A[shape]
            )
        with np.errstate(divide="ignore"):
            return 1 / self._sizes**self._gamma

    def on_score_scale(self) -> tuple[float, float]:
        # Noise alone gives a first-stage coefficient of at most about the score times the scale.
        inverse = self._penalty.weight == "inverse"
        return (self.scale**self._gamma, 1 + self._gamma) if inverse else (1.0, 1.0)

    def span(self, top: float) -> tuple[float, float]:
        if self._penalty.weight != "inverse":
            return super().span(top)
        # Down to where the weakest column of the first stage is free to enter on noise alone. A
        # wide model reaches its size limit well before that.
        problem = self.task.problem
        noise = 0.1 / np.sqrt(problem.n) / np.median(self.unit)
        weakest = np.quantile(self._sizes[self._sizes > 0], 0.25 if problem.wide else 0.0)
        deepest = 1e-5 ** ((1 + self._gamma) / 2)
        return top, float(np.clip(noise * weakest**self._gamma, deepest * top, 1e-2 * top))


def _initial_fit(task: Task, penalty: AdaptiveLasso) -> Solution:
    problem = task.problem
    if penalty.init == "lasso":
        return first_stage(task, penalty.increment or 0.0, penalty.first)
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

    @property
    def lambda_unit(self) -> object:
        return self.penalty.gamma or 1.0 if self.penalty.weight == "inverse" else "score"

    @property
    def converted_lambda(self) -> str:
        gamma = self.penalty.gamma or 1.0
        inverse = f"lambda * (lambda * the residuals' scale)^{gamma:g}".removesuffix("^1")
        return inverse if self.penalty.weight == "inverse" else "lambda"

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
        first = first if penalty.first is None else f"lasso at lambda = {penalty.first:g}"
        power = f", to the power {penalty.gamma:g}" if penalty.gamma else ""
        return [
            first + (", growing along the grid" if penalty.increment else ""),
            f"{penalty.weight} weight for each column, from {_POOLING[penalty.pooling]}{power}",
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
        for argument in ("increment", "first"):
            if getattr(penalty, argument) is not None and penalty.init == "rq":
                yield (
                    f"`{argument}=` belongs to `init=lasso`",
                    penalty.span,
                    "remove one of the two",
                )
        if penalty.gamma is not None and penalty.weight != "inverse":
            yield "`gamma=` belongs to `weight=inverse`", penalty.span, "remove it, or use `a=`"
        if penalty.a is not None and penalty.weight == "inverse":
            hint = "add `weight=scad` or `weight=mcp`, or use `gamma=`"
            yield "`a=` belongs to the weights of SCAD and MCP", penalty.span, hint
        if penalty.a is not None and penalty.weight == "scad" and penalty.a <= 2:
            yield (
                "`a` must be greater than 2 for SCAD",
                penalty.span,
                "use a larger one, such as 3.7",
            )
        if penalty.below == "shared" and model.block("local"):
            yield "`local()` shares no lambda between levels", penalty.span, "remove `below=shared`"
