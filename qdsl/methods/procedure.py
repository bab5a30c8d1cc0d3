"""A model's options with every default filled in: all that the methods need to know of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from qdsl.ir.options import Forward, Tuning
from qdsl.ir.penalties import Fused, NoPenalty, Penalty, Screen
from qdsl.methods.problem import Problem
from qdsl.methods.task import Levels, Task
from qdsl.solvers.objective import Part


@dataclass(frozen=True)
class Procedure:
    levels: Levels
    unpenalised_levels: Levels  # a censored fit without a penalty starts lower
    penalty: Penalty
    tuning: Tuning | None  # None when there is nothing to choose
    settings: tuple[float, ...] | None  # the user's lambdas, budgets or size, sparsest first
    by_budget: bool  # the settings of a fused penalty are budgets
    local: bool
    screen: Screen | None
    refit: bool
    exact: tuple[tuple[float, float], ...]  # intervals to trace, under `grid=exact`
    backend: Literal["simplex", "highs", "cvxpy"]
    noncrossing: bool
    seed: int
    parts: frozenset[Part] = frozenset()  # of the objective, from all penalties
    adaptive: bool = False  # every penalty takes its weights from a first stage
    select: Forward | None = None  # with its rate filled in
    multipliers: tuple[tuple[float, ...], ...] = ((1.0,),)  # the choices, each with one for a block
    union: bool = False  # under `local()`, each level is refitted on the terms of all
    pattern: bool = False  # the refit keeps each level's zeros, and the fusions
    width: float = 0.0  # of the intervals of levels together
    whole_path: bool = False  # even its points that cannot win
    lambda_at: dict[float, float] | None = None  # fixed at these levels, under `local()`

    @property
    def penalised(self) -> bool:
        return not isinstance(self.penalty, NoPenalty)

    @property
    def selects(self) -> bool:
        """Whether the data decide which terms are in the model."""
        return self.penalised or self.screen is not None or self.select is not None

    @property
    def fuses(self) -> bool:
        """Whether the penalty makes the slopes of neighbouring levels equal."""
        return isinstance(self.penalty, Fused) and self.penalty.differences

    def at(self, levels: Levels) -> Procedure:
        """The procedure of one block of levels."""
        fixed = (self.lambda_at or {}).get(float(levels.taus[-1]))
        return self if fixed is None else replace(self, settings=(fixed,))

    def without_penalty(self) -> Procedure:
        """The procedure that refits a selection."""
        return replace(
            self,
            levels=self.unpenalised_levels,
            penalty=NoPenalty(),
            parts=frozenset(),
            adaptive=False,
            tuning=None,
            settings=None,
            local=False,
            screen=None,
            refit=False,
            pattern=False,
            select=None,
        )

    def task(self, problem: Problem) -> Task:
        """All levels as one task."""
        # A penalised fit starts high enough for censoring below it to be neglected.
        bounds = problem.bounds.starting(float(self.levels.taus[0]), self.penalised)
        return Task(problem, self.levels, self.backend, self.noncrossing, self.seed, bounds)
