"""`gic(path)`: the 2015 paper's criterion, on the penalised fit itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.model import Model
from qdsl.ir.options import Rule
from qdsl.methods.complexity import phi
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.rule import Tuned


@dataclass(frozen=True)
class PathGic(Criterion):
    width: float = 1.0  # turns the mean over the levels into their integral

    name: ClassVar[Rule] = "gic(path)"
    published = True

    def refusals(self, model: Model, method: Method[Any]) -> Iterator[Refusal]:
        tau = model.options.tau
        if self.tuning.pool == "integral" and (model.block("local") or not (tau and tau.intervals)):
            yield (
                "`pool=integral` needs one choice for an interval of levels",
                model.options.span_of("tune"),
                "remove `pool`, or use `global()` with `tau in [0.1, 0.9]`",
            )

    def tune(self, task: Task, procedure: Procedure) -> Tuned:
        rule = replace(self, width=procedure.width) if self.tuning.pool == "integral" else self
        return rule.along_path(task, procedure)[0]

    def misfit(self, losses: Losses, candidate: Candidate) -> Floats:
        return losses.positive(candidate.solution)

    def score(self, losses: Losses, candidate: Candidate) -> float:
        task = losses.task
        price = phi(task.problem) if self.tuning.phi is None else self.tuning.phi
        size = len(task.support(candidate.solution))
        return float(self.width * np.log(self.misfit(losses, candidate)).mean() + size * price)
