"""One outcome of a scan: the fit of its covariates, and the tests of candidates against it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.compiler.plan import Plan, make_plan
from qdsl.compiler.resolve import resolve
from qdsl.errors import QdslError
from qdsl.ir import terms as ir
from qdsl.ir.model import Model
from qdsl.ir.options import Forward
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.selection.marginal import Marginal, MarginalScores
from qdsl.methods.task import Task

_FULLEST = 0.75  # covariates for each row or event: a fuller model leaves the ranks nothing to show


@dataclass(frozen=True)
class Tested:
    """Of some terms, for one outcome."""

    terms: list[str]
    n_obs: Ints
    tests: Marginal


@dataclass(frozen=True)
class Outcome:
    scores: MarginalScores
    rows: Ints  # of the table: complete, and of positive weight
    sign: float  # of a slope on the solvers' scale
    warnings: tuple[str, ...]

    @staticmethod
    def of(model: Model, frame: pd.DataFrame, precision: type[np.floating]) -> Outcome:
        plan = make_plan(model, resolve(model), frame)
        return Outcome._of(plan, _task(plan), precision)

    @staticmethod
    def _of(plan: Plan, task: Task, precision: type[np.floating]) -> Outcome:
        rows = np.flatnonzero(plan.complete)[plan.problem.sample.weights > 0]
        return Outcome(MarginalScores(task, precision), rows, plan.mirror.sign, plan.warnings)

    def test(self, columns: Floats) -> Marginal:
        """`columns` is (c, rows)."""
        tests = self.scores.of_columns(columns)
        return replace(tests, slopes=self.sign * tests.slopes)


def _task(plan: Plan) -> Task:
    problem = LowRankBasis.of(plan.problem).problem
    sample = problem.sample
    informative = sample.weights if sample.event is None else sample.weights * sample.event
    if len(problem.free) > _FULLEST * (count := np.count_nonzero(informative)):
        raise QdslError(
            f"{len(problem.free):,} columns of covariates leave too little of {count:,} "
            f"{'rows' if sample.event is None else 'events'} to test any term",
            hint="adjust for fewer",
        )
    task = plan.procedure.task(problem)
    return task if sample.weights.all() else task.take_rows(np.flatnonzero(sample.weights))


def test_coded(model: Model, frame: pd.DataFrame, terms: list[ir.Term]) -> tuple[Tested, list[str]]:
    """Candidates that need a design, such as factors and curves, and its warnings."""
    block = ir.Block("global", ir.Sum(tuple(("+", term) for term in terms)))
    model = replace(
        model,
        terms=ir.Sum((("+", block), ("+", model.terms))),
        options=replace(model.options, select=Forward()),
    )
    plan = make_plan(model, resolve(model), frame)
    task = _task(plan)
    outcome, problem = Outcome._of(plan, task, np.float64), task.problem
    numbers = np.unique(problem.term_of[problem.penalised]).tolist()
    log_p, slopes = np.empty((len(numbers), 3)), np.empty(len(numbers))
    for place, number in enumerate(numbers):
        columns = np.flatnonzero(problem.term_of == number)
        tests = outcome.scores.of_term(np.asarray(problem.sample.X[:, columns]))
        log_p[place], slopes[place] = tests.log_p[0], tests.slopes[0] / problem.scale[columns[0]]
    names = [plan.recipe.layout.terms[number] for number in numbers]
    counts = np.full(len(names), len(outcome.rows))
    return Tested(names, counts, Marginal(log_p, outcome.sign * slopes)), list(plan.warnings)
