"""One linear program on a mixed matrix, solved to a certified vertex."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from qdsl.arrays import Floats, Ints
from qdsl.solvers.factors.approach import approach
from qdsl.solvers.factors.basis import ColumnBasis
from qdsl.solvers.factors.crossover import Crossover, Stage
from qdsl.solvers.factors.face import Face, break_ties
from qdsl.solvers.interior import InteriorProgram
from qdsl.solvers.interior.certificate import certified_gap, row_losses, smallest_objective
from qdsl.solvers.program import Sample
from qdsl.solvers.vertex import response_size
from qdsl.sparse import MixedMatrix
from qdsl.sparse.blocks import Blocks

_ROUNDING = 1e-12
_BATCH = 15  # penalised columns that join at once, at the least


@dataclass(frozen=True)
class FactorOptimum:
    values: Floats  # (p,)
    residuals: Floats
    dual: Floats
    gap: float
    unique: bool


class FactorProgram:
    """Minimise `sum max(high r, low r) + sum cost |b|`, on a working set of penalised columns."""

    def __init__(self, sample: Sample) -> None:
        self._X = cast(MixedMatrix, sample.X)
        self.y, self._size = sample.y, response_size(sample)
        self._basis: ColumnBasis | None = None
        self._free = self._rows = self._active = np.zeros(0, np.int64)
        self._scores = np.zeros(sample.X.shape[1])  # |X'u| of the last answer

    def solve(
        self, low: Floats, high: Floats, cost: Floats, weights: Floats
    ) -> FactorOptimum | None:
        """None if there is no minimum. `weights` are those of the tie rule's mean."""
        free, rows = np.flatnonzero(cost == 0), np.flatnonzero(weights)
        same = np.array_equal(free, self._free) and np.array_equal(rows, self._rows)
        if self._basis is None or not same:
            self._basis, self._free, self._rows = ColumnBasis.of(self._X, free, rows), free, rows
        candidates = np.flatnonzero((cost > 0) & np.isfinite(cost))
        working = np.intersect1d(self._active, candidates)
        working = np.union1d(working, self._entering(candidates, working, cost, 0.7))
        while True:
            optimum = self._solve_on(self._basis, working, low, high, cost[working], weights)
            if optimum is None or len(candidates) == 0:
                return optimum
            self._scores = np.abs(optimum.dual @ self._X)
            self._active = working[optimum.values[working] != 0]
            if len(self._entering(candidates, working, cost, 1 - 1e-9)) == 0:
                return optimum
            working = np.union1d(working, self._entering(candidates, working, cost, 0.7))

    def _entering(self, candidates: Ints, working: Ints, cost: Floats, share: float) -> Ints:
        """The strongest of the other columns whose score reaches this share of their cost."""
        others = np.setdiff1d(candidates, working)
        ratios = self._scores[others] / cost[others]
        order = np.argsort(-ratios, kind="stable")[: max(_BATCH, len(working))]
        return others[order[ratios[order] >= share]]

    def _solve_on(
        self,
        basis: ColumnBasis,
        working: Ints,
        low: Floats,
        high: Floats,
        cost: Floats,
        weights: Floats,
    ) -> FactorOptimum | None:
        rows, n, none = basis.rows, len(basis.rows), np.zeros(len(working))
        blocks = with_penalised(basis, self._X, working)
        y, sizes = np.append(self.y[rows], none), np.append(weights[rows], cost)
        program = InteriorProgram(
            blocks, y, np.append(low[rows], -cost), np.append(high[rows], cost)
        )
        start = approach(blocks, y, program.low, program.high, 1e-6 * self._size)
        if start is None:
            return None
        values, guess, scale = start
        rounding = _ROUNDING * (np.abs(y) + self._size)
        linear = np.zeros(len(values))
        stage = Stage(blocks, y, program.low, program.high, linear, sizes, rounding, scale)
        crossover = Crossover(blocks)
        vertex = crossover.solve(stage, values, guess)
        if vertex is None:
            return None
        mean = blocks.transposed_times(np.append(weights[rows], none))
        values, unique = break_ties(Face.of(crossover, stage, *vertex), basis, blocks.columns, mean)
        penalised = values[len(basis.blocks.columns) :]
        penalised[np.abs(penalised) <= 10 * _ROUNDING * self._size] = 0.0

        coefficients, dual = np.zeros(self._X.shape[1]), np.zeros(len(self.y))
        coefficients[blocks.columns], dual[rows] = basis.coefficients(values), vertex[1][:n]
        coefficients[np.abs(coefficients) <= 0.01 * _ROUNDING * self._size] = 0.0
        residuals = self.y - self._X @ coefficients
        gap = certified_gap(program, values, vertex[1], (sizes, blocks.factorise(sizes)))
        gap += _lost_to_rounding(program, values, np.append(residuals[rows], -penalised))
        return FactorOptimum(coefficients, residuals, dual, gap, unique)


def with_penalised(basis: ColumnBasis, X: MixedMatrix, columns: Ints) -> Blocks:
    """The basis, these columns, and for each of them a row that takes its cost."""
    blocks, count = basis.blocks, len(columns)
    if count == 0:
        return blocks
    (n, d), rest = blocks.dense.shape, blocks.rest
    dense = np.zeros((n + count, d + count), order="F")
    dense[:n, :d], dense[n:, d:] = blocks.dense, np.eye(count)
    dense[:n, d:] = X[np.ix_(basis.rows, columns)]
    starts = np.pad(rest.indptr, (0, count), "edge")
    return replace(
        blocks,
        group=np.append(blocks.group, np.full(count, blocks.n_groups)),
        rest=csr_array((rest.data, rest.indices, starts), (n + count, rest.shape[1])),
        dense=dense,
        columns=np.append(blocks.columns, columns),
    )


def _lost_to_rounding(program: InteriorProgram, values: Floats, residuals: Floats) -> float:
    """What the way back from the basis, which gave `residuals`, may have cost, as a share."""
    exact = row_losses(program, program.y - program.structure.times(values))
    errors = row_losses(program, residuals) - exact
    size = max(abs(float(exact.sum())), smallest_objective(program))
    return float(np.abs(errors).sum()) / size
