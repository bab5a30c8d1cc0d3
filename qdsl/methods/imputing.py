"""A fold's own imputation, so that no held-out row has a say in the fills."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Ints
from qdsl.methods.problem import Problem
from qdsl.sparse import MixedMatrix


def imputed_from(problem: Problem, rows: Ints) -> Problem:
    """All of the problem, with its missing inputs filled in from `rows`."""
    if problem.refill is None or len(problem.refill.columns) != problem.p:
        return problem
    counted = rows[problem.sample.weights[rows] > 0]
    refill, (down, across, before, after) = problem.refill.learned_from(counted)
    before, after = (np.array([before, after]) - problem.centre[across]) / problem.scale[across]
    X = dense = problem.sample.X.copy()
    if isinstance(X, MixedMatrix):
        dense, across = X.dense, X.dense_columns.searchsorted(across)
    # A column that a method has recoded, as the bends of a smooth curve may be, keeps its fill.
    own = ~np.isin(across, across[~np.isclose(dense[down, across], before, 1e-7, 1e-7)])
    dense[down[own], across[own]] = after[own]
    return replace(problem, sample=replace(problem.sample, X=X), refill=refill)
