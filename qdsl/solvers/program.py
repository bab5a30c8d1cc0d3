"""The programs that every solver accepts, and what it answers.

At each level tau the objective is

    mean_i weight_i * max(w_i r_i, (w_i - d_i) r_i) + sum_j cost_j |b_j|,      r = y - X b

For a plain response d_i = 1 and w_i = tau, which makes the first term the check loss. Other
responses give their own through `Bounds`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints

GAP_TOLERANCE = 1e-9
TIE_TOLERANCE = 1e-10  # a residual this small, against the size of y, is zero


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

    def at_levels(self, levels: Ints) -> Costs:
        by_column = self.by_column[levels] if len(self.by_column) > 1 else self.by_column
        return Costs(by_column, self.by_level[levels])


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
    unique: Bools | None = None  # (K,) whether no other point is as good; None if not known

    @property
    def n_levels(self) -> int:
        return len(self.values)

    def among(self, columns: Ints) -> Solution:
        """The solution of a sample cut down to `columns`, numbered as in the whole sample."""
        return replace(self, columns=columns[self.columns])

    def at_levels(self, levels: Ints) -> Solution:
        """Some of the levels, without the hazard and without columns that are zero there."""
        values = self.values[levels]
        used = values.any(axis=0)
        loss, interpolated = self.loss[levels], self.interpolated[levels]
        columns, values = self.columns[used], values[:, used]
        unique = None if self.unique is None else self.unique[levels]
        return Solution(
            columns, values, loss, interpolated, self.gap, self.fallbacks, unique=unique
        )

    def dense(self, n_columns: int) -> Floats:
        """All coefficients, (K, n_columns)."""
        values = np.zeros((self.n_levels, n_columns))
        values[:, self.columns] = self.values
        return values

    def fitted(self, X: Floats) -> Floats:
        """Fitted quantiles, (K, n)."""
        return self.values @ (X if len(self.columns) == X.shape[1] else X[:, self.columns]).T


def stack(solutions: Sequence[Solution]) -> Solution:
    """The levels of several solutions, one after the other."""
    none = np.empty(0, np.int64)
    columns = np.unique(np.concatenate([none, *(part.columns for part in solutions)]))
    values, first = np.zeros((sum(part.n_levels for part in solutions), len(columns))), 0
    for part in solutions:
        values[first : first + part.n_levels, np.searchsorted(columns, part.columns)] = part.values
        first += part.n_levels
    flags = [part.unique for part in solutions if part.unique is not None]
    return Solution(
        columns,
        values,
        np.concatenate([np.empty(0), *(part.loss for part in solutions)]),
        np.concatenate([none, *(part.interpolated for part in solutions)]),
        float(np.max([0.0, *(part.gap for part in solutions)])),
        sum(part.fallbacks for part in solutions),
        unique=np.concatenate(flags) if 0 < len(flags) == len(solutions) else None,
    )
