"""Tuning the blocks' multipliers: each combination has a path, and their winners compete."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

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
    return replace(paths[best], candidates=candidates)
