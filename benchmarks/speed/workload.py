"""One job, stated once for every solver, and the objective by which all are judged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from qdsl.arrays import Floats


@dataclass(frozen=True)
class Workload:
    """qdsl reads `frame`, `formula` and `options`; its peers read `arrays()` and the rest.

    An answer has one row of coefficients, intercept first, for each of `programs()`.
    """

    frame: pd.DataFrame  # the response, then numeric columns, then factors
    formula: str = "y ~ ."
    options: dict[str, Any] = field(default_factory=dict)
    taus: tuple[float, ...] = (0.5,)
    lambdas: tuple[float, ...] = ()  # descending; none without a penalty
    l1: float = 1.0  # the lasso's share of an elastic net
    task: Literal["fit", "save", "validate", "script"] = "fit"  # a script is in `formula`
    pieces: int = 1  # equal runs of rows, each fitted on its own
    draws: int = 0  # of the bootstrap
    budgets: tuple[float, ...] = ()  # of a fused penalty
    judged_budget: int = 0  # the one whose coefficients are the answer

    def arrays(self) -> tuple[Floats, Floats]:
        """X, without an intercept, and y."""
        columns = self.frame.iloc[:, 1:]
        if any(dtype.kind not in "fiu" for dtype in columns.dtypes):
            columns = pd.get_dummies(columns, drop_first=True)
        return columns.to_numpy(float), self.frame.iloc[:, 0].to_numpy(float)

    def row_ranges(self) -> list[slice]:
        size = len(self.frame) // self.pieces
        return [slice(size * piece, size * (piece + 1)) for piece in range(self.pieces)]

    def programs(self) -> Iterator[tuple[slice, float, float]]:
        for rows in self.row_ranges():
            for tau in self.taus:
                for lambda_ in self.lambdas or (0.0,):
                    yield rows, tau, lambda_

    def objectives(self, answer: Floats) -> Floats:
        """Mean check loss plus the penalty, per program; under a budget, their one sum."""
        X, y = self.arrays()
        values = []
        for (rows, tau, lambda_), coef in zip(self.programs(), answer, strict=True):
            residuals = y[rows] - coef[0] - X[rows] @ coef[1:]
            loss = np.mean(residuals * (tau - (residuals < 0)))
            penalty = self.l1 * np.abs(coef[1:]).sum() + (1 - self.l1) / 2 * coef[1:] @ coef[1:]
            values.append(loss + lambda_ * penalty)
        return np.array([sum(values)] if self.budgets else values)
