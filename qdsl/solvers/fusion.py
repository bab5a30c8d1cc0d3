"""The penalty on slopes and on their differences between neighbouring levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.program import Solution
from qdsl.solvers.vertex import weighted_sum


@dataclass(frozen=True, eq=False)
class Fusion:
    """Weights on |b_kj| and on |b_(k+1)j - b_kj|: zero leaves a term free, infinity forces it to 0.

    Under `lasso` they are (K, p) and (K - 1, p). Under `sup` both are (1, p), and weigh each
    column's largest term.
    """

    norm: Literal["lasso", "sup"]
    level_weights: Floats
    difference_weights: Floats

    def value(self, values: Floats) -> float:
        """The budget that coefficients (K, p) use."""
        levels, differences = term_sizes(self.norm, values)
        return weighted_sum(self.level_weights, levels) + weighted_sum(
            self.difference_weights, differences
        )

    def scaled(self, factor: Floats | float) -> Fusion:
        """The same penalty on coefficients that are divided by `factor`."""
        return replace(
            self,
            level_weights=self.level_weights * factor,
            difference_weights=self.difference_weights * factor,
        )


def term_sizes(norm: Literal["lasso", "sup"], values: Floats) -> tuple[Floats, Floats]:
    """What the level weights and the difference weights multiply."""
    levels, differences = np.abs(values), np.abs(np.diff(values, axis=0))
    if norm == "lasso":
        return levels, differences
    return levels.max(axis=0, keepdims=True), differences.max(axis=0, keepdims=True, initial=0.0)


class FusedSolver(Protocol):
    def solve_fused(
        self,
        taus: Floats,
        fusion: Fusion,
        *,
        lambda_: float | None = None,
        budget: float | None = None,
    ) -> tuple[Solution, float, float]:
        """Minimise `mean_i sum_k rho + lambda_ * penalty`, or the loss with `penalty <= budget`.

        Gives the solution, lambda (the multiplier of a budget) and the budget used.
        """
        ...


def check_one_setting(lambda_: float | None, budget: float | None) -> None:
    if (lambda_ is None) == (budget is None):
        raise ValueError("give either lambda_ or budget")
