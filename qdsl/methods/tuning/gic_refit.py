"""`gic(refit)`: each support is judged by its unpenalised refit."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.options import Rule, Tuning
from qdsl.methods.paths import ScreenedPath, stride
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.refit_scores import RefitScores, is_large, refit_gic
from qdsl.methods.tuning.rule import Tuned


class RefitGic(Criterion):
    name: ClassVar[Rule] = "gic(refit)"

    def tune(self, task: Task, procedure: Procedure) -> Tuned:
        """On its default path, the adaptive lasso only proposes supports."""
        if procedure.settings is not None or not procedure.adaptive:
            return super().tune(task, procedure)
        from qdsl.methods.tuning.relaxation import relaxed

        tuned, path, judge = self.along_path(task, procedure, movable=not procedure.local)
        return relaxed(task, procedure, tuned, judge, path.columns)

    def may_stop_early(self, task: Task, procedure: Procedure) -> bool:
        default_path = procedure.settings is None and not procedure.whole_path
        return default_path and procedure.adaptive and is_large(task)

    def follow(
        self, task: Task, procedure: Procedure, path: ScreenedPath, settings: Floats, reach: int
    ) -> tuple[list[Candidate], Floats]:
        """On large data, only the lambdas that can change the choice are visited."""
        if not (self.may_stop_early(task, procedure) and path.first_stage):
            return super().follow(task, procedure, path, settings, reach)
        refits = RefitScores(Losses(task, reach))
        first_stage_loss = refits.log_loss(path.first_stage)
        candidates, scores = [], []
        for candidate in stride(task, path, settings):
            support = task.support(candidate.solution)
            candidates.append(candidate)
            scores.append(refits.of(support))
            if refits.rules_out_larger(support, first_stage_loss):
                break
        return candidates, np.array(scores)

    def rescore(self, losses: Losses, candidates: list[Candidate], scores: Floats) -> Floats:
        if np.isfinite(scores).all():  # they came with the candidates
            return scores
        return refit_gic(losses, [losses.task.support(each.solution) for each in candidates])


class Gic(RefitGic):
    name = "gic"

    def spelled_out(self) -> Tuning:
        return Tuning(RefitGic.name)
