"""Levels that share columns, as one program with a copy of the rows for each level."""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy.sparse import csr_array

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.factors.program import FactorProgram
from qdsl.solvers.factors.solver import solution_of
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.vertex import check_boxes, require_plain
from qdsl.sparse.matrix import DENSE, MixedMatrix


class SharedFactorSolver:
    def __init__(self, sample: Sample, shared: Bools) -> None:
        require_plain(sample)
        self._sample, self._shared = sample, shared
        self._programs: dict[int, FactorProgram] = {}  # by the number of levels

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        sample, count = self._sample, len(taus)
        widths = np.where(self._shared, 1, count)
        places = np.cumsum(widths) - widths + np.outer(np.arange(count), ~self._shared)
        weights = np.tile(sample.weights, count)
        if count not in self._programs:
            X = cast(Floats, _stacked(cast(MixedMatrix, sample.X), places))
            self._programs[count] = FactorProgram(Sample(X, np.tile(sample.y, count), weights))
        by_level = np.array([costs.at(k) for k in range(count)])
        cost = len(sample.y) * np.bincount(places.ravel(), by_level.ravel()).astype(float)
        low, high = (box.ravel() for box in check_boxes(sample, taus))
        optimum = self._programs[count].solve(low, high, cost, weights)
        assert optimum is not None  # the check loss is never negative
        return solution_of(sample, optimum, optimum.values[places], low, high)


def _stacked(X: MixedMatrix, places: Ints) -> MixedMatrix:
    """`places`, (K, p), gives the number of each column at each level."""
    n, count = len(X), len(places)
    block_of = np.empty(places.max() + 1, np.int64)
    block_of[places] = X.block_of
    is_dense = block_of == DENSE
    within = np.where(is_dense, np.cumsum(is_dense), np.cumsum(~is_dense))[places] - 1
    dense = np.zeros((count, n, int(is_dense.sum())))
    for level, own in zip(dense, within[:, X.dense_columns], strict=True):
        level[:, own] = X.dense
    columns = within[:, X.sparse_columns][:, X.sparse.indices].ravel()
    starts = np.append(0, np.cumsum(np.tile(np.diff(X.sparse.indptr), count)))
    shape = count * n, int((~is_dense).sum())
    sparse = csr_array((np.tile(X.sparse.data, count), columns, starts), shape)
    return MixedMatrix(dense.reshape(count * n, -1), sparse, block_of)
