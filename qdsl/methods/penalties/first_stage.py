"""The lasso at a fraction of the pivotal lambda, from which other penalties take their bearings."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.folds import split_into_folds
from qdsl.methods.penalties.engine import weighted_lasso
from qdsl.methods.pivot import pivot_quantile, spread_of_score
from qdsl.methods.scoring import ROUNDED
from qdsl.methods.task import Levels, Task
from qdsl.runtime.parallel import parallel_map
from qdsl.solvers.program import Solution
from qdsl.solvers.vertex import response_size

FACTOR = 0.35  # of the pivot; the textbook 1.1 loses true variables
IN_WORDS = f"lasso at {FACTOR} times the pivotal lambda"
_DRAWS = 200
_GROWTHS = (0.0, 0.5, 1.0, 2.0)  # candidates: rise of lambda over the grid, against its start
_NORMAL_MAD = 0.6745


def first_stage(
    task: Task, increment: float | Literal["cv"] = 0.0, first: float | None = None
) -> Solution:
    """`increment` is added to lambda at each step of a censored fit's grid."""
    base = FACTOR * pivot_quantile(task, _DRAWS) * spread_of_score(task.levels.taus)
    base = base if first is None else np.full(len(base), first)
    if increment == "cv":
        increment = _cross_validated_increment(task, base)
    return weighted_lasso(task, base + increment * _steps(task.levels))


def _steps(levels: Levels) -> Floats:
    return levels.first + np.arange(len(levels), dtype=float)


def _cross_validated_increment(task: Task, base: Floats) -> float:
    steps = _steps(task.levels)
    increments = np.array(_GROWTHS) * base[0] / max(steps[-1], 1.0)
    shared = task, base + increments[:, None] * steps
    losses = parallel_map(_held_out_losses, shared, split_into_folds(task, 5), "first stage")
    reach = np.min([[len(loss) for loss in fold] for fold in losses], axis=0)
    totals = np.sum([[loss[: reach.max()].sum() for loss in fold] for fold in losses], axis=0)
    return float(increments[np.argmin(np.where(reach == reach.max(), totals, np.inf))])


def _held_out_losses(shared: tuple[Task, Floats], fold: tuple[Ints, Ints]) -> list[Floats]:
    (task, schedules), (training, held_out) = shared, fold
    sample, part = task.problem.sample, task.take_rows(training)
    scorer = task.problem.scorer.take_rows(held_out)
    fits = [weighted_lasso(part, lambdas).fitted(sample.X[held_out]) for lambdas in schedules]
    return [scorer.loss(fitted, task.levels.taus[: len(fitted)]) for fitted in fits]


def noise_scale(task: Task) -> float:
    """The unit of thresholds on coefficients: 1, or under `standardize` a robust residual scale.

    That is the normalised median |residual| of a median regression on what a lasso selects. Of a
    censored response it uses the events.
    """
    problem = task.problem
    if not problem.standardize:
        return 1.0
    event = problem.sample.event
    problem = problem.uncensored(problem.sample.weights * (1.0 if event is None else event))
    sample, problem = problem.sample, replace(problem, shared=np.zeros(problem.p, bool))
    median = Task(problem, Levels.of(np.array([0.5])), task.backend, seed=task.seed)
    lambdas = np.array([0.7 * pivot_quantile(median, _DRAWS) / 2])
    refit = median.refit(median.support(weighted_lasso(median, lambdas)))
    sizes = np.abs(sample.y - refit.fitted(sample.X)[0])
    # Interpolated and tied rows say nothing about the noise.
    off_fit = sizes > 1e-9 * response_size(sample)
    if sizes.max() <= 10 * ROUNDED * response_size(sample):
        return 1e-3 * response_size(sample)
    weights = sample.weights[off_fit]
    typical = np.quantile(sizes[off_fit], 0.5, weights=weights, method="inverted_cdf")
    return float(typical) / _NORMAL_MAD
