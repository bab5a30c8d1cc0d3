"""Levels that share columns or must not cross, as one program with a copy of the rows for each.

The rise of a row's fit from one level to the next is one more row, whose fall costs a big M.
"""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy.sparse import csr_array, vstack

from qdsl.arrays import Bools, Floats, Ints
from qdsl.errors import QdslError
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.factors.program import FactorProgram
from qdsl.solvers.factors.solver import solution_of
from qdsl.solvers.program import TIE_TOLERANCE, Costs, Sample, Solution
from qdsl.solvers.vertex import response_size
from qdsl.sparse.matrix import DENSE, MixedMatrix

_BIG_M = 2.0  # the first price of a crossing, in rows; a larger one slows the interior point
_STEP_WEIGHT = 0.01  # too little to change the sign of any level in the tie rule


class SharedFactorSolver:
    def __init__(self, sample: Sample, shared: Bools, noncrossing: bool = False) -> None:
        self._sample, self._shared, self._noncrossing = sample, shared, noncrossing
        self._programs: dict[int, FactorProgram] = {}  # by the number of levels
        self._big_m = _BIG_M

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        sample, count = self._sample, len(taus)
        widths = np.where(self._shared, 1, count)
        places = np.cumsum(widths) - widths + np.outer(np.arange(count), ~self._shared)
        steps = np.tile(sample.weights, (count - 1) * self._noncrossing)
        weights = np.append(np.tile(sample.weights, count), _STEP_WEIGHT * steps)
        if count not in self._programs:
            X = _stacked(cast(MixedMatrix, sample.X), places)
            X = _with_steps(X, len(sample.y)) if len(steps) else X
            y = np.pad(np.tile(sample.y, count), (0, len(steps)))
            self._programs[count] = FactorProgram(Sample(cast(Floats, X), y, weights))
        by_level = np.array([costs.at(k) for k in range(count)])
        cost = len(sample.y) * np.bincount(places.ravel(), by_level.ravel()).astype(float)
        low, high = (box.ravel() for box in bounds.boxes(sample, taus))
        rounding = TIE_TOLERANCE * response_size(sample)
        while True:
            boxes = np.append(low, 0 * steps), np.append(high, self._big_m * steps)
            optimum = self._programs[count].solve(*boxes, cost, weights)
            assert optimum is not None  # the check loss is never negative
            falls = optimum.residuals[len(low) :][steps > 0]
            if falls.max(initial=0.0) <= rounding * (1 + np.abs(optimum.values).max()):
                return solution_of(sample, optimum, optimum.values[places], low, high)
            self._big_m *= 8
            if self._big_m > 1e12:
                raise QdslError("the quantiles could not be kept from crossing")


def _with_steps(X: MixedMatrix, n: int) -> MixedMatrix:
    dense = np.vstack([X.dense, X.dense[n:] - X.dense[:-n]])
    return MixedMatrix(dense, vstack([X.sparse, X.sparse[n:] - X.sparse[:-n]], "csr"), X.block_of)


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
