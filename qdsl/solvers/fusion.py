"""The penalty on slopes and on their differences between neighbouring levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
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

    def absorbed(self, multiplier: float, levels: Floats, differences: Floats) -> Floats:
        """The scores (K, p) that the terms' dual values balance, once cut to what they may be."""
        cut = []
        for weights, duals in (
            (self.level_weights, levels),
            (self.difference_weights, differences),
        ):
            sizes = np.abs(duals) if self.norm == "lasso" else np.abs(duals).sum(0, keepdims=True)
            limits = np.where(
                np.isinf(weights), sizes, multiplier * np.nan_to_num(weights, posinf=0)
            )
            cut.append(duals * np.minimum(limits, sizes) / np.maximum(sizes, 1e-300))
        return cut[0] - np.diff(cut[1], axis=0, prepend=0.0, append=0.0)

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
        bounds: Bounds = CHECK_LOSS,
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


def coupled_excess(scores: Floats, cost: Floats, shared: Bools) -> float:
    """How far the scores (K, p) exceed their costs. A shared slope pools its levels."""
    scores, cost = (np.where(shared, part.sum(axis=0), part) for part in (scores, cost))
    return float((np.abs(scores) - cost).max(initial=0.0))
