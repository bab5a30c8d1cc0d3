"""The objective on a stack's rows, as the package's docstring states it, and its optimum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.program import Sample
from qdsl.solvers.stacked.stack import Stack
from qdsl.solvers.vertex import response_size


@dataclass
class StackedProgram:
    """The bounds, `l2_weight` and `budget` may change between solves.

    A constraint `r <= 0` is a row whose `high` is raised until it holds. Under a `budget`, the sum
    of `budget_weight * |r|` over the links equals it, and the last variable is the slack.
    """

    stack: Stack
    y: Floats
    low: Floats
    high: Floats
    constraints: Ints
    weights: Floats  # of the observations
    size: float  # a typical |y|
    curvature: Floats | None = None
    l2_weight: float = 0.0
    budget_weight: Floats | None = None
    budget: float | None = None

    @staticmethod
    def of(stack: Stack, sample: Sample, curvature: Floats | None = None) -> StackedProgram:
        """With boxes of no width, for the caller to fill."""
        responses, low, high = np.zeros((3, stack.n_rows))
        stack.blocks(responses)[stack.levels] = sample.y
        none, size = np.empty(0, np.int64), response_size(sample)
        return StackedProgram(stack, responses, low, high, none, sample.weights, size, curvature)

    @property
    def cost(self) -> Floats:
        """Of each variable's absolute value."""
        return self.high[self.stack.first_unit :]

    @cached_property
    def ceiling(self) -> float:
        """No score can reach this, so it stands in for any larger cost."""
        return (
            4 * len(self.stack.variable_of) * float(self.weights.sum() * self.stack.row_norms.max())
        )

    def set_boxes(self, low: Floats, high: Floats) -> None:
        """Those of the observations at each level."""
        stack = self.stack
        stack.blocks(self.low)[stack.levels], stack.blocks(self.high)[stack.levels] = low, high

    def set_cost(self, cost: Floats) -> None:
        first, cost = self.stack.first_unit, np.minimum(cost, self.ceiling)
        self.high[first:], self.low[first:] = cost, -cost

    def gradient(self, values: Floats) -> Floats | float:
        """The gradient of the squared terms."""
        return 0.0 if self.curvature is None else self.l2_weight * self.curvature * values

    def cost_perturbation(self) -> Floats:
        """Breaks ties towards a low mean fit and, far more gently, low coefficients."""
        stack, (n, p) = self.stack, self.stack.X.shape
        by_column = 1e-7 * (self.weights @ stack.X) / n + 3e-9 * (1 + np.arange(p) / p) ** 2
        by_level = 1 + np.sqrt(np.arange(len(stack.variable_of))) / 10
        return -stack.pooled(np.outer(by_level, by_column))

    def take_rows(self, observations: Ints) -> StackedProgram:
        """The same objective, estimated from some of the observations."""
        whole, stack = self.stack, self.stack.take_rows(observations)
        in_blocks = np.arange(len(whole.mix))[:, None] * len(whole.X) + observations
        rows = np.append(in_blocks, np.arange(whole.first_link, whole.n_rows))
        low, high = self.low[rows], self.high[rows]
        for bound in (low, high):
            bound[: stack.first_link] *= len(whole.X) / len(observations)
        constraints = np.flatnonzero(np.isin(rows, self.constraints, kind="table"))
        part = replace(self, stack=stack, y=self.y[rows], weights=self.weights[observations])
        return replace(part, low=low, high=high, constraints=constraints)


@dataclass(frozen=True)
class Optimum:
    values: Floats
    residuals: Floats
    dual: Floats
    losses: Floats  # summed, at each level
    gap: float
    multiplier: float = 0.0  # of the budget


class Unbounded(Exception):
    """The objective has no minimum."""


class Stalled(Exception):
    """Rounding has kept a method from a certified answer."""


class TooManyVariables(Exception):
    """More variables are needed than a dense tableau is good for."""
