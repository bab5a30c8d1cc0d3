"""Choosing one point of a penalty's path for one block of levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.censored_gic import censored_refit_gic
from qdsl.methods.criteria import Criterion, best_of, too_large
from qdsl.methods.cross_validation import cross_validate
from qdsl.methods.lasso import LassoPath
from qdsl.methods.paths import ScreenedPath, open_path, walk
from qdsl.methods.pivotal import TEXTBOOK_FACTOR, pivot_quantile, spread_of_score
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task

_PIVOTAL_DRAWS = 1000
_DEVIANCE_TOP = 1.7  # times the pivotal lambda


@dataclass(frozen=True)
class Tuned:
    candidates: list[Candidate]
    supports: list[Ints]
    losses: Floats
    scores: Floats  # NaN without a criterion; infinite for a candidate that may not be chosen
    chosen: int

    @property
    def winner(self) -> Candidate:
        return self.candidates[self.chosen]


def tune(task: Task, procedure: Procedure) -> Tuned:
    tuning = procedure.tuning
    if tuning is None:
        assert procedure.settings is not None
        return _only(task, open_path(task, procedure).fit(procedure.settings[0]))
    if tuning.rule == "pivotal":
        return _only(task, _pivotal(task, procedure))
    task, reach = _judged_levels(task)
    path = open_path(task, procedure)
    settings = path.settings() if procedure.settings is None else np.array(procedure.settings)
    if tuning.rule == "gic(deviance)" and procedure.settings is None:
        settings = _up_to_pivotal(task, path, settings)
    if tuning.rule == "cv":
        candidates, scores = cross_validate(task, procedure, settings, tuning.folds, reach)
    else:

        def is_last(candidate: Candidate) -> bool:
            return procedure.settings is None and too_large(task, tuning.rule, candidate)

        candidates = list(walk(task, path, settings, is_last, tuning.rule == "gic(deviance)"))
        scores = np.full(len(candidates), np.inf)
    supports = [task.support(candidate.solution) for candidate in candidates]
    reaches = np.array([candidate.solution.n_levels for candidate in candidates])
    reach = min(reach, int(reaches.max()))
    criterion = Criterion(task, tuning.rule, reach)
    losses = np.array([_mean(criterion.loss(candidate.solution)) for candidate in candidates])
    # A lambda that is unbounded at a level where they are compared is out.
    eligible = np.flatnonzero((reaches >= reach) & ~np.isnan(losses))
    if tuning.rule == "gic(refit)" and task.problem.censored and len(eligible):
        scores[eligible] = censored_refit_gic(task, [supports[i] for i in eligible], reach)
    elif tuning.rule != "cv":
        scores[eligible] = [criterion(candidates[i]) for i in eligible]
    scores[reaches < reach] = np.inf
    chosen = int(eligible[0]) if len(eligible) else 0
    if np.isfinite(scores).any():
        # Held-out loss is in the response's unit, and ties are judged without one.
        chosen = best_of(
            scores / (scores.min() or 1.0) if tuning.rule == "cv" else scores, supports
        )
    return Tuned(candidates, supports, losses, scores, chosen)


def _only(task: Task, candidate: Candidate) -> Tuned:
    solution = candidate.solution
    loss = _mean(Criterion(task, "bic", solution.n_levels).loss(solution))
    return Tuned([candidate], [task.support(solution)], np.array([loss]), np.array([np.nan]), 0)


def _pivotal(task: Task, procedure: Procedure) -> Candidate:
    """Its lambda is that of the reported level nearest the median."""
    spreads = spread_of_score(task.levels.taus)
    profile = spreads / spreads[task.levels.reported].max()
    path = open_path(replace(task, profile=profile), procedure)
    assert isinstance(path.inner, LassoPath)
    return path.fit(path.inner.from_score(_pivotal_score(task)))


def _up_to_pivotal(task: Task, path: ScreenedPath, settings: Floats) -> Floats:
    """The deviance barely falls as true variables enter, so its paper too bounds lambda above."""
    assert isinstance(path.inner, LassoPath)
    top = path.inner.from_score(_DEVIANCE_TOP * _pivotal_score(task))
    return settings if top >= settings[0] else np.insert(settings[settings < top], 0, top)


def _pivotal_score(task: Task) -> float:
    widest = spread_of_score(task.levels.taus[task.levels.reported]).max()
    return TEXTBOOK_FACTOR * pivot_quantile(task, _PIVOTAL_DRAWS) * float(widest)


def _judged_levels(task: Task) -> tuple[Task, int]:
    """Candidates are compared on the first so many levels: those identified without them.

    Fitting noise carries a censored fit to higher levels, which must not count in its favour. If
    no reported level is among them, the upper half of them stands in.
    """
    levels = task.levels
    if not task.problem.censored:
        return task, len(levels)
    reach = task.refit(task.problem.free).n_levels
    reported = levels.reported.copy()
    if not reported[:reach].any():
        reported[reach // 2 : reach] = True
    return replace(task, levels=replace(levels, reported=reported)), reach


def _mean(losses: Floats) -> float:
    return float(losses.mean()) if len(losses) else np.nan
