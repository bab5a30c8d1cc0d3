"""Belloni and Chernozhukov's lambda: the size that the score reaches by chance alone."""

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.task import Task
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.chance_scores import largest_scores

TEXTBOOK_FACTOR = 1.1
COVERAGE = 0.9
_MOST_LEVELS = 9  # neighbouring levels have nearly the same score
_MOST_ROWS = 2000  # beyond this the score is normal, and scales as 1 / sqrt(n)
_BLOCK = 4096
_LARGE = 4_000_000  # values times the levels that are saved, from which a kernel is worth loading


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
    ranks, candidates = random.random((draws, len(X))), np.flatnonzero(problem.penalised)
    per_unit = 1 / problem.unit[candidates]
    typical = per_unit.max(initial=0.0) or 1.0  # keeps single precision within its range
    is_large = isinstance(X, np.ndarray) and (len(taus) - 1) * X.size > _LARGE
    largest = (largest_scores if is_large else _by_products)(
        X, weights, candidates, per_unit / typical, ranks, taus
    )
    # Rounded, so that noise in the last digits cannot move lambda.
    quantile = float(f"{np.quantile(largest, coverage):.4g}")
    return quantile * typical / np.sqrt(n * len(X) / problem.design_effect)


def _by_products(
    X: Floats, weights: Floats, columns: Ints, scales: Floats, ranks: Floats, taus: Floats
) -> Floats:
    exact = (taus[:, None] - (ranks[:, None] <= taus[:, None])) * (
        weights / spread_of_score(taus)[:, None]
    )
    signs, largest = exact.astype(np.float32).reshape(-1, len(X)), np.zeros(len(ranks), np.float32)
    for start in range(0, len(columns), _BLOCK):
        checkpoint()
        block = slice(start, start + _BLOCK)
        scores = signs @ (X.take(columns[block], axis=1) * scales[block]).astype(np.float32)
        sizes = np.abs(scores, out=scores).reshape(len(ranks), -1)
        np.maximum(largest, sizes.max(axis=1), out=largest)
    return np.asarray(largest)
