"""Zou and Hastie's elastic net, of which ridge is the end without a lasso part."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.model import Model
from qdsl.ir.penalties import ElasticNet, Penalty, Ridge
from qdsl.methods.penalties.lasso import N_LAMBDAS, LassoPath
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.program import Costs
from qdsl.solvers.stated import Stated

_NORMAL_MAD = 0.6744897501960817
_FIRST_FIT = 0.02  # of the response's spread: what the slopes explain at the top of a ridge path
_LAST_SHARE = 0.01  # of columns over rows, which is about the best lambda for a moderate signal
_WIDEST_RANGE = 1e-6


class ElasticPath:
    def __init__(self, task: Task, l1: float) -> None:
        from qdsl.solvers.stacked.quadratic import ElasticNetSolver

        problem = task.problem
        self._task, self._l1, self._spread = task, l1, response_spread(problem)
        self._unit = problem.penalised * problem.unit
        self._squares = self._unit**2 / (self._spread if problem.standardize else 1.0)
        coupling = problem.shared, task.noncrossing
        self._solver = ElasticNetSolver(problem.sample, l1 * self._unit, self._squares, *coupling)

    def settings(self) -> Floats:
        """The range of the lasso part, unless the squares have emptied the model long before."""
        if self._task.problem.n_candidates == 0:
            return np.zeros(1)
        top, bottom = self._ridge_range() / max(1 - self._l1, 1e-300)
        if self._l1 > 0:
            lasso = LassoPath(self._task).settings() / self._l1
            if lasso[0] <= top:
                return lasso
            bottom = min(bottom, lasso[-1])
        return np.geomspace(top, max(bottom, _WIDEST_RANGE * top), N_LAMBDAS)

    def fit(self, setting: float) -> Candidate:
        task, stiffness = self._task, setting * (1 - self._l1)
        solution = self._solver.solve(task.levels.taus, setting, stiffness, task.hazard)
        # The rows on the fit are its degrees of freedom (Li, Liu and Zhu 2007).
        reported = task.levels.reported[: solution.n_levels]
        free = np.count_nonzero(~task.problem.penalised & ~task.problem.shared)
        sizes = np.maximum(solution.interpolated[reported] - free, 0)
        return Candidate(setting, solution, int(sizes.sum()), size=int(sizes.max(initial=0)))

    def stated(self, setting: float) -> Stated:
        costs = Costs.of(setting * self._l1 * self._unit, len(self._task.levels))
        curvature = setting * (1 - self._l1) * self._squares
        return Stated(np.arange(len(curvature)), costs, curvature)

    def _ridge_range(self) -> Floats:
        problem = self._task.problem
        X, y, weights = problem.sample.X, problem.sample.y, problem.sample.weights
        yields = np.zeros(problem.p)  # the slope per unit of score at lambda 1, while it is small
        np.divide(1 / self._spread, self._squares, out=yields, where=problem.penalised)
        scores = weights * np.sign(y - _median(y, weights)) @ X / (2 * len(y))
        fit = np.sqrt(weights @ np.square(X @ (yields * scores)) / len(y))
        top = max(fit / _FIRST_FIT, 10 * yields.max())
        bottom = _LAST_SHARE * np.median(yields[problem.penalised]) * problem.n_candidates
        return np.array([top, min(bottom / problem.n, 0.01 * top)])


def response_spread(problem: Problem) -> float:
    """The normalised median absolute deviation or, where that is zero, the mean one."""
    y, weights = problem.sample.y, problem.sample.weights
    distances = np.abs(y - _median(y, weights))
    return _median(distances, weights) / _NORMAL_MAD or float(weights @ distances) / len(y) or 1.0


def _median(values: Floats, weights: Floats) -> float:
    middle = [0.5 - 1e-12, 0.5 + 1e-12]
    return float(np.quantile(values, middle, weights=weights, method="inverted_cdf").mean())


class ElasticMethod(Method[ElasticNet]):
    node: ClassVar[type[Penalty]] = ElasticNet
    tuning = "cv"
    objective = "+ lambda * (l1 * sum_j |b_j| + (1 - l1) / 2 * sum_j b_j^2 / s)"
    weighted_lasso = False
    nearest = "`penalty=lasso`"
    own_solver = ("active set", "on the quadratic program, warm-started along the path")

    def path(self, task: Task, procedure: Procedure) -> ElasticPath:
        return ElasticPath(task, self.penalty.l1)

    def stages(self, problem: Problem) -> list[str]:
        if not problem.standardize:
            return ["s = 1, since `standardize=false`"]
        return [f"s = {response_spread(problem):.6g}, the response's robust standard deviation"]

    def refusals(self, model: Model) -> Iterator[Refusal]:
        options, at, penalty = model.options, model.options.span_of, self.penalty
        if options.solver not in (None, "auto") and not options.refit:
            yield (
                f"`{penalty}` has a solver of its own",
                at("solver"),
                "remove `solver`",
            )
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
