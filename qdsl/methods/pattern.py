"""`refit=pattern`: the unpenalised fit that keeps a penalised one's zeros and fusions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.choice import make_solver
from qdsl.solvers.fusion import Fusion
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.winsorising import winsorised


def pattern_of(slopes: Floats, kept: Bools, fuses: Bools) -> Ints:
    """(K, p): 0 for a zero, and otherwise a number that fused neighbouring levels have in common.

    Coefficients that are `kept` are free even where `slopes` are zero.
    """
    fused = fuses & (slopes != 0) & (np.diff(slopes, axis=0, prepend=np.nan) == 0)
    return np.cumsum(~fused, axis=0) * (kept | (slopes != 0))


@dataclass
class PatternSolver:
    """It is given the first levels of the pattern, which stands in for the costs."""

    sample: Sample
    backend: Literal["simplex", "highs", "cvxpy"]
    shared: Bools
    noncrossing: bool
    pattern: Ints

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        from qdsl.solvers.stacked.coupled import CoupledSolver

        pattern, coupling = self.pattern[: len(taus)], (self.shared, self.noncrossing)
        zeros = np.where(pattern == 0, np.inf, 0.0)
        fused = (np.diff(pattern, axis=0) == 0) & (pattern[1:] > 0)
        if not fused.any():
            solver = make_solver(self.sample, self.backend, *coupling)
            return solver.solve(taus, Costs.of(zeros, len(taus)), bounds)
        coupled = winsorised(self.sample, lambda sample: CoupledSolver(sample, *coupling))
        fusion = Fusion("lasso", zeros, np.where(fused, np.inf, 0.0))
        return coupled.solve_fused(taus, fusion, bounds, lambda_=1.0)[0]
