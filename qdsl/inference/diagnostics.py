"""Two faults that a fit's own rows reveal: a spline that is too stiff, and quantiles that cross."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import Recipe
from qdsl.design.predictors import CodedTerm, Predictors
from qdsl.design.splines import SplineBasis
from qdsl.design.variables import Numeric, Variable
from qdsl.inference.measures import used_rows
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.selection.rank_scores import RankScores, ranking_task

_MORE_KNOTS = 4  # at least, in the richer spline
_MOST_LEVELS = 100  # of an exact process, compared for crossings
_CHUNK = 1 << 22  # fitted values held at once
_TOUCHING = 1e-8  # of the response's spread: quantiles this close do not cross


def lack_of_fit(record: Record, training: Training) -> dict[str, float]:
    """For each unpenalised `s()` in the fit, the rank-score p-value of a spline with more knots."""
    plan, recipe, layout = training.plan, record.recipe, record.recipe.layout
    predictors, chosen = recipe.predictors, record.selected_terms(record.coefficients)
    terms = {
        label: (spline, term)
        for term in predictors.coded
        if isinstance(spline := predictors.variables[term.variables[0]], SplineBasis)
        and not spline.auto
        and ((label := predictors.label(term)) in chosen or not recipe.penalised[term.position])
    }
    if not terms:
        return {}
    used = ~layout.penalised | np.isin(layout.terms, chosen)[layout.term_of]
    problem = plan.problem.take_columns(np.flatnonzero(used))
    problem = LowRankBasis.of(replace(problem, penalised=np.zeros(problem.p, bool))).problem
    if 2 * problem.p > problem.n:
        return {}
    task = replace(plan.procedure.without_penalty().task(problem), backend="simplex")
    task, frame = ranking_task(task), used_rows(training)
    solution = task.refit(np.arange(problem.p))
    if solution.n_levels == 0:
        return {}
    scores, p_values = RankScores.of(task, solution), {}
    for label, (spline, term) in terms.items():
        x = _columns(recipe, frame, (Numeric("", spline.argument),), (0,))[:, 0]
        by = (predictors.variables[number] for number in term.variables[1:])
        richer = _columns(recipe, frame, (_with_more_knots(spline, x), *by), term.skips)
        p_values[label] = float(np.exp(scores.log_p(richer)))
    return p_values


def _with_more_knots(spline: SplineBasis, x: Floats) -> SplineBasis:
    """The same number of new knots between each two of the old, at quantiles of the values."""
    values, pieces = np.unique(x), len(spline.knots) - 1
    ranks = np.interp(spline.knots, values, np.arange(len(values)))
    ranks = np.linspace(ranks[:-1], ranks[1:], 2 - (-_MORE_KNOTS // pieces))[1:-1].ravel()
    knots = np.union1d(spline.knots, np.interp(ranks, np.arange(len(values)), values))
    return replace(spline, knots=tuple(knots.tolist()), bends=False).centred(x)


def _columns(
    recipe: Recipe, frame: pd.DataFrame, variables: tuple[Variable, ...], skips: tuple[int, ...]
) -> Floats:
    """Those of a single term."""
    term = CodedTerm(0, tuple(range(len(variables))), skips)
    predictors, flags = Predictors(False, (), variables, (term,), ()), np.zeros(1, bool)
    single = replace(recipe, predictors=predictors, penalised=flags, shared=flags, dropped=())
    return single.rows(frame).X


def crossing_rows(record: Record, training: Training, apart: float = 0.0) -> int:
    """How many rows have a quantile below that of a lower level, among levels so far `apart`."""
    problem, coefficients, count = training.plan.problem, record.coefficients, len(record.taus)
    if count < 2 or record.model.options.noncrossing:
        return 0
    places = np.linspace(0, count - 1, min(count, _MOST_LEVELS) if record.exact else count)
    kept = [0]
    for place in places.round().astype(int)[1:].tolist():
        if record.taus[place] - record.taus[kept[-1]] >= apart - 1e-9:
            kept.append(place)
    if len(kept) < 2:
        return 0
    rises = np.diff(coefficients.values[kept], axis=0)
    columns, sample = coefficients.columns, problem.sample
    shifts, rises = rises @ problem.centre[columns], rises * problem.scale[columns]
    size = float(np.median(np.abs(sample.y[:: 1 + len(sample.y) // 1000])))
    least = -_TOUCHING * (size or float(np.abs(sample.y).mean())) - 1e-14 * abs(problem.y_centre)
    crossing, step = 0, max(1, _CHUNK // max(len(rises), problem.p if not problem.sparse else 1))
    for rows in (slice(first, first + step) for first in range(0, len(sample.y), step)):
        lowest = (rises @ sample.X[rows][:, columns].T + shifts[:, None]).min(axis=0)
        crossing += int(np.count_nonzero((lowest < least) & (sample.weights[rows] > 0)))
    return crossing
