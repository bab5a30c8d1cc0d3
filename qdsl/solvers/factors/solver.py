"""The levels in turn, each a program of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Step
from qdsl.solvers.factors.program import FactorOptimum, FactorProgram
from qdsl.solvers.program import TIE_TOLERANCE, Costs, Sample, Solution
from qdsl.solvers.vertex import describe, response_size


class FactorSolver:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._program = sample, FactorProgram(sample)

    def reweight(self, weights: Floats) -> None:
        """Give the rows other weights, keeping the basis of the columns."""
        self._sample = replace(self._sample, weights=weights / weights.mean())

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        sample, tie = self._sample, TIE_TOLERANCE * response_size(self._sample)

        def solve_level(k: int, low: Floats, high: Floats) -> Step | None:
            optimum = self._program.solve(low, high, len(low) * costs.at(k), sample.weights)
            if optimum is None:
                return None
            solution = solution_of(sample, optimum, optimum.values[None], low, high)
            return Step.of(solution, optimum.residuals, optimum.dual, low, high, tie)

        return bounds.solve(sample, taus, solve_level)


def solution_of(
    sample: Sample, optimum: FactorOptimum, values: Floats, low: Floats, high: Floats
) -> Solution:
    """`values` are (K, p), and the boxes hold the levels one after the other."""
    count = len(values)
    solution = describe(
        sample, values, low.reshape(count, -1), high.reshape(count, -1), optimum.gap
    )
    return replace(solution, unique=np.full(count, optimum.unique))
