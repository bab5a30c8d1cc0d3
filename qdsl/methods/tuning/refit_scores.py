"""The scores of `gic(refit)` and where a path on large data may stop."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.complexity import RefitComplexity, size_cap
from qdsl.methods.task import Task
from qdsl.methods.tuning.gic_censored import censored_refit_gic
from qdsl.methods.tuning.losses import Losses
from qdsl.solvers.program import Solution

_LARGE = 1_000_000  # rows times levels
_SHRINKAGE = 3.0  # chance gains that the first stage gives up, at most about, on a clear column


def is_large(task: Task) -> bool:
    problem = task.problem
    return problem.n * len(task.levels) >= _LARGE and not (problem.wide or problem.censored)


def refit_gic(losses: Losses, supports: list[Ints]) -> Floats:
    """The criterion of each support; infinite for one that is too large."""
    if losses.task.problem.censored:
        return censored_refit_gic(losses.task, supports, losses.reach)
    refits, cap = RefitScores(losses), size_cap(losses.task.problem)
    return np.array([refits.of(each) if len(each) <= cap else np.inf for each in supports])


class RefitScores:
    """The mean log loss of a support's refit, plus its price."""

    def __init__(self, losses: Losses) -> None:
        self._losses, self._price = losses, RefitComplexity(losses.task.problem, losses.taus)
        self._known: dict[bytes, tuple[float, float]] = {}

    def of(self, support: Ints) -> float:
        return sum(self._parts(support))

    def log_loss(self, solution: Solution) -> float:
        return float(np.log(self._losses.without_outliers(solution)).mean())

    def rules_out_larger(self, support: Ints, first_stage_loss: float) -> bool:
        """Whether its price, with the loss of a fit on all columns, is above the best score."""
        floor = first_stage_loss - _SHRINKAGE * len(support) * self._price.chance_gain
        fit, price = self._parts(support)
        return min(floor, fit) + price > min(map(sum, self._known.values()))

    def _parts(self, support: Ints) -> tuple[float, float]:
        key = support.tobytes()
        if key not in self._known:
            refit = self._losses.task.refit(support)
            self._known[key] = self.log_loss(refit), self._price.of(refit, support)
        return self._known[key]
