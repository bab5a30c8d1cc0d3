"""What a penalty is given, and what it gives back to a tuning rule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.methods.problem import Problem
from qdsl.solvers.choice import make_solver
from qdsl.solvers.program import Costs, Solution, Solver


@dataclass(frozen=True)
class Levels:
    """The levels to solve. A censored fit passes through some that it does not report."""

    taus: Floats
    reported: Bools
    continuous: bool  # a grid over intervals, as opposed to listed levels

    @staticmethod
    def of(taus: Floats, continuous: bool = False) -> Levels:
        return Levels(np.asarray(taus, float), np.ones(len(taus), bool), continuous)

    def __len__(self) -> int:
        return len(self.taus)

    def part(self, start: int, stop: int) -> Levels:
        return replace(self, taus=self.taus[start:stop], reported=self.reported[start:stop])


@dataclass(frozen=True)
class Task:
    """A problem, the levels to solve it at, and how to solve it."""

    problem: Problem
    levels: Levels
    backend: Literal["simplex", "highs", "cvxpy"] = "simplex"
    noncrossing: bool = False
    seed: int = 0
    hazard: Floats | None = None  # of a censored response: see `Solver.solve`

    def solver(self) -> Solver:
        problem = self.problem
        return make_solver(problem.sample, self.backend, problem.shared, self.noncrossing)

    def take_columns(self, columns: Ints) -> Task:
        return replace(self, problem=self.problem.take_columns(columns))

    def refit(self, support: Ints) -> Solution:
        """The unpenalised fit on the free columns and those in `support`."""
        columns = np.union1d(self.problem.free, support)
        costs = Costs.of(np.zeros(len(columns)), len(self.levels))
        solution = self.take_columns(columns).solver().solve(self.levels.taus, costs, self.hazard)
        return replace(solution, columns=columns[solution.columns])


@dataclass(frozen=True)
class Candidate:
    """One point of a path."""

    lambda_: float  # NaN for a penalty that has none
    solution: Solution
    degrees: int | None = None  # of freedom over all levels, if not the nonzero slopes
    details: Mapping[str, float] = field(default_factory=dict)  # more columns for `fit.path`


class Path(Protocol):
    """A penalty bound to a task, with any first stage done."""

    def settings(self) -> Floats:
        """The default values to try (lambdas, budgets or sizes), sparsest model first."""
        ...

    def fit(self, setting: float) -> Candidate:
        """The fit at one setting, started from the last one."""
        ...
