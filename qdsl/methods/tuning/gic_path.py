"""`gic(path)`: the 2015 paper's criterion, on the penalised fit itself."""

from __future__ import annotations

import numpy as np

from qdsl.methods.prices import phi
from qdsl.methods.task import Candidate
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.losses import Losses


class PathGic(Criterion):
    name = "gic(path)"

    def score(self, losses: Losses, candidate: Candidate) -> float:
        task, solution = losses.task, candidate.solution
        price = len(task.support(solution)) * phi(task.problem)
        return float(np.log(losses.positive(solution)).mean() + price)
