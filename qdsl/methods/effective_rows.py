"""How many independent rows of equal weight would say as much as a sample does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.choice import make_solver
from qdsl.solvers.program import Costs, Sample

_NEGLIGIBLE = 1e-8  # of the largest weight
_BLOCK_ENTRIES = 1 << 20


def rows_that_count(weights: Floats) -> Ints:
    return np.flatnonzero(weights > _NEGLIGIBLE * weights.max())


def weighted_count(weights: Floats) -> float:
    """Kish's effective number of rows; exactly their number if the weights are equal."""
    weights = weights[rows_that_count(weights)]
    if np.ptp(weights) == 0:
        return len(weights)
    return float(weights.sum() ** 2 / (weights @ weights))


def design_effect(sample: Sample, clusters: Ints, penalised: Bools) -> float:
    """How much clusters raise the variance of a useless column's score, at the worst column.

    The rows' correlation is the larger of that in the response and that in a lasso's residuals,
    since strong terms can hide it in the first, and noise can be fitted to it in the second.
    """
    n, p = sample.X.shape
    order = np.argsort(clusters, kind="stable")
    starts = np.flatnonzero(np.diff(clusters[order], prepend=-1))
    weights = sample.weights[order, None]

    def inflation(columns: Floats) -> float:
        terms = np.asarray(columns)[order] * weights
        totals = np.add.reduceat(terms, starts)
        return float(((totals**2).sum(axis=0) / np.maximum((terms**2).sum(axis=0), 1e-300)).max())

    most = inflation(np.ones((n, 1)))
    if most <= 1 + 1e-9 or p == 0:
        return 1.0
    candidates = np.flatnonzero(penalised)
    blocks = np.array_split(candidates, min(len(candidates), 1 + n * p // _BLOCK_ENTRIES) or 1)
    columns = max((inflation(sample.X[:, block]) for block in blocks if len(block)), default=1.0)
    cost = np.sqrt(np.log(2 * p) / 2 / weighted_count(sample.weights))
    solver = make_solver(replace(sample, event=None), "simplex", np.zeros(p, bool), False)
    fit = solver.solve(np.array([0.5]), Costs.of(cost * penalised, 1))
    values = np.column_stack([sample.y, sample.y - fit.fitted(sample.X)[0]])
    signs = np.sign(values - np.median(values, axis=0))
    signs -= sample.weights @ signs / n
    correlation = float(np.clip((inflation(signs) - 1) / (most - 1), 0.0, 1.0))
    return 1 + correlation * (float(np.clip(columns, 1.0, most)) - 1)
