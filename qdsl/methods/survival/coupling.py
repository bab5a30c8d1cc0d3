"""Levels that are fitted together, under censoring.

The levels are first solved apart, which gives each row's bounds at each of them. The coupled
program is then solved with those bounds held. The separate fits' dual point is feasible in it, so
it has a minimum, and where the coupling is true both stages solve the same estimating equations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.program import Costs, Sample, Solution, stack

Solve = Callable[[Floats, Costs, Bounds], Solution]


def coupled_levels(sample: Sample, asked: Bools, apart: Solution) -> Ints:
    """Those that were asked for and have events above them; others would spoil what they share."""
    assert sample.event is not None and apart.at_risk is not None
    above = (apart.at_risk[:, sample.event * sample.weights > 0] > 1 - 1e-7).any(axis=1)
    return np.flatnonzero(asked[: apart.n_levels] & np.logical_and.accumulate(above))


def spliced(apart: Solution, levels: Ints, together: Solution) -> Solution:
    """`together` at its `levels`, and `apart` at those that lead up to them."""
    assert apart.hazard is not None and apart.at_risk is not None
    count = int(levels[-1]) + 1
    order = np.arange(count)
    order[levels] = apart.n_levels + np.arange(len(levels))
    solution = stack([apart, together]).at_levels(order)
    return replace(solution, hazard=apart.hazard[:count], at_risk=apart.at_risk[:count])


@dataclass(frozen=True)
class TwoStages:
    """A `Solver` for a grid of which the `asked` levels are coupled."""

    sample: Sample
    asked: Bools
    apart: Solve
    together: Solve

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        apart = self.apart(taus, costs, bounds)
        if len(levels := coupled_levels(self.sample, self.asked, apart)) == 0:
            return apart
        assert apart.hazard is not None
        held = bounds.fixed(apart.hazard[levels])
        return spliced(apart, levels, self.together(taus[levels], costs.at_levels(levels), held))
