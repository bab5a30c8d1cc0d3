"""What a penalty is given, and what it gives back to a tuning rule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.methods.pattern import PatternSolver
from qdsl.methods.problem import Problem
from qdsl.methods.survival.coupling import Solve, TwoStages
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Solver
from qdsl.solvers.choice import make_solver
from qdsl.solvers.program import Costs, Solution


@dataclass(frozen=True)
class Levels:
    """The levels to solve. A censored fit passes through some that it does not report."""

    taus: Floats
    reported: Bools
    continuous: bool  # a grid over intervals, as opposed to listed levels
    first: int = 0  # how many levels of the whole grid come before these
    coupled: Bools | None = None  # `reported` as it was at first; tuning and tests vary that

    def __post_init__(self) -> None:
        object.__setattr__(self, "coupled", self.asked)

    @property
    def asked(self) -> Bools:
        return self.reported if self.coupled is None else self.coupled

    @staticmethod
    def of(taus: Floats, continuous: bool = False) -> Levels:
        return Levels(np.asarray(taus, float), np.ones(len(taus), bool), continuous)

    def __len__(self) -> int:
        return len(self.taus)

    def part(self, start: int, stop: int) -> Levels:
        taus, reported = self.taus[start:stop], self.reported[start:stop]
        return Levels(taus, reported, self.continuous, self.first + start, self.asked[start:stop])

    def reported_among(self, count: int) -> Ints:
        """The reported ones among the first `count` levels."""
        return self.reported[:count].nonzero()[0]


@dataclass(frozen=True)
class Task:
    """A problem, the levels to solve it at, and how to solve it."""

    problem: Problem
    levels: Levels
    backend: Literal["simplex", "highs", "cvxpy"] = "simplex"
    noncrossing: bool = False
    seed: int = 0
    bounds: Bounds = CHECK_LOSS  # of the rows, from the first of these levels on
    profile: Floats | None = None  # a factor on lambda at each level
    pattern: Ints | None = None  # (K, p) the zeros and fusions to keep, at the levels asked for

    @property
    def couples(self) -> bool:
        """Whether the levels that were asked for make up one program."""
        return self.noncrossing or self.pattern is not None or bool(self.problem.shared.any())

    @property
    def in_two_stages(self) -> bool:
        """Whether the levels are coupled, and a fit of them apart has to give their bounds."""
        return self.problem.censored and self.couples

    def apart(self) -> Task:
        """Without what couples the levels."""
        problem = replace(self.problem, shared=np.zeros(self.problem.p, bool))
        return replace(self, problem=problem, noncrossing=False, pattern=None)

    def two_stages(self, apart: Solve, together: Solve) -> Solver:
        return TwoStages(self.problem.sample, self.levels.asked, apart, together)

    def solver(self) -> Solver:
        if self.in_two_stages:
            return self.two_stages(self.apart().solver().solve, self._solver().solve)
        return self._solver()

    def _solver(self) -> Solver:
        problem = self.problem
        if problem.constrained:
            from qdsl.methods.curves.solver import curve_solver

            return curve_solver(problem, self.noncrossing)
        program = problem.sample, self.backend, problem.shared, self.noncrossing
        return (
            make_solver(*program) if self.pattern is None else PatternSolver(*program, self.pattern)
        )

    def take_columns(self, columns: Ints) -> Task:
        pattern = None if self.pattern is None else self.pattern[:, columns]
        return replace(self, problem=self.problem.take_columns(columns), pattern=pattern)

    def take_rows(self, rows: Ints) -> Task:
        return replace(
            self, problem=self.problem.take_rows(rows), bounds=self.bounds.take_rows(rows)
        )

    def support(self, solution: Solution) -> Ints:
        """The penalised columns that are nonzero at some reported level."""
        nonzero = solution.values[self.levels.reported[: solution.n_levels]].any(axis=0)
        return solution.columns[nonzero & self.problem.penalised[solution.columns]]

    def size(self, candidate: Candidate) -> int:
        """The most degrees of freedom that the penalised columns have at a reported level."""
        if candidate.size is not None:
            return candidate.size
        return int(self.sizes(candidate.solution).max(initial=0))

    def sizes(self, solution: Solution) -> Ints:
        """The number of nonzero penalised coefficients at each reported level."""
        values = solution.values[self.levels.reported[: solution.n_levels]]
        return np.count_nonzero(values[:, self.problem.penalised[solution.columns]], axis=1)

    def refit(self, support: Ints) -> Solution:
        """The unpenalised fit on the free columns and those in `support`."""
        if len(support) < self.problem.p:
            columns = np.union1d(self.problem.free, support)
            return self.take_columns(columns).refit(columns).among(columns)
        costs = Costs.of(np.zeros(self.problem.p), len(self.levels))
        return self.solver().solve(self.levels.taus, costs, self.bounds)


@dataclass(frozen=True)
class Candidate:
    """One point of a path."""

    lambda_: float  # NaN for a penalty that has none
    solution: Solution
    degrees: int | None = None  # of freedom over all levels, if not the nonzero slopes
    details: Mapping[str, float] = field(default_factory=dict)  # more columns for `fit.path`
    deviance: Floats | None = None  # at each level, for `gic(deviance)`
    entry_price: float = 0.0  # that `aic` and `bic` add for each variable, at each level
    size: int | None = None  # the most degrees of freedom at a level, if not the nonzero slopes
    uninformed: bool = False  # its first stage identified no level, and so kept no column
