"""The programs that every solver accepts, and what it answers.

At each level tau the objective is

    mean_i weight_i * max(w_i r_i, (w_i - d_i) r_i) + sum_j cost_j |b_j|,      r = y - X b

For a plain response d_i = 1 and w_i = tau, which makes the first term the check loss. For a
censored one d_i is the event indicator and w_i the hazard that row i has accumulated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qdsl.arrays import Floats, Ints

GAP_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Sample:
    """Rows to fit. Columns have a root mean square near 1; `y` is in any unit."""

    X: Floats  # (n, p), row-major
    y: Floats
    weights: Floats  # non-negative, with mean 1
    event: Floats | None = None

    def take_columns(self, columns: Ints) -> Sample:
        return replace(self, X=self.X.take(columns, axis=1))


@dataclass(frozen=True)
class Costs:
    """The cost of |b_j| at level k is `by_level[k] * by_column[k, j]`; infinity forces a zero.

    `by_column` has one row when it is the same at all levels. `by_level` is positive.
    """

    by_column: Floats
    by_level: Floats

    @staticmethod
    def of(by_column: Floats, n_levels: int) -> Costs:
        return Costs(np.atleast_2d(by_column), np.ones(n_levels))

    def at(self, level: int) -> Floats:
        return self.by_level[level] * self.by_column[level if len(self.by_column) > 1 else 0]


@dataclass(frozen=True)
class Solution:
    """Coefficients at the first K levels asked for. K falls short where a program is unbounded."""

    columns: Ints  # (m,) ascending; every other coefficient is zero
    values: Floats  # (K, m), with exact zeros
    loss: Floats  # (K,) the first term of the objective
    interpolated: Ints  # (K,) rows with a zero residual that pin the solution
    gap: float  # largest relative duality gap; NaN where the method has none
    fallbacks: int = 0  # levels that the simplex handed to HiGHS
    hazard: Floats | None = None  # (K, n) w at each level, for a censored response
    at_risk: Floats | None = None  # (K, n) the share of each row still at risk after each level

    @property
    def n_levels(self) -> int:
        return len(self.values)

    def dense(self, n_columns: int) -> Floats:
        """All coefficients, (K, n_columns)."""
        values = np.zeros((self.n_levels, n_columns))
        values[:, self.columns] = self.values
        return values

    def fitted(self, X: Floats) -> Floats:
        """Fitted quantiles, (K, n)."""
        return self.values @ X[:, self.columns].T


class Solver(Protocol):
    """Bound to one sample; each call starts from where the last one ended."""

    def solve(self, taus: Floats, costs: Costs, hazard: Floats | None = None) -> Solution:
        """Solve at ascending `taus`.

        A censored sample needs `hazard`: either w at the first level, (n,), from which it is
        accumulated as Peng and Huang do, or w fixed at every level, (K, n).
        """
        ...
