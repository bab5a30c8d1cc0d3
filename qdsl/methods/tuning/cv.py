"""Held-out loss along a path. Screening and first stages are repeated within each fold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.folds import split_into_folds
from qdsl.methods.new_groups import with_own_effects
from qdsl.methods.paths import ScreenedPath, open_path, walk
from qdsl.methods.procedure import Procedure
from qdsl.methods.scoring import Scorer
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.path_ends import NEAR_THE_END
from qdsl.methods.tuning.rule import PathRule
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
        return cross_validate(task, procedure, settings, self.tuning.folds, reach)

    def without_unit(self, scores: Floats) -> Floats:
        return scores / (scores.min() or 1.0)


def cross_validate(
    task: Task, procedure: Procedure, settings: Floats, folds: int, reach: int
) -> tuple[list[Candidate], Floats]:
    """The path on all rows, and the held-out loss of each candidate (infinite if unknown).

    Large models cost the most and seldom win, so a default path is followed to them only if the
    loss has not clearly turned upwards by then, and to interpolation only if it is still falling.
    """
    problem, sample = task.problem, task.problem.sample
    scorer = Scorer.of(sample.y, sample.event, sample.weights)
    limits = [np.inf] * 2
    if procedure.settings is None and problem.n_candidates > _SMALL_MODEL:
        last = 0.7 * problem.n * (1 - 1 / folds) if problem.wide else np.inf
        limits = [min(max(0.2 * problem.n, _SMALL_MODEL), last), last, np.inf]
    for most in dict.fromkeys(limits):
        candidates, scores = _validate(_Job(task, procedure, settings, most, scorer), folds, reach)
        known = scores[np.isfinite(scores)]
        if len(known) in (0, len(settings)) or known[-1] > _CLEAR_RISE * known.min():
            break
        if most == limits[1] and known.argmin() < len(known) - NEAR_THE_END:
            break
    return candidates, scores


def _validate(job: _Job, folds: int, reach: int) -> tuple[list[Candidate], Floats]:
    task = job.task
    whole, *parts = parallel_map(_run, job, [None, *split_into_folds(task, folds)], "folds")
    scores = np.full(len(whole.candidates), np.inf)
    count = min(len(scores), *(len(part.losses) for part in parts))
    totals, rows = np.zeros(count), 0.0
    eligible = np.ones(count, bool)
    for part in parts:
        reached = np.array([len(loss) for loss in part.losses[:count]])
        # A fold may identify fewer levels than all rows do.
        levels = task.levels.reported_among(min(reach, reached[0]))
        if len(levels):
            eligible &= reached > levels[-1]
            totals += [loss[levels[levels < len(loss)]].sum() for loss in part.losses[:count]]
            rows += len(levels) * len(job.scorer.y) / folds
    scores[:count] = np.where(eligible & (rows > 0), totals / max(rows, 1.0), np.inf)
    return whole.candidates, scores


def _run(job: _Job, fold: tuple[Ints, Ints] | None) -> _Result:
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
