"""A convex penalty at one setting, in terms that any solver of convex programs can take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from qdsl.arrays import Floats, Ints
from qdsl.solvers.fusion import Fusion
from qdsl.solvers.program import Costs


@dataclass(frozen=True)
class Stated:
    """The sum of the parts that are given, on the coefficients of `columns`; others are zero."""

    columns: Ints
    costs: Costs | None = None
    curvature: Floats | None = None  # of b_j^2 / 2 at each level
    fusion: Fusion | None = None
    lambda_: float | None = None  # on `fusion`, or else
    budget: float | None = None


@runtime_checkable
class Stating(Protocol):
    """A path that `to_cvxpy` can export."""

    def stated(self, setting: float) -> Stated: ...
