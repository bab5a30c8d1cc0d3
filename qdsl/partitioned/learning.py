"""The design's recipe: learned from the sample, and then made that of all rows.

Knots, means and orthogonal polynomials depend on the distribution of a variable, which one more
pass reduces to weighted points.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.design import Recipe, build
from qdsl.design.basis_splines import BSplines
from qdsl.design.evaluation import Evaluator, Scales
from qdsl.design.recipe import find_complete_rows
from qdsl.design.splines import SplineBasis
from qdsl.design.subsets import without_subset
from qdsl.design.table import Table
from qdsl.design.variables import Dummies, Polynomial, Variable, argument_of
from qdsl.errors import QdslError
from qdsl.ir.expressions import Call, Column, Expression
from qdsl.partitioned.points import Points, brackets, merged, quantiles, recurrence, summarised
from qdsl.partitioned.scope import Scope
from qdsl.partitioned.survey import MOST_LEVELS, Survey, too_many_levels


@dataclass(frozen=True)
class _Question:
    """Of one variable: the values between each pair of `cuts`, and moments up to `degree`."""

    argument: Expression
    degree: int
    cuts: Floats = field(default_factory=lambda: np.empty((0, 2)))
    levels: Floats = field(default_factory=lambda: np.empty(0))  # of knots that are quantiles
    weights: Column | None = None  # rows where they are zero do not count

    def values(self, evaluator: Evaluator) -> Floats:
        x = evaluator.numbers(self.argument)
        return x if self.weights is None else x[evaluator.numbers(self.weights) > 0]


def learn_recipe(
    scope: Scope, survey: Survey, label: Callable[[str], str]
) -> tuple[Recipe, list[str]]:
    """With every column, since a sample cannot tell which are redundant; and the warnings."""
    unused = [name for name in scope.data.columns if name not in survey.sample]
    blank = pd.DataFrame(np.zeros((len(survey.sample), len(unused)), np.int8), columns=unused)
    sample = pd.concat([survey.sample, blank], axis=1)[list(scope.data.columns)]
    sample.attrs = survey.sample.attrs
    try:
        design = build(without_subset(scope.model), sample, penalised=False)
    except QdslError as error:
        # A row of the sample has a number that the user could not look up.
        if survey.fault and re.search(r"\brow \d", error.message):
            raise survey.fault from None
        raise
    recipe = replace(design.recipe, dropped=())
    for variable in recipe.predictors.variables:
        if isinstance(variable, Dummies) and len(variable.levels) > MOST_LEVELS:
            raise too_many_levels(variable.label)
    warnings = [each for each in design.warnings if not each.startswith("dropped")]
    del design
    if survey.n_random < survey.n_complete:
        recipe = _from_all_rows(recipe, scope, survey, label)
    return recipe, warnings


def _from_all_rows(
    recipe: Recipe, scope: Scope, survey: Survey, label: Callable[[str], str]
) -> Recipe:
    evaluator = Evaluator(Table(survey.sample), dict(recipe.scales))
    variables = list(recipe.predictors.variables)
    placed = [argument_of(node) for node in scope.written if getattr(node, "knots", None)]
    asked = (_ask(v, evaluator, v.argument in placed, recipe.response.weights) for v in variables)
    curved = {i: question for i, question in enumerate(asked) if question}
    scaled: list[Any] = [key for key, value in recipe.scales.items() if _is_scale(key, value)]
    questions = [*curved.values(), *(_Question(key, 2) for key in scaled)]
    if not questions:
        return recipe
    answer = partial(_answer, questions, recipe.scales)
    answers = scope.data.each(lambda _: answer, label("knots and means"))
    points = [merged([each[i] for each in answers]) for i in range(len(questions))]
    for (i, question), own in zip(curved.items(), points, strict=False):
        variables[i] = _refined(variables[i], question, *own)
    scales = dict(recipe.scales)
    for key, (x, weights) in zip(scaled, points[len(curved) :], strict=True):
        mean = float(np.average(x, weights=weights))
        scales[key] = mean, float(np.sqrt(weights @ (x - mean) ** 2 / (weights.sum() - 1))) or 1.0
    predictors = replace(recipe.predictors, variables=tuple(variables))
    return replace(recipe, predictors=predictors, scales=scales)


def _is_scale(key: object, value: object) -> bool:
    is_cut = isinstance(key, Call) and key.function in ("cut", "factor")
    return isinstance(value, tuple) and not is_cut


def _ask(
    variable: Variable, evaluator: Evaluator, has_given_knots: bool, weights: Column | None
) -> _Question | None:
    if isinstance(variable, Polynomial) and variable.shifts:
        return _Question(variable.argument, 2 * variable.degree)
    if not isinstance(variable, SplineBasis | BSplines):
        return None
    question = _Question(variable.argument, variable.degree)
    question = replace(question, weights=weights) if isinstance(variable, SplineBasis) else question
    x, knots = question.values(evaluator), np.array(variable.knots[1:-1])
    levels = np.linspace(0, 1, len(knots) + 2)[1:-1]
    if len(knots) and not has_given_knots and np.array_equal(np.quantile(x, levels), knots):
        return replace(question, cuts=brackets(x, levels), levels=levels)
    if isinstance(variable, BSplines):
        return None
    return replace(question, cuts=np.column_stack([knots, knots]))


def _answer(questions: Sequence[_Question], scales: Scales, frame: pd.DataFrame) -> list[Points]:
    if not len(frame):
        return [(np.empty(0), np.empty(0))] * len(questions)
    table = Table(frame)
    with np.errstate(all="ignore"):
        find_complete_rows(table, np.arange(frame.shape[1]), [])
        evaluator = Evaluator(table, dict(scales))
        return [summarised(q.values(evaluator), q.cuts, q.degree) for q in questions]


def _refined(variable: Variable, question: _Question, x: Floats, weights: Floats) -> Variable:
    n_rows = round(weights.sum())
    if isinstance(variable, Polynomial):
        shifts, norms = recurrence(x, weights, variable.degree)
        return replace(variable, start=n_rows**-0.5, shifts=tuple(shifts), norms=tuple(norms))
    assert isinstance(variable, SplineBasis | BSplines)
    if len(question.levels):
        knots = (variable.knots[0], *quantiles(x, weights, question.levels), variable.knots[-1])
        if (np.diff(knots) > 0).all():
            variable = replace(variable, knots=tuple(map(float, knots)))
    if isinstance(variable, BSplines):
        return variable
    means = variable.means + weights @ variable.at(x) / n_rows
    return replace(variable, means=tuple(means.tolist()))
