"""`qbic`: Sherwood and Wang's criterion, which counts the interpolated rows."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.options import Rule
from qdsl.methods.complexity import phi, tail_factor
from qdsl.methods.task import Candidate
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.losses import Losses
from qdsl.solvers.program import Solution


class PublishedQbic(Criterion):
    name: ClassVar[Rule] = "qbic(paper)"
    prices_variables = False
    published: ClassVar[bool] = True

    def loss(self, losses: Losses, solution: Solution) -> Floats:
        return losses.positive(solution)

    def price(self, losses: Losses) -> float:
        return phi(losses.task.problem)

    def score(self, losses: Losses, candidate: Candidate) -> float:
        n, solution = losses.task.problem.n_effective, candidate.solution
        degrees = solution.interpolated[losses.levels].mean()
        fit = np.log(n * self.loss(losses, solution)).mean()
        return float(fit + degrees * self.price(losses) / 2)


class Qbic(PublishedQbic):
    name = "qbic"
    published = False

    def loss(self, losses: Losses, solution: Solution) -> Floats:
        if losses.task.problem.censored:
            return losses.positive(solution)
        return losses.without_outliers(solution)

    def price(self, losses: Losses) -> float:
        """The published price is too low in the tails, and for few candidates."""
        problem = losses.task.problem
        return phi(problem, at_least=problem.n_effective) * tail_factor(losses.taus)
