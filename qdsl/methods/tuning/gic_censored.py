"""`gic(refit)` for a censored response.

Losses under different hazards cannot be compared. So one reference fit fixes the hazard, every
support is refitted under it, and the winner becomes the next reference until it wins again.

A column gains about twice as much under a hazard that was fitted without it, so after the first
round only supports no larger than the reference are scored anew.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.complexity import RefitComplexity, size_cap
from qdsl.methods.scoring import check_loss, outlier_limit
from qdsl.methods.task import Levels, Task
from qdsl.solvers.program import Solution
from qdsl.solvers.vertex import response_size


def censored_refit_gic(task: Task, supports: Sequence[Ints], reach: int) -> Floats:
    """The criterion of each support, on the first `reach` levels or as many as can be refitted."""
    task = replace(task, levels=task.levels.part(0, reach))
    cap = size_cap(task.problem)
    distinct = {support.tobytes(): support for support in supports if len(support) <= cap}
    scores: dict[bytes, float] = {}
    key, reference = _first_reference(task, list(distinct.values()))
    tried = set()
    while reference is not None and key not in tried:
        tried.add(key)
        task = replace(task, levels=task.levels.part(0, reference.n_levels))
        fresh = _scores(task, reference, distinct)
        shift = fresh[key] - scores[key] if scores else 0.0
        scores = {other: score + shift for other, score in scores.items()} | fresh
        key = min(scores, key=lambda other: (scores[other], other not in fresh))
        distinct = {other: s for other, s in distinct.items() if len(s) <= len(distinct[key])}
        reference = _if_identified(task, distinct[key])
    return np.array([scores.get(support.tobytes(), np.inf) for support in supports])


def _first_reference(task: Task, supports: list[Ints]) -> tuple[bytes, Solution | None]:
    """The largest moderate support that identifies enough levels without a penalty."""
    sample = task.problem.sample
    assert sample.event is not None
    moderate = np.count_nonzero(sample.event * sample.weights) / 10
    supports = sorted(supports, key=len)
    for support in reversed(supports[:1] + [s for s in supports[1:] if len(s) <= moderate]):
        reference = _if_identified(task, support)
        if reference is not None:
            return support.tobytes(), reference
    return b"", None


def _if_identified(task: Task, support: Ints) -> Solution | None:
    solution, levels = task.refit(support), task.levels
    enough = 2 * len(levels.reported_among(solution.n_levels)) >= levels.reported.sum()
    return solution if enough else None


def _scores(task: Task, reference: Solution, supports: dict[bytes, Ints]) -> dict[bytes, float]:
    sample, reported = task.problem.sample, task.levels.reported
    assert reference.hazard is not None and sample.event is not None
    taus = task.levels.taus[reported]
    limit = outlier_limit(sample, taus)
    residuals = np.clip(sample.y - reference.fitted(sample.X)[reported], -limit, limit)
    events = sample.weights * sample.event
    floor = 1e-10 * response_size(sample)
    scale = np.maximum(check_loss(residuals, taus) @ events / events.sum(), floor)
    fixed = replace(
        task, levels=Levels.of(taus), bounds=task.bounds.fixed(reference.hazard[reported])
    )
    price = RefitComplexity(task.problem, taus)

    def score(support: Ints) -> float:
        refit = fixed.refit(support)
        if refit.n_levels < len(taus):
            return np.inf
        return float((refit.loss / scale).mean()) + price.of(refit, support)

    return {key: score(support) for key, support in supports.items()}
