"""Zou and Hastie's elastic net, of which ridge is the end without a lasso part."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.model import Model
from qdsl.ir.penalties import ElasticNet, Penalty, Ridge
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.penalties.shrinkage import Shrinkage
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Task
from qdsl.solvers.program import Solution

_NORMAL_MAD = 0.6744897501960817
_FIRST_FIT = 0.02  # of the response's spread: what the slopes explain at the top of a ridge path
_LAST_SHARE = 0.01  # of columns over rows, which is about the best lambda for a moderate signal
_WIDEST_RANGE = 1e-6


class ElasticShrinkage(Shrinkage):
    def __init__(self, task: Task, columns: Ints, l1: float) -> None:
        super().__init__(task, columns)
        self._l1, self._spread, self.selects = l1, response_spread(task.problem), l1 > 0
        self._divisor = self._spread if task.problem.standardize else 1.0
        self.curvature = (1 - l1) / self._divisor

    @property
    def has_fixed_weights(self) -> bool:
        return True

    def weights(self, lambda_: Floats, last: Solution | None) -> Floats:
        return self._l1 * super().weights(lambda_, last)

    def on_score_scale(self) -> tuple[float, float]:
        # Ridge does best near columns over rows, and the lasso at a score near 1 / sqrt(rows).
        return (1 / self._l1, 1.0) if self._l1 > 0 else (2.0 * max(len(self.columns), 1), 2.0)

    def span(self, top: float) -> tuple[float, float]:
        """That of the lasso part, unless the squares have emptied the model long before."""
        first, last = self._ridge_range() / max(1 - self._l1, 1e-300)
        if self._l1 > 0:
            bottom = super().span(top * self._l1)[1] / self._l1
            if top <= first:
                return top, bottom
            last = min(last, bottom)
        return first, max(last, _WIDEST_RANGE * first)

    def _ridge_range(self) -> Floats:
        problem = self.task.problem
        X, y, weights = problem.sample.X, problem.sample.y, problem.sample.weights
        yields = np.zeros(problem.p)  # the slope per unit of score at lambda 1, while it is small
        yields[self.columns] = self._divisor / (self._spread * self.unit**2)
        scores = weights * np.sign(y - _median(y, weights)) @ X / (2 * len(y))
        fit = np.sqrt(weights @ np.square(X @ (yields * scores)) / len(y))
        top = max(fit / _FIRST_FIT, 10 * yields.max())
        bottom = _LAST_SHARE * np.median(yields[self.columns]) * len(self.columns)
        return np.array([top, min(bottom / problem.n, 0.01 * top)])


def response_spread(problem: Problem) -> float:
    """The normalised median absolute deviation or, where that is zero, the mean one."""
    y, weights = problem.sample.y, problem.sample.weights
    distances = np.abs(y - _median(y, weights))
    return _median(distances, weights) / _NORMAL_MAD or float(weights @ distances) / len(y) or 1.0


def _median(values: Floats, weights: Floats) -> float:
    middle = [0.5 - 1e-12, 0.5 + 1e-12]
    return float(np.quantile(values, middle, weights=weights, method="inverted_cdf").mean())


def in_row_space(task: Task, procedure: Procedure) -> Task:
    """For a wide ridge, n columns that give any of the rows the same fit on all of them."""
    problem, penalty, X = task.problem, procedure.penalty, task.problem.sample.X
    is_ridge = isinstance(penalty, ElasticNet) and penalty.l1 == 0 and not problem.composition
    by_column = procedure.screen or procedure.select or problem.refill or problem.curves
    if not is_ridge or by_column or problem.sparse or problem.shared.any():
        return task
    if problem.n_candidates <= len(X):
        return task
    from qdsl.solvers.stacked.row_space import ridge_scales, row_factor

    scales = ridge_scales(X, np.square(problem.unit), problem.penalised, ~problem.penalised)
    columns = np.union1d(problem.free, np.flatnonzero(problem.penalised)[: len(X)])
    part = problem.take_columns(columns)
    part.sample.X[:, part.penalised] = row_factor(X * scales)[0]
    return replace(task, problem=replace(part, unit=np.ones(part.p)))


class ElasticMethod(Method[ElasticNet]):
    node: ClassVar[type[Penalty]] = ElasticNet
    tuning = "cv"
    objective = "+ lambda * (l1 * sum_j |b_j| + (1 - l1) / 2 * sum_j b_j^2 / s)"
    parts = frozenset({"costs", "curvature"})

    @property
    def selects(self) -> bool:
        return self.penalty.l1 > 0

    @property
    def lambda_unit(self) -> object:
        return "score" if self.penalty.l1 == 1 else ("l1", self.penalty.l1)

    @property
    def converted_lambda(self) -> str:
        l1 = self.penalty.l1
        return f"lambda / {l1:g}" if l1 > 0 else "2 * lambda^2 * the number of ridge columns"

    def lowered(self, task: Task, columns: Ints) -> Shrinkage:
        return ElasticShrinkage(task, columns, self.penalty.l1)

    def stages(self, problem: Problem) -> list[str]:
        if not problem.standardize:
            return ["s = 1, since `standardize=false`"]
        return [f"s = {response_spread(problem):.6g}, the response's robust standard deviation"]

    def refusals(self, model: Model) -> Iterator[Refusal]:
        options, at, penalty = model.options, model.options.span_of, self.penalty
        if penalty.l1 > 0:
            return
        if options.refit:
            message = f"`{penalty}` keeps every term, so `refit` would only undo it"
            yield message, at("refit"), "remove `refit`, or select with `penalty=enet`"
        if options.tune and options.tune.rule.startswith(("gic", "ebic")):
            message = f"`tune={options.tune}` counts selected terms, and `{penalty}` keeps them all"
            yield message, at("tune"), "use `tune=cv`, `bic`, `aic` or `qbic`"


class RidgeMethod(ElasticMethod):
    node = Ridge
    objective = "+ lambda / 2 * sum_j b_j^2 / s"
