"""What the information criteria share: each scores a candidate by its fit on all rows."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.complexity import size_cap
from qdsl.methods.paths import ScreenedPath, walk
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.rule import PathRule


class Criterion(PathRule):
    prices_variables: ClassVar[bool] = True  # as opposed to the slopes at one level
    needs_deviance: ClassVar[bool] = False

    def score(self, losses: Losses, candidate: Candidate) -> float:
        raise NotImplementedError

    def follow(
        self, task: Task, procedure: Procedure, path: ScreenedPath, settings: Floats, reach: int
    ) -> tuple[list[Candidate], Floats]:
        def is_last(candidate: Candidate) -> bool:
            return procedure.settings is None and self.too_large(task, candidate)

        candidates = list(walk(task, path, settings, is_last, self.needs_deviance))
        return candidates, np.full(len(candidates), np.inf)

    def follow_on(
        self,
        task: Task,
        procedure: Procedure,
        path: ScreenedPath,
        settings: Floats,
        reach: int,
        known: list[Candidate],
    ) -> tuple[list[Candidate], Floats]:
        more, _ = self.follow(task, procedure, path, settings[len(known) :], reach)
        return known + more, np.full(len(known) + len(more), np.inf)

    def rescore(self, losses: Losses, candidates: list[Candidate], scores: Floats) -> Floats:
        return np.array(
            [
                np.inf if self.too_large(losses.task, candidate) else self.score(losses, candidate)
                for candidate in candidates
            ]
        )

    def too_large(self, task: Task, candidate: Candidate) -> bool:
        cap = size_cap(task.problem)
        if cap >= task.problem.n_candidates:
            return False
        if self.prices_variables or candidate.entry_price:
            return len(task.support(candidate.solution)) > cap
        return task.size(candidate) > cap
