"""`gic(refit)`: each support is judged by its unpenalised refit."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.options import Rule, Tuning
from qdsl.methods.prices import RefitPrice
from qdsl.methods.task import Candidate
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.gic_censored import censored_refit_gic
from qdsl.methods.tuning.losses import Losses


class RefitGic(Criterion):
    name: ClassVar[Rule] = "gic(refit)"

    def rescore(self, losses: Losses, candidates: list[Candidate], scores: Floats) -> Floats:
        task = losses.task
        supports = [task.support(candidate.solution) for candidate in candidates]
        if task.problem.censored:
            return censored_refit_gic(task, supports, losses.reach)
        price, known = RefitPrice(task.problem, losses.taus), dict[bytes, float]()
        for candidate, support in zip(candidates, supports, strict=True):
            if support.tobytes() not in known and not self.too_large(task, candidate):
                refit = task.refit(support)
                fit = float(np.log(losses.without_outliers(refit)).mean())
                known[support.tobytes()] = fit + price.of(refit, support)
        return np.array([known.get(support.tobytes(), np.inf) for support in supports])


class Gic(RefitGic):
    name = "gic"

    def spelled_out(self) -> Tuning:
        return Tuning(RefitGic.name)
