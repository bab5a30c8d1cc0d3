"""Jiang, Bondell and Wang's fused adaptive lasso and sup-norm, and the plain adaptive sup-norm."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.ir.model import Model
from qdsl.ir.options import Options
from qdsl.ir.penalties import Fused
from qdsl.methods.complexity import phi
from qdsl.methods.penalties.first_stage import IN_WORDS, first_stage
from qdsl.methods.penalties.held_bounds import Held
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.penalties.path import Path, Setting
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.conditioning import orthogonalise, without_near_copies
from qdsl.solvers.fusion import FusedSolver, Fusion, term_sizes
from qdsl.solvers.objective import Objective
from qdsl.solvers.program import Sample, Solution
from qdsl.solvers.vertex import response_size, snap_ties
from qdsl.solvers.winsorising import winsorised

N_SETTINGS = 50
_MOST_BUDGETS = 250
_LAMBDA_RANGE = 1e-4
_SLIVER = 1e-6  # of budget: its multiplier is the least lambda that empties the model


def needs_lasso_start(problem: Problem) -> bool:
    """Whether the unpenalised fit is too close to interpolation to give weights."""
    return problem.wide


class FusedPath(Path):
    """`fusion` weighs the coefficients of the problem's `columns`; all others are zero."""

    def __init__(
        self,
        task: Task,
        penalty: Fused,
        by_budget: bool,
        first_stage: Callable[[Task], Solution],
        multipliers: tuple[float, ...] = (1.0,),
    ) -> None:
        problem = task.problem
        # A constant slope costs one degree of freedom and gains at every level, so among many
        # candidates AIC and BIC alone would let noise in.
        self._entry_price = phi(problem) if needs_lasso_start(problem) else 0.0
        if needs_lasso_start(problem):
            initial = first_stage(task)
        else:
            # Near copies would get huge slopes of opposite signs, and so escape the penalty.
            candidates = np.flatnonzero(problem.penalised)
            initial = task.refit(without_near_copies(problem.sample, problem.free, candidates))
        self._held = Held.of(task, initial)
        task, initial = self._held.task, self._held.first
        values = snap_ties(initial.dense(problem.p), response_size(problem.sample))
        self.columns = np.flatnonzero(values.any(axis=0) | ~problem.penalised)
        values, self._penalised = values[:, self.columns], problem.penalised[self.columns]
        self.fusion = _adaptive_fusion(penalty, values, self._penalised)
        if (own := problem.composition) is not None:
            factors = np.array(multipliers)[own.block_of] * np.where(
                problem.penalised, own.weights, 1
            )
            self.fusion = self.fusion.scaled(factors[self.columns])
        self._fuses = penalty.differences | problem.shared[self.columns]  # equal slopes count once
        self._initial_budget = float(round(self.fusion.value(values)))  # each term counts 1
        self._initial_gap, self._initial_fallbacks = initial.gap, initial.fallbacks
        self._taus, self._by_budget = task.levels.taus, by_budget
        task = task.take_columns(self.columns)
        free, shared = task.problem.free, task.problem.shared
        self._twin = orthogonalise(task.problem.sample, free[shared[free].argsort(kind="stable")])
        self._solver = winsorised((self._twin or task.problem).sample, partial(_fused_solver, task))

    def values(self, multipliers: tuple[float, ...] = (1.0,)) -> Floats:
        if self._by_budget:
            # One unit of budget buys about one term, and a coarser grid steps over models.
            count = int(np.clip(self._initial_budget + 1, N_SETTINGS, _MOST_BUDGETS))
            return np.unique(np.linspace(0.0, self._initial_budget, count))
        if self._emptying_lambda == 0:
            return np.zeros(1)
        return self._emptying_lambda * np.geomspace(1.0, _LAMBDA_RANGE, N_SETTINGS)

    def fit(self, setting: Setting) -> Candidate:
        value = setting.value
        if self._by_budget:
            solution, lambda_, _ = self._solve(budget=value)
            # Every large lambda is a multiplier of the zero budget.
            lambda_, budget = lambda_ if value > 0 else self._emptying_lambda, value
        else:
            solution, lambda_, budget = self._solve(lambda_=value)
        solution = solution if self._twin is None else self._twin.restore(solution)
        slopes = solution.values[:, self._penalised[solution.columns]]
        ranked = np.sort(slopes, axis=0)
        fuses = self._fuses[solution.columns[self._penalised[solution.columns]]]
        repeats = fuses & (np.diff(ranked, axis=0, prepend=np.nan) == 0)
        degrees = np.count_nonzero(ranked * ~repeats)
        solution = replace(
            solution,
            columns=self.columns[solution.columns],
            gap=max(solution.gap, self._initial_gap),
            fallbacks=solution.fallbacks + self._initial_fallbacks,
        )
        return Candidate(
            lambda_,
            self._held.on_whole_grid(solution),
            int(degrees),
            {"budget": float(budget)},
            entry_price=self._entry_price,
        )

    def objective(self, setting: Setting) -> Objective:
        lambda_, budget = (None, setting.value) if self._by_budget else (setting.value, None)
        return Objective(self.columns, fusion=self.fusion, lambda_=lambda_, budget=budget)

    @cached_property
    def _emptying_lambda(self) -> float:
        """Just above the last tie between the empty model and another."""
        return 1.001 * self._solve(budget=_SLIVER)[1]

    def _solve(self, **setting: float) -> tuple[Solution, float, float]:
        return self._solver.solve_fused(self._taus, self.fusion, self._held.task.bounds, **setting)


def _adaptive_fusion(penalty: Fused, initial: Floats, penalised: Bools) -> Fusion:
    levels, differences = term_sizes(penalty.norm, initial)
    with np.errstate(divide="ignore"):
        return Fusion(
            penalty.norm,
            np.where(penalised, 1 / levels, 0.0),
            np.where(penalised & penalty.differences, 1 / differences, 0.0),
        )


def _fused_solver(task: Task, sample: Sample) -> FusedSolver:
    if task.backend == "cvxpy":
        from qdsl.solvers.convex import CvxpySolver

        return CvxpySolver(sample, task.problem.shared, task.noncrossing)
    if task.backend == "highs":
        from qdsl.solvers.joint import JointSolver

        return JointSolver(sample, task.problem.shared, task.noncrossing)
    from qdsl.solvers.stacked.coupled import CoupledSolver

    return CoupledSolver(sample, task.problem.shared, task.noncrossing)


class FusedMethod(Method[Fused]):
    node = Fused
    tuning = "bic"
    objective = "+ lambda * (weighted slopes + weighted differences between levels)"
    parts = frozenset({"fusion"})

    def path(self, task: Task, procedure: Procedure) -> FusedPath:
        return FusedPath(
            task, self.penalty, procedure.by_budget, first_stage, procedure.multipliers[0]
        )

    def given(self, options: Options) -> float | tuple[float, ...] | None:
        return super().given(options) if self.penalty.budget is None else self.penalty.budget

    def larger_is_sparser(self, options: Options) -> bool:
        return not self.by_budget(options)

    def by_budget(self, options: Options) -> bool:
        return options.lambda_ is None

    def stages(self, problem: Problem) -> list[str]:
        first = IN_WORDS if needs_lasso_start(problem) else "unpenalised fit"
        return [f"weights from the {first}"]

    def refusals(self, model: Model) -> Iterator[Refusal]:
        penalty = self.penalty
        options = model.options
        if penalty.budget is not None and options.lambda_ is not None:
            message = "`budget` and `lambda` set the same thing"
            yield message, options.span_of("lambda_"), "remove one of the two"
