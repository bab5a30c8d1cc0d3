"""Belloni and Chernozhukov's lambda: the size that the score reaches by chance alone."""

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.task import Task
from qdsl.runtime.parallel import checkpoint

TEXTBOOK_FACTOR = 1.1
COVERAGE = 0.9
_MOST_LEVELS = 9  # neighbouring levels have nearly the same score
_MOST_ROWS = 2000  # beyond this the score is normal, and scales as 1 / sqrt(n)
_BLOCK = 4096


def spread_of_score(taus: Floats) -> Floats:
    return np.sqrt(taus * (1 - taus))


def pivot_quantile(task: Task, draws: int, coverage: float = COVERAGE) -> float:
    """A quantile of the largest |score| / sqrt(tau (1 - tau)) over columns and levels."""
    problem, taus = task.problem, task.levels.taus[task.levels.reported]
    if len(taus) > _MOST_LEVELS:
        taus = taus[np.linspace(0, len(taus) - 1, _MOST_LEVELS).round().astype(int)]
    random = np.random.default_rng([task.seed, 1])
    X, weights = problem.sample.X, problem.sample.weights
    n = len(X)
    if n > _MOST_ROWS:
        rows = random.choice(n, _MOST_ROWS, replace=False)
        X, weights = X[rows], weights[rows]
    below = random.random((draws, 1, len(X))) <= taus[:, None]
    signs = ((taus[:, None] - below) * (weights / spread_of_score(taus)[:, None])).astype(
        np.float32
    )
    signs = signs.reshape(-1, len(X))
    per_unit = problem.penalised / problem.unit
    typical = per_unit.max(initial=0.0) or 1.0  # keeps single precision within its range
    largest = np.zeros(draws, np.float32)
    candidates = np.flatnonzero(problem.penalised)
    for start in range(0, len(candidates), _BLOCK):
        checkpoint()
        block = candidates[start : start + _BLOCK]
        scores = signs @ (X.take(block, axis=1) * (per_unit[block] / typical)).astype(np.float32)
        np.maximum(largest, np.abs(scores, out=scores).reshape(draws, -1).max(axis=1), out=largest)
    # Rounded, so that noise in the last digits cannot move lambda.
    quantile = float(f"{np.quantile(largest, coverage):.4g}")
    return quantile * typical / np.sqrt(n * len(X) / problem.design_effect)
