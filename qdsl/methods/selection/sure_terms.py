"""Terms that a selection left out, though the rank-score tests leave no doubt of them."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.methods.selection.candidates import Candidates
from qdsl.methods.selection.evidence import is_testable

SURE = 0.001  # adjusted p-value


def sure_terms(candidates: Candidates, support: Ints, allowed: Ints) -> list[Ints]:
    """The columns of each such term among `allowed`, tested given `support` and those before it."""
    model, found = candidates.holding(support), []
    rest = np.flatnonzero(np.isin(candidates.terms, candidates.task.problem.term_of[allowed]))
    while is_testable(candidates, model):
        rest = np.setdiff1d(rest, list(model), assume_unique=True)
        if len(rest) == 0 or len(others := candidates.promising(model, rest)) == 0:
            break
        limit = np.log(SURE / (len(candidates) - len(model)))
        best, log_p, _ = candidates.strongest(model, others[:0], others, limit)
        if log_p > limit:
            break
        model |= {best}
        found.append(candidates.columns(frozenset([best])))
    return found
