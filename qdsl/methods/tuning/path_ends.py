"""Whether a grid went far enough, and how a default one goes on."""

from __future__ import annotations

from typing import Literal

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.complexity import phi, size_cap, tail_factor
from qdsl.methods.paths import ScreenedPath
from qdsl.methods.task import Candidate
from qdsl.methods.tuning.losses import Losses

Edge = Literal["sparse", "dense", "size"]  # of the grid, or the limit on a model's size

_EXTENSION = np.geomspace(1.0, 0.01, 26)[1:]  # times the last lambda
_SMALLEST = 1e-15  # of the first lambda
NEAR_THE_END = 3  # points: a held-out loss wanders, so a winner this close has not turned
_NEGLIGIBLE = 1e-3  # fall in log loss


def are_lambdas(settings: Floats) -> bool:
    """Sizes and budgets ascend."""
    return bool(settings[0] > settings[-1] > 0)


def extension(
    losses: Losses, path: ScreenedPath, settings: Floats, candidates: list[Candidate], best: int
) -> Floats:
    """More settings for a path that was followed to its end, if they could change the choice."""
    task, last = losses.task, candidates[-1]
    if not are_lambdas(settings):
        # Default budgets need no more: they end where every term of the first fit is paid for.
        is_best_size = np.isnan(last.lambda_) and 0 < best == len(settings) - 1
        if not (is_best_size and is_held_back(losses, path, settings, last)):
            return settings[:0]
        return np.arange(settings[-1], min(2 * settings[-1], _entrants(losses, path))) + 1
    if settings[-1] < _SMALLEST * settings[0] or losses.is_exact(last.solution):
        return settings[:0]
    problem, near_the_end = task.problem, best >= len(candidates) - NEAR_THE_END
    width, size = _entrants(losses, path), task.size(last)
    if not _has_unpenalised_end(losses, path):
        is_open = near_the_end or size < size_cap(problem) / 2
    else:
        # Columns that a first stage picked from many gain more by chance than others do.
        chance = tail_factor(losses.taus) * (1 + 2 * np.log(problem.n_searched / width))
        left_out = width - len(task.support(last.solution))
        noise = left_out * chance / problem.n_effective + phi(problem, problem.n_effective)
        is_open = _gain_beyond(losses, path, last) > (_NEGLIGIBLE if near_the_end else noise)
    return settings[-1] * _EXTENSION if is_open else settings[:0]


def is_held_back(losses: Losses, path: ScreenedPath, settings: Floats, last: Candidate) -> bool:
    """Whether a setting beyond the last would give another fit."""
    if losses.is_exact(last.solution):
        return False
    if are_lambdas(settings):
        tall = _has_unpenalised_end(losses, path)
        return not tall or _gain_beyond(losses, path, last) > _NEGLIGIBLE
    if np.isnan(last.lambda_):
        return settings[-1] <= len(losses.task.support(last.solution)) < _entrants(losses, path)
    return last.lambda_ > 0


def _has_unpenalised_end(losses: Losses, path: ScreenedPath) -> bool:
    problem = losses.task.problem
    return 2 * (_entrants(losses, path) + len(problem.free)) <= problem.n


def _gain_beyond(losses: Losses, path: ScreenedPath, last: Candidate) -> float:
    """How much lower the log loss is at a lambda of zero."""
    end = path.fit(0.0).solution
    if end.n_levels < losses.reach:
        return 0.0
    return float(np.log(losses.positive(last.solution) / losses.positive(end)).mean())


def _entrants(losses: Losses, path: ScreenedPath) -> int:
    """How many candidates the screen and any first stage have left."""
    return int(losses.task.problem.penalised[path.entering].sum())
