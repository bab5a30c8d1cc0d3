"""Held-out loss along a path. Screening and first stages are repeated within each fold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.options import Tuning
from qdsl.methods.folds import Fold, folds_of
from qdsl.methods.imputing import imputed_from
from qdsl.methods.new_groups import with_own_effects
from qdsl.methods.paths import ScreenedPath, open_path, walk
from qdsl.methods.procedure import Procedure
from qdsl.methods.scoring import Scorer
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.path_ends import NEAR_THE_END
from qdsl.methods.tuning.rule import PathRule, Tuned
from qdsl.runtime.parallel import parallel_map

_SMALL_MODEL = 60  # nonzero slopes
_CLEAR_RISE = 1.015


@dataclass(frozen=True)
class _Job:
    task: Task
    procedure: Procedure
    settings: Floats
    most: float
    scorer: Scorer


@dataclass(frozen=True)
class _Result:
    candidates: list[Candidate]  # of the fit on all rows
    losses: list[Floats]  # of a fold: summed over its rows, at each level it identifies


class CrossValidation(PathRule):
    name = "cv"

    def follow(
        self, task: Task, procedure: Procedure, path: ScreenedPath, settings: Floats, reach: int
    ) -> tuple[list[Candidate], Floats]:
        return cross_validate(task, procedure, settings, self.tuning, reach)

    def tune(self, task: Task, procedure: Procedure) -> Tuned:
        """Under `one_se`, the sparsest setting within a standard error of the least loss."""
        tuned = super().tune(task, procedure)
        if self.tuning.choice == "min" or not np.isfinite(tuned.scores[tuned.chosen]):
            return tuned
        limit = tuned.scores[tuned.chosen] + tuned.winner.details["std_error"]
        return replace(tuned, chosen=int(np.argmax(tuned.scores <= limit)))

    def without_unit(self, scores: Floats) -> Floats:
        return scores / (scores.min() or 1.0)


def cross_validate(
    task: Task, procedure: Procedure, settings: Floats, tuning: Tuning, reach: int
) -> tuple[list[Candidate], Floats]:
    """The path on all rows, and the held-out loss of each candidate (infinite if unknown).

    Large models cost the most and seldom win, so a default path is followed to them only if the
    loss has not clearly turned upwards by then, and to interpolation only if it is still falling.
    """
    problem = task.problem
    scorer, repeats = problem.scorer, folds_of(task, tuning)
    limits = [np.inf] * 2
    if procedure.settings is None and problem.n_candidates > _SMALL_MODEL:
        last = 0.7 * problem.n * (1 - 1 / len(repeats[0])) if problem.wide else np.inf
        limits = [min(max(0.2 * problem.n, _SMALL_MODEL), last), last, np.inf]
    for most in dict.fromkeys(limits):
        job = _Job(task, procedure, settings, most, scorer)
        candidates, scores, errors = _validate(job, repeats, reach)
        known = scores[np.isfinite(scores)]
        if len(known) in (0, len(settings)) or known[-1] > _CLEAR_RISE * known.min():
            break
        if most == limits[1] and known.argmin() < len(known) - NEAR_THE_END:
            break
    if tuning.choice == "one_se":
        candidates = [
            replace(candidate, details={**candidate.details, "std_error": error})
            for candidate, error in zip(candidates, errors.tolist(), strict=True)
        ]
    return candidates, scores


def _validate(
    job: _Job, repeats: list[list[Fold]], reach: int
) -> tuple[list[Candidate], Floats, Floats]:
    """The candidates, their losses, and the standard errors of those over one repeat's folds."""
    task, folds, n_folds = job.task, [fold for each in repeats for fold in each], len(repeats[0])
    whole, *parts = parallel_map(_run, job, [None, *folds], "folds")
    scores, errors = np.full(len(whole.candidates), np.inf), np.full(len(whole.candidates), np.nan)
    count = min(len(scores), *(len(part.losses) for part in parts))
    totals, n_levels = np.zeros((len(parts), count)), np.zeros(len(parts))
    eligible = np.ones(count, bool)
    for k, part in enumerate(parts):
        reached = np.array([len(loss) for loss in part.losses[:count]])
        # A fold may identify fewer levels than all rows do.
        levels = task.levels.reported_among(min(reach, reached[0]))
        if len(levels):
            eligible &= reached > levels[-1]
            totals[k] = [loss[levels[levels < len(loss)]].sum() for loss in part.losses[:count]]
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
    return whole.candidates, scores, errors


def _run(job: _Job, fold: Fold | None) -> _Result:
    if fold is not None and job.task.problem.refill:
        job = replace(job, task=replace(job.task, problem=imputed_from(job.task.problem, fold[0])))
    task = job.task if fold is None else job.task.take_rows(fold[0])

    def too_large(candidate: Candidate) -> bool:
        return task.size(candidate) > job.most

    candidates = walk(task, open_path(task, job.procedure), job.settings, too_large)
    if fold is None:
        return _Result(list(candidates), [])
    X, scorer = job.task.problem.sample.X[fold[1]], job.scorer.take_rows(fold[1])
    problem, taus = job.task.problem, task.levels.taus
    fits = (with_own_effects(problem, fold, each.solution.fitted(X), taus) for each in candidates)
    return _Result([], [len(X) * scorer.loss(fitted, taus[: len(fitted)]) for fitted in fits])
