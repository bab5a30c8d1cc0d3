"""Tuning the blocks' multipliers: each combination has a path, and their winners compete."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Task
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.rule import PathRule, Tuned, TuningRule
from qdsl.runtime.progress import track


def tune_multipliers(rule: TuningRule, task: Task, procedure: Procedure) -> Tuned:
    """The path of the best combination."""
    choices = track(procedure.multipliers, "multipliers")
    paths = [rule.tune(task, replace(procedure, multipliers=(choice,))) for choice in choices]
    scores = np.array([tuned.scores[tuned.chosen] for tuned in paths])
    winners = [tuned.winner for tuned in paths]
    if isinstance(rule, PathRule) and task.bounds.sequential:
        # A criterion may score against one of a path's own fits, which the paths do not share.
        judge = Losses(task, min(winner.solution.n_levels for winner in winners))
        unknown = np.full(len(paths), np.inf)
        together = rule.rescore(judge, winners, unknown) if len(judge.levels) else unknown
        scores = together if np.isfinite(together).any() else scores
    best = int(np.argmin(np.nan_to_num(scores, nan=np.inf)))
    tried = zip(*procedure.multipliers, strict=True)
    chosen = {
        f"multiplier_{block + 1}": procedure.multipliers[best][block]
        for block, values in enumerate(tried)
        if len(set(values)) > 1
    }
    candidates = [replace(c, details={**c.details, **chosen}) for c in paths[best].candidates]
    edges = tuple(_edges(np.array(procedure.multipliers), scores, best))
    return replace(paths[best], candidates=candidates, multiplier_edges=edges)


def _edges(tried: Floats, scores: Floats, best: int) -> Iterator[tuple[int, bool]]:
    """The blocks whose best multiplier is an end of their grid, and beats all of their others."""
    for block, values in enumerate(tried.T):
        own, others = values[best], scores[values != values[best]]
        is_clear = len(others) and (others > scores[best] + 1e-10 * abs(scores[best])).all()
        if is_clear and own > 0 and own in (values.min(), values.max()):
            yield block, bool(own == values.max())
