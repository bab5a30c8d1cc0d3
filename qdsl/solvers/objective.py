"""What the penalties add to the loss at one setting, in terms that every engine understands.

At each level that is

    sum_j cost_j |b_j| + sum_j curvature_j b_j^2 / 2

where a group pays the norm of its costs times the norm of its slopes, and over the levels together
`lambda_` times `fusion`, or a `budget` that bounds it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.fusion import Fusion
from qdsl.solvers.program import Costs

# `count` bounds the number of nonzero columns. It is not convex, so no `Objective` states it.
Part = Literal["costs", "curvature", "norms", "fusion", "count"]


@dataclass(frozen=True)
class Objective:
    """The sum of the parts that are given, on the coefficients of `columns`; others are zero."""

    columns: Ints
    costs: Costs | None = None
    curvature: Floats | None = None
    groups: Ints | None = None  # of each column, ascending
    fusion: Fusion | None = None
    lambda_: float | None = None
    budget: float | None = None

    def on_columns_times(self, scale: Floats) -> Objective:
        """The same on all columns, once each is multiplied by its `scale`."""

        def moved(weights: Floats, power: int = 1, absent: float = np.inf) -> Floats:
            whole = np.full((*weights.shape[:-1], len(scale)), absent)
            whole[..., self.columns] = weights
            return whole * scale**power

        costs, curvature, fusion = self.costs, self.curvature, self.fusion
        return replace(
            self,
            columns=np.arange(len(scale)),
            groups=None,  # the caller knows those of all columns
            costs=costs and Costs(moved(costs.by_column), costs.by_level),
            curvature=None if curvature is None else moved(curvature, 2, 0.0),
            fusion=fusion
            and Fusion(fusion.norm, moved(fusion.level_weights), moved(fusion.difference_weights)),
        )
