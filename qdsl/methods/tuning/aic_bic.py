"""`aic` and `bic`: log loss summed over the levels, and a price for each degree of freedom."""

from __future__ import annotations

import numpy as np

from qdsl.methods.task import Candidate
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.losses import Losses


class _PricedDegrees(Criterion):
    prices_variables = False

    def price(self, n: float) -> float:
        raise NotImplementedError

    def score(self, losses: Losses, candidate: Candidate) -> float:
        n, loss = losses.task.problem.n_effective, losses.positive(candidate.solution)
        entries = len(loss) * len(losses.task.support(candidate.solution)) * candidate.entry_price
        return float(np.log(n * loss).sum() + _degrees(losses, candidate) * self.price(n) + entries)


class Aic(_PricedDegrees):
    name = "aic"

    def price(self, n: float) -> float:
        return 1 / n


class Bic(_PricedDegrees):
    name = "bic"

    def price(self, n: float) -> float:
        return float(np.log(n) / (2 * n))


def _degrees(losses: Losses, candidate: Candidate) -> int:
    if candidate.degrees is not None:
        return candidate.degrees
    problem, solution = losses.task.problem, candidate.solution
    counts = np.count_nonzero(solution.values[losses.levels], axis=0)
    counts = np.where(problem.shared[solution.columns], counts > 0, counts)
    return int(counts @ problem.penalised[solution.columns])
