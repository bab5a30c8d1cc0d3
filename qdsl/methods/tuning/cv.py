"""Held-out loss along a path."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.options import Tuning
from qdsl.methods.fold_walks import FoldWalks
from qdsl.methods.folds import Fold, folds_of
from qdsl.methods.paths import ScreenedPath
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.path_ends import NEAR_THE_END
from qdsl.methods.tuning.rule import PathRule, Tuned

_SMALL_MODEL = 60  # nonzero slopes
_CLEAR_RISE = 1.015


@dataclass(frozen=True)
class CrossValidation(PathRule):
    name = "cv"
    walks: FoldWalks | None = None  # of the task being tuned, so that a longer path goes on

    def follow(
        self, task: Task, procedure: Procedure, path: ScreenedPath, settings: Floats, reach: int
    ) -> tuple[list[Candidate], Floats]:
        return cross_validate(task, procedure, settings, self.tuning, reach, self.walks)

    def tune(self, task: Task, procedure: Procedure) -> Tuned:
        """Under `one_se`, the sparsest setting within a standard error of the least loss."""
        tuned = replace(self, walks=FoldWalks()).along_path(task, procedure)[0]
        if self.tuning.choice == "min" or not np.isfinite(tuned.scores[tuned.chosen]):
            return tuned
        limit = tuned.scores[tuned.chosen] + tuned.winner.details["std_error"]
        return replace(tuned, chosen=int(np.argmax(tuned.scores <= limit)))

    def without_unit(self, scores: Floats) -> Floats:
        return scores / (scores.min() or 1.0)


def cross_validate(
    task: Task,
    procedure: Procedure,
    settings: Floats,
    tuning: Tuning,
    reach: int,
    walks: FoldWalks | None,
) -> tuple[list[Candidate], Floats]:
    """The path on all rows, and the held-out loss of each candidate (infinite if unknown).

    Large models cost the most and seldom win, so a default path is followed to them only if the
    loss has not clearly turned upwards by then, and to interpolation only if it is still falling.
    """
    problem, repeats, walks = task.problem, folds_of(task, tuning), walks or FoldWalks()
    folds = [fold for each in repeats for fold in each]
    small, last = [np.inf], np.inf
    if procedure.settings is None and problem.n_candidates > _SMALL_MODEL:
        small = [max(0.2 * problem.n, _SMALL_MODEL)]
        if problem.wide:  # a censored fit can pass through its events alone
            event, share = problem.sample.event, 1 - 1 / len(repeats[0])
            events = problem.n if event is None else np.count_nonzero(event)
            last = min(0.7 * problem.n, 0.9 * events) * share
            small = [min(small[0], last), min(max(small[0], 0.7 * events * share), last)]
    for most in dict.fromkeys([*small, last, np.inf]):
        candidates, losses = walks.up_to(task, procedure, folds, settings, most)
        scores, errors = _pooled(task, repeats, losses, len(candidates), reach)
        known = scores[np.isfinite(scores)]
        if len(known) in (0, len(settings)) or known[-1] > _CLEAR_RISE * known.min():
            break
        if most == last and known.argmin() < len(known) - NEAR_THE_END:
            break
    if tuning.choice == "one_se":
        candidates = [
            replace(candidate, details={**candidate.details, "std_error": error})
            for candidate, error in zip(candidates, errors.tolist(), strict=True)
        ]
    return candidates, scores


def _pooled(
    task: Task, repeats: list[list[Fold]], parts: list[list[Floats]], n_candidates: int, reach: int
) -> tuple[Floats, Floats]:
    """The candidates' losses, and the standard errors of those over one repeat's folds."""
    folds, n_folds = [fold for each in repeats for fold in each], len(repeats[0])
    scores, errors = np.full(n_candidates, np.inf), np.full(n_candidates, np.nan)
    count = min(n_candidates, *map(len, parts))
    totals, n_levels = np.zeros((len(parts), count)), np.zeros(len(parts))
    eligible = np.ones(count, bool)
    for k, part in enumerate(parts):
        reached = np.array([len(loss) for loss in part[:count]])
        # A fold may identify fewer levels than all rows do.
        levels = task.levels.reported_among(min(reach, reached[0]))
        if len(levels):
            eligible &= reached > levels[-1]
            totals[k] = [loss[levels[levels < len(loss)]].sum() for loss in part[:count]]
            n_levels[k] = len(levels)
    if (scored := n_levels > 0).any():
        weights = task.problem.sample.weights
        sizes = np.array([weights[held_out].sum() for _, held_out in folds])
        rows = (
            sizes if task.problem.folds is not None else np.full(len(folds), len(weights) / n_folds)
        )
        means = totals.sum(axis=0) / (n_levels @ rows)
        shares = (n_levels * sizes)[scored]
        variances = shares @ np.square(totals[scored] / shares[:, None] - means) / shares.sum()
        scores[:count] = np.where(eligible, means, np.inf)
        errors[:count] = np.where(eligible, np.sqrt(variances / (n_folds - 1)), np.nan)
    return scores, errors
