"""`ebic`: Qu, Hao and Sun's extended BIC of the composite loss."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.groups import worth
from qdsl.methods.paths import ScreenedPath, walk
from qdsl.methods.penalties import method_of
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.losses import Losses
from qdsl.solvers.program import Solution

_MANY_ROWS = 2000  # with fewer, the whole path is quick


class Ebic(Criterion):
    name = "ebic"

    def score(self, losses: Losses, candidate: Candidate) -> float:
        size = worth(losses.task.problem, losses.task.support(candidate.solution)).sum()
        return self._score(losses, candidate.solution, size)

    def may_stop_early(self, task: Task, procedure: Procedure) -> bool:
        n, p = task.problem.n, task.problem.p
        tall = n >= max(_MANY_ROWS, 20 * p) and p <= 4 * n**0.2 * np.log(n)
        return tall and not procedure.whole_path and method_of(procedure.penalty).grows_by_one()

    def follow(
        self, task: Task, procedure: Procedure, path: ScreenedPath, settings: Floats, reach: int
    ) -> tuple[list[Candidate], Floats]:
        """On tall data, a path of sizes ends where not even the loss of all columns could win."""
        if not self.may_stop_early(task, procedure):
            return super().follow(task, procedure, path, settings, reach)
        losses, scores = Losses(task, reach), []
        fullest = replace(task, noncrossing=False).refit(np.arange(task.problem.p))

        def is_last(candidate: Candidate) -> bool:
            scores.append(self.score(losses, candidate))
            return self._score(losses, fullest, len(scores)) > min(scores)

        candidates = list(walk(task, path, settings, is_last))
        return candidates, np.full(len(candidates), np.inf)

    def _score(self, losses: Losses, solution: Solution, size: float) -> float:
        problem, factor = losses.task.problem, self.tuning.C
        n = problem.n_effective
        if factor is None:
            factor = np.log(max(problem.n_searched, 2)) / 2
        return float(np.log(losses.positive(solution).mean()) + size * factor * np.log(n) / n)
