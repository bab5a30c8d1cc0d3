"""One level at a time on a warm HiGHS model of the dual program.

    maximise y'u   with   low <= u <= high,   |X_j'u| <= cost_j

Levels and costs change only bounds, so the dual simplex restarts from its last basis. The
coefficients are the multipliers of the rows. A column of X gets its row when it first breaks it.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.vertex import response_size, snap_zeros, solve_in_turn
from qdsl.solvers.warm_model import FEASIBILITY, WarmModel, dense_entries

_BATCH = 20


def most_violated(excess: Floats, held: int) -> Ints:
    """The entries to add to a working set that has `held` already."""
    violated = np.flatnonzero(excess > FEASIBILITY)
    return violated[np.argsort(-excess[violated], kind="stable")[: max(_BATCH, held // 2)]]


class HighsSolver:
    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._size = response_size(sample)
        self._model = WarmModel()
        zeros = np.zeros(len(sample.y))
        self._duals = self._model.add_columns(sample.y / self._size, zeros, zeros)
        self._working = np.zeros(0, np.int64)  # the column of X behind each row

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        return solve_in_turn(self._sample, self.solve_boxes, taus, costs, bounds)

    def solve_boxes(self, low: Floats, high: Floats, cost: Floats) -> tuple[Floats, Floats] | None:
        """The b that minimises `sum max(high r, low r) + sum cost |b|`, and the dual u.

        None if there is no minimum.
        """
        X, model, held = self._sample.X, self._model, cost[self._working]
        model.bound_columns(self._duals, low, high)
        model.bound_rows(np.arange(len(held)), -held, held)
        entering = np.setdiff1d(np.flatnonzero(cost == 0), self._working)
        while True:
            if len(entering):
                entries = dense_entries(X[:, entering].T, self._duals)
                model.add_rows(-cost[entering], cost[entering], entries)
                self._working = np.concatenate([self._working, entering])
            answer = model.maximise()
            if answer is None:
                return None
            dual, multipliers = answer
            excess = np.abs(dual @ X) - cost
            excess[self._working] = 0.0
            entering = most_violated(excess, len(self._working))
            if len(entering) == 0:
                break
        values = np.zeros(len(cost))
        values[self._working] = snap_zeros(multipliers, 1.0) * self._size
        return values, np.clip(dual, low, high)
