"""The lasso, and what all penalties share that end in a weighted lasso."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.penalties import Lasso
from qdsl.methods.penalties.method import Method
from qdsl.methods.pivot import spread_of_score
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.program import Costs, Solution
from qdsl.solvers.vertex import response_size

N_LAMBDAS = 50
_BLOCK = 1 << 16  # values in a temporary


class LassoPath:
    """Subclasses give the weights. Only `columns` of the task's problem take part."""

    def __init__(self, task: Task, columns: Ints | None = None) -> None:
        self.columns = np.arange(task.problem.p) if columns is None else columns
        self._task = task.take_columns(self.columns)
        self._solver = self._task.solver()
        self._unit = self._task.problem.penalised * self._task.problem.unit
        self._profile = np.ones(len(task.levels)) if task.profile is None else task.profile

    def weights(self, lambda_: float) -> Floats:
        """omega, (1, m) or (K, m); infinity drops a column."""
        return np.ones((1, len(self.columns)))

    def costs(self, lambda_: float) -> Costs:
        return self._costs(lambda_, self.weights(lambda_))

    def from_score(self, size: float) -> float:
        """The lambda at which a column of no importance needs a score of `size` to enter."""
        return size

    def fit(self, setting: float) -> Candidate:
        return Candidate(setting, self._solve(self.costs(setting)).among(self.columns))

    def settings(self) -> Floats:
        top = self._emptying_lambda()
        if top == 0:
            return np.zeros(1)
        return np.geomspace(top, self._smallest_lambda(top), N_LAMBDAS)

    def _smallest_lambda(self, top: float) -> float:
        problem = self._task.problem
        if 2 * problem.p < problem.n:
            return 1e-3 * top
        # Far below the noise of the score, a wide model only interpolates.
        noise = spread_of_score(self._task.levels.taus).min() / np.sqrt(problem.n)
        return min(0.1 * top, 0.2 * noise / np.median(self._unit[problem.penalised]))

    def _costs(self, lambda_: float, weights: Floats) -> Costs:
        dropped = np.isinf(weights)
        by_column = lambda_ * np.where(dropped, 0.0, weights) * self._unit
        return Costs(np.where(dropped, np.inf, by_column), self._profile)

    def _solve(self, costs: Costs) -> Solution:
        return self._solver.solve(self._task.levels.taus, costs, self._task.hazard)

    def _emptying_lambda(self) -> float:
        """About the least lambda that selects nothing."""
        task = self._task
        if task.problem.n_candidates == 0:
            return 0.0
        scores = np.abs(_null_duals(task) @ task.problem.sample.X) / len(task.problem.sample.y)
        costs = self._costs(1.0, self.weights(np.inf)).by_column[: len(scores)]
        costs = costs * self._profile[: len(scores), None]
        ratios = np.divide(scores, costs, out=np.zeros_like(scores), where=costs > 0)
        top = 1.001 * float(ratios.max(initial=0.0))
        if top == 0:
            return 0.0
        # The duals of interpolated rows were only guessed, so confirm.
        for _ in range(20):
            solution = self._solve(self._costs(top, self.weights(top)))
            if solution.n_levels >= len(scores) and len(task.support(solution)) == 0:
                break
            top *= 1.2
        return top


def _null_duals(task: Task) -> Floats:
    """The dual point (K, n) of the fit without candidates; rows on the fit share the rest."""
    sample, taus = task.problem.sample, task.levels.taus
    null = replace(task, noncrossing=False).refit(task.problem.free)
    if sample.event is not None:
        assert null.hazard is not None and null.at_risk is not None
        return sample.weights * (null.hazard - sample.event * (1 - null.at_risk))
    duals, tie = null.fitted(sample.X), 1e-9 * response_size(sample)
    step = max(1, _BLOCK // len(sample.y))
    for first in range(0, len(taus), step):
        block, tau = duals[first : first + step], taus[first : first + step, None]
        residuals = sample.y - block
        on_fit = (np.abs(residuals) <= tie) * sample.weights
        block[:] = (sample.weights - on_fit) * (tau - (residuals < 0))
        share = -block.sum(1, keepdims=True) / np.maximum(on_fit.sum(1, keepdims=True), 1e-300)
        block += np.clip(share, tau - 1, tau) * on_fit
    return duals


class LassoMethod(Method[Lasso]):
    node = Lasso
    tuning = "cv"
    objective = "+ lambda * sum_j |b_j|"

    def path(self, task: Task, procedure: Procedure) -> LassoPath:
        return LassoPath(task)
