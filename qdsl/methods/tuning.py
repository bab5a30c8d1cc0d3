"""Choosing one point of a penalty's path for one block of levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.options import Rule
from qdsl.methods.censored_gic import censored_refit_gic
from qdsl.methods.criteria import Criterion, best_of, size_cap
from qdsl.methods.cross_validation import cross_validate
from qdsl.methods.lasso import LassoPath
from qdsl.methods.paths import open_path, walk
from qdsl.methods.pivotal import TEXTBOOK_FACTOR, pivot_quantile, spread_of_score
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task

_PIVOTAL_DRAWS = 1000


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
    rule = procedure.tuning.rule if procedure.tuning else None
    if rule == "pivotal":
        spreads = spread_of_score(task.levels.taus)
        widest = spreads[task.levels.reported].max()
        task = replace(task, profile=spreads / widest)
    path = open_path(task, procedure)
    if rule == "pivotal":
        assert isinstance(path.inner, LassoPath)
        size = TEXTBOOK_FACTOR * pivot_quantile(task, _PIVOTAL_DRAWS) * widest
        settings = np.array([path.inner.from_score(size)])
    else:
        settings = path.settings() if procedure.settings is None else np.array(procedure.settings)
    if rule == "cv":
        assert procedure.tuning is not None
        candidates, scores = cross_validate(task, procedure, settings, procedure.tuning.folds)
    else:
        most = size_cap(task.problem) if procedure.settings is None else np.inf
        candidates = list(walk(task, path, settings, most))
    supports = [task.support(candidate.solution) for candidate in candidates]
    reaches = np.array([candidate.solution.n_levels for candidate in candidates])
    criterion = Criterion(task, rule or "bic", int(reaches.max()))
    losses = np.array([_mean(criterion.loss(candidate.solution)) for candidate in candidates])
    if rule in (None, "pivotal") or np.isnan(losses).all():
        return Tuned(candidates, supports, losses, np.full(len(losses), np.nan), 0)
    assert rule is not None
    # A lambda that is unbounded where others are not is out.
    eligible = np.flatnonzero(reaches == reaches.max())
    kept = np.full(len(candidates), np.inf)
    if rule == "cv":
        kept[eligible] = scores[eligible]
    else:
        kept[eligible] = _scores(task, rule, criterion, [candidates[i] for i in eligible])
    chosen = int(eligible[0])
    if np.isfinite(kept).any():
        # Held-out loss is in the response's unit, and ties are judged without one.
        chosen = best_of(kept / (kept.min() or 1.0) if rule == "cv" else kept, supports)
    return Tuned(candidates, supports, losses, kept, chosen)


def _scores(task: Task, rule: Rule, criterion: Criterion, candidates: list[Candidate]) -> Floats:
    if rule == "gic(refit)" and task.problem.censored:
        supports = [task.support(candidate.solution) for candidate in candidates]
        return censored_refit_gic(task, supports, candidates[0].solution.n_levels)
    return np.array([criterion(candidate) for candidate in candidates])


def _mean(losses: Floats) -> float:
    return float(losses.mean()) if len(losses) else np.nan
