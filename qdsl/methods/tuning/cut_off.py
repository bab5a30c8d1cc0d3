"""A second attempt, where the censoring and not the rule has ended a path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qdsl.methods.procedure import Procedure
from qdsl.methods.selection.shortlist import shortlist
from qdsl.methods.task import Task
from qdsl.methods.tuning.rule import Tuned


def is_cut_off(task: Task, tuned: Tuned) -> bool:
    """Whether the path offered no model larger than its winner that could be fitted."""
    size = len(tuned.supports[tuned.chosen])
    if not task.problem.censored or size == task.problem.n_candidates:
        return False
    if len(tuned.candidates) == 1:  # the first stage was unbounded, and so kept no column
        return size == 0 and tuned.winner.lambda_ == 0
    scored = [
        len(s) for s, score in zip(tuned.supports, tuned.scores, strict=True) if score < np.inf
    ]
    return max(scored, default=0) <= size and not np.isfinite(tuned.scores).all()


def tuned_again(
    task: Task, procedure: Procedure, tuned: Tuned, tune: Callable[[Task, Procedure], Tuned]
) -> Tuned:
    """Among the terms that tests find and that can be fitted, on the levels that they identify."""
    from qdsl.methods.selection.identifiable import way_round

    support, term_of = tuned.supports[tuned.chosen], task.problem.term_of
    sifted = way_round(task, support, shortlist(task, procedure))
    added = np.setdiff1d(term_of[sifted.columns], term_of[np.union1d(task.problem.free, support)])
    if len(added):
        part = replace(task, levels=task.levels.part(0, task.refit(sifted.columns).n_levels))
        again = tune(part, replace(procedure, among=tuple(sifted.columns.tolist())))
        enough = (
            len(support) == 0 or again.winner.solution.n_levels >= tuned.winner.solution.n_levels
        )
        if enough and len(again.supports[again.chosen]) > len(support):
            tuned = again
    withheld = tuple(sifted.withheld.tolist())
    return replace(tuned, withheld=withheld, cut_off=bool(len(added) or withheld))
