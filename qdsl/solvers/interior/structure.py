"""What the interior-point engine is given, and what it answers.

    minimise   sum_i max(high_i r_i, low_i r_i) + b'Qb / 2 + c'b,      r = y - A b

A row of data has the box [tau - 1, tau] times its weight, and `cost * |a'b|` is a row with y = 0
and the box [-cost, cost]. The box [0, inf] makes the constraint `a'b >= y`. A box of no width, as
for a censored row, is a linear term. The dual has u in the boxes, with `A'u = Qb + c`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qdsl.arrays import Floats

LinearMap = Callable[[Floats], Floats]


class Structure(Protocol):
    """The matrix A, (m, p), which is never formed. Each method returns a new array."""

    def times(self, values: Floats) -> Floats:
        """`A b`."""
        ...

    def transposed_times(self, rows: Floats) -> Floats:
        """`A'u`."""
        ...

    def factorise(self, weights: Floats) -> LinearMap:
        """The inverse of `A' diag(weights) A + Q`. It must outlive later calls.

        Weights are non-negative, and near the end they span twenty orders of magnitude.
        """
        ...


@dataclass(frozen=True)
class InteriorProgram:
    structure: Structure
    y: Floats
    low: Floats  # finite
    high: Floats
    quadratic: LinearMap | None = None  # from b to Qb; the structure adds the same Q
    linear: Floats | None = None

    def slope(self, values: Floats) -> Floats:
        """The gradient `Qb + c` of the smooth terms."""
        slope = np.zeros(len(values)) if self.quadratic is None else self.quadratic(values)
        return slope if self.linear is None else slope + self.linear

    def curvature(self, values: Floats) -> float:
        """`b'Qb / 2`."""
        return 0.0 if self.quadratic is None else float(values @ self.quadratic(values)) / 2


@dataclass(frozen=True)
class InteriorPoint:
    """Near the centre of the optimal face, so its zeros are only tiny."""

    values: Floats  # b
    residuals: Floats  # y - A b
    dual: Floats  # u
    weights: Floats  # of the last step: huge on the rows that every optimum fits, tiny elsewhere
    objective: float
    gap: float  # relative; infinite where no dual point could be made feasible
    iterations: int
    unbounded: bool = False
