"""`ebic`: Qu, Hao and Sun's extended BIC of the composite loss."""

from __future__ import annotations

import numpy as np

from qdsl.methods.task import Candidate
from qdsl.methods.tuning.criterion import Criterion
from qdsl.methods.tuning.losses import Losses


class Ebic(Criterion):
    name = "ebic"

    def score(self, losses: Losses, candidate: Candidate) -> float:
        problem, size = losses.task.problem, len(losses.task.support(candidate.solution))
        price = np.log(max(problem.n_candidates, 2)) / 2 * np.log(problem.n) / problem.n
        return float(np.log(losses.positive(candidate.solution).mean()) + size * price)
