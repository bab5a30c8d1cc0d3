"""The levels in turn, each a program of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.factors.program import FactorOptimum, FactorProgram
from qdsl.solvers.hazard import TIE_TOLERANCE, hazard_between, share_at_risk
from qdsl.solvers.program import Costs, Sample, Solution, stack
from qdsl.solvers.vertex import describe, response_size


class FactorSolver:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._program = sample, FactorProgram(sample)

    def reweight(self, weights: Floats) -> None:
        """Give the rows other weights, keeping the basis of the columns."""
        self._sample = replace(self._sample, weights=weights / weights.mean())

    def solve(self, taus: Floats, costs: Costs, hazard: Floats | None = None) -> Solution:
        sample, n = self._sample, len(self._sample.y)
        widths = sample.weights if sample.event is None else sample.weights * sample.event
        tie = TIE_TOLERANCE * response_size(sample)
        parts: list[Solution] = []
        hazards: list[Floats] = []
        at_risk: list[Floats] = []
        for k, tau in enumerate(taus):
            if sample.event is None or hazard is None:
                slope = np.full(n, tau)
            elif hazard.ndim == 2 or k == 0:
                slope = np.atleast_2d(hazard)[k]
            else:
                slope = hazards[-1] + at_risk[-1] * hazard_between(taus[k - 1], tau)
            high = sample.weights * slope
            low = high - widths
            optimum = self._program.solve(low, high, n * costs.at(k), sample.weights)
            if optimum is None:
                break
            parts.append(solution_of(sample, optimum, optimum.values[None], low, high))
            if sample.event is not None:
                hazards.append(slope)
                at_risk.append(share_at_risk(optimum.residuals, optimum.dual, low, high, tie))
        if sample.event is None:
            return stack(parts)
        return replace(
            stack(parts), hazard=np.reshape(hazards, (-1, n)), at_risk=np.reshape(at_risk, (-1, n))
        )


def solution_of(
    sample: Sample, optimum: FactorOptimum, values: Floats, low: Floats, high: Floats
) -> Solution:
    """`values` are (K, p), and the boxes hold the levels one after the other."""
    count = len(values)
    solution = describe(
        sample, values, low.reshape(count, -1), high.reshape(count, -1), optimum.gap
    )
    return replace(solution, unique=np.full(count, optimum.unique))
