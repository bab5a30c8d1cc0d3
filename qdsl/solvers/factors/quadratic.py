"""Squared terms on the dense columns beside a large factor, by the interior-point engine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.errors import QdslError
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Step
from qdsl.solvers.factors.basis import ColumnBasis
from qdsl.solvers.factors.program import FactorOptimum, FactorProgram, with_penalised
from qdsl.solvers.factors.solver import solution_of
from qdsl.solvers.interior import InteriorProgram, LinearMap, minimise
from qdsl.solvers.interior.polish import polished
from qdsl.solvers.program import TIE_TOLERANCE, Costs, Sample, Solution
from qdsl.solvers.vertex import response_size
from qdsl.sparse import MixedMatrix
from qdsl.sparse.blocks import Blocks

_TOLERANCE, _CERTIFIED = 1e-11, 1e-7


@dataclass(frozen=True)
class _WithSquares:
    """The last rows of `blocks` are unit rows, whose weights the curvature adds to."""

    blocks: Blocks
    curvature: Floats  # for each row

    def times(self, values: Floats) -> Floats:
        return self.blocks.times(values)

    def transposed_times(self, rows: Floats) -> Floats:
        return self.blocks.transposed_times(rows)

    def factorise(self, weights: Floats) -> LinearMap:
        return self.blocks.factorise(weights + self.curvature)


class FactorQuadratic:
    """Minimise `sum max(high r, low r) + sum_j (cost_j |b_j| + curvature_j b_j^2 / 2)`.

    The columns that are not `free` are dense, and few.
    """

    def __init__(self, X: MixedMatrix, weights: Floats, free: Bools) -> None:
        self._X, self._free = X, free
        self._basis = ColumnBasis.of(X, np.flatnonzero(free), np.flatnonzero(weights))

    def solve(
        self, y: Floats, low: Floats, high: Floats, cost: Floats, curvature: Floats
    ) -> FactorOptimum | None:
        """Near the centre of the optima. None if there is none; infinity forces a zero."""
        basis, columns = self._basis, np.flatnonzero(~self._free & np.isfinite(cost + curvature))
        rows, first, cost = basis.rows, len(basis.blocks.columns), cost[columns]
        blocks, diagonal = with_penalised(basis, self._X, columns), curvature[columns]
        by_variable = np.pad(diagonal, (first, 0))
        program = InteriorProgram(
            _WithSquares(blocks, np.pad(diagonal, (len(rows), 0))),
            np.pad(y[rows], (0, len(columns))),
            np.append(low[rows], -cost),
            np.append(high[rows], cost),
            lambda values: by_variable * values,
        )
        point = minimise(program, tolerance=_TOLERANCE)
        if point.unbounded:
            return None

        def snap(values: Floats, held: Bools) -> Floats:
            return values * np.pad(~held[len(rows) :], (first, 0), constant_values=True)

        point = polished(program, point, snap) if cost.any() else point
        values, dual = np.zeros(self._X.shape[1]), low.copy()
        values[blocks.columns], dual[rows] = (
            basis.coefficients(point.values),
            point.dual[: len(rows)],
        )
        return FactorOptimum(values, y - self._X @ values, dual, point.gap, False)


class FactorElasticNet:
    """As `ElasticNetSolver`. Given the slopes, a linear program takes the rest to a vertex."""

    def __init__(self, sample: Sample, cost: Floats, curvature: Floats) -> None:
        self._sample, self._curvature = sample, curvature
        self._free = (cost == 0) & (curvature == 0)
        self._quadratic = FactorQuadratic(cast(MixedMatrix, sample.X), sample.weights, self._free)
        self._linear = FactorProgram(sample)

    def solve(
        self, taus: Floats, costs: Costs, l2_weight: float, bounds: Bounds = CHECK_LOSS
    ) -> Solution:
        sample, n, free = self._sample, len(self._sample.y), self._free
        curvature, tie = n * l2_weight * self._curvature, TIE_TOLERANCE * response_size(sample)

        def solve_level(k: int, low: Floats, high: Floats) -> Step | None:
            centre = self._quadratic.solve(sample.y, low, high, n * costs.at(k), curvature)
            if centre is None:
                return None
            slopes = np.where(free, 0.0, centre.values)
            self._linear.y = sample.y - sample.X @ slopes
            vertex = self._linear.solve(low, high, np.where(free, 0.0, np.inf), sample.weights)
            if vertex is None:
                return None
            if not centre.gap <= _CERTIFIED:
                raise QdslError(
                    "the quadratic program could not be solved to a certificate",
                    hint="look for extreme values and for columns that nearly repeat one another",
                )
            optimum = replace(vertex, gap=max(centre.gap, vertex.gap))
            solution = solution_of(sample, optimum, (vertex.values + slopes)[None], low, high)
            solution = replace(solution, unique=None)
            return Step.of(solution, vertex.residuals, centre.dual, low, high, tie)

        return bounds.solve(sample, taus, solve_level)
