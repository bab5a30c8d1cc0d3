"""Warnings about new rows that lie far from those a model was fitted to."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.digest import Ranges
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import Recipe
from qdsl.design.basis_splines import BSplines
from qdsl.design.evaluation import Evaluator
from qdsl.design.imputation import holes_in
from qdsl.design.splines import SplineBasis
from qdsl.design.table import Table
from qdsl.design.variables import Dummies
from qdsl.errors import listing
from qdsl.ir.printing import label

_FAR = 0.5  # of the training range's width, beyond either end
_MANY_ROWS = 10
_WIDER = 10.0  # times the training rows' standard deviation
_ADVICE = "check that the new data have the same units and normalisation"


def learn_ranges(plan: Plan, columns: Ints) -> Ranges:
    problem, columns = plan.problem, _measured(plan.recipe, np.unique(columns))
    X = np.asarray(problem.sample.X[:, columns])
    low, high = np.array([X.min(axis=0), X.max(axis=0)]) * problem.scale[columns]
    return Ranges(columns, low + problem.centre[columns], high + problem.centre[columns])


def known_ranges(record: Record, training: Training | None, columns: Ints) -> Ranges | None:
    if training is None:
        return record.digest.ranges if record.digest else None
    key = "ranges", columns.tobytes()
    if key not in training.memo:
        training.memo[key] = learn_ranges(training.plan, columns)
    return training.memo[key]


def _measured(recipe: Recipe, columns: Ints) -> Ints:
    """Without the intercept and factors, and splines, whose knots tell their range."""
    predictors, layout = recipe.predictors, recipe.layout
    skipped = [*range(predictors.has_intercept)]
    for term in predictors.coded:
        kinds = {type(predictors.variables[variable]) for variable in term.variables}
        if kinds == {Dummies} or kinds & {SplineBasis, BSplines}:
            skipped.append(term.position)
    return columns[~np.isin(recipe.terms_behind(columns), skipped) & ~layout.large[columns]]


def doubt_columns(record: Record, ranges: Ranges | None, columns: Ints, X: Floats) -> Iterator[str]:
    """`X` holds these design columns of the new rows."""
    names = record.recipe.layout.names
    if ranges is not None:
        shared, here, there = np.intersect1d(columns, ranges.columns, return_indices=True)
        low, high = ranges.low[there], ranges.high[there]
        yield from _doubt([names[c] for c in shared], np.asarray(X[:, here]), low, high)
        return
    # An earlier release's file, and a fit in partitions, know only the standard deviations.
    own = record.coefficients.columns
    deviations = dict(zip(own.tolist(), record.deviations, strict=True))
    shared = _measured(record.recipe, np.setdiff1d(np.intersect1d(columns, own), record.indicators))
    spreads = np.asarray(X[:, np.flatnonzero(np.isin(columns, shared))]).std(axis=0)
    pairs = zip(columns[np.isin(columns, shared)].tolist(), spreads, strict=True)
    if wider := [names[c] for c, spread in pairs if spread > _WIDER * deviations[c]]:
        yield (
            f"the new rows lie far outside the training range of {listing(wider)}, with over "
            f"{_WIDER:g} times the spread; {_ADVICE}"
        )


def doubt_curves(recipe: Recipe, frame: pd.DataFrame, complete: Bools) -> Iterator[str]:
    curves = {
        label(variable.argument): variable
        for variable in recipe.predictors.variables
        if isinstance(variable, SplineBasis | BSplines)
    }
    if curves:
        frame = recipe.filled(frame)
        table = Table(frame if complete.all() else frame[complete], recipe.literal)
        evaluator = Evaluator(table, recipe.scales)
        with np.errstate(all="ignore"):
            X = np.column_stack([evaluator.numbers(curve.argument) for curve in curves.values()])
        low, high = np.array([(curve.knots[0], curve.knots[-1]) for curve in curves.values()]).T
        yield from _doubt(list(curves), X, low, high)


def doubt_holes(recipe: Recipe, frame: pd.DataFrame) -> Iterator[str]:
    """An input that the new data hardly have would be imputed without a word."""
    names = [name for name in recipe.inputs if name in recipe.fills] if recipe.fills else []
    if not names or len(frame) < _MANY_ROWS:
        return
    if lacking := list(compress(names, holes_in(frame, names).mean(axis=0) > 0.5)):
        yield f"most of the new rows lack {listing(lacking)}, and are scored on imputed values"


def _doubt(names: list[str], X: Floats, low: Floats, high: Floats) -> Iterator[str]:
    margin = np.where(high > low, _FAR * (high - low), np.inf)
    far = (low - margin > X) | (high + margin < X)
    if len(X) >= _MANY_ROWS:  # a shift of all rows shows before any one of them is far
        outside = (low - margin / 5 > X) | (high + margin / 5 < X)
        far |= outside & (2 * outside.sum(axis=0) > len(X))
    flagged = np.flatnonzero(far.any(axis=0))
    if len(flagged):
        first = flagged[far[:, flagged].sum(axis=0).argmax()]
        # Undoing the solvers' scale leaves rounding where the data had a zero.
        start, end = (round(each[first] / margin[first], 9) * margin[first] for each in (low, high))
        yield (
            f"{far.any(axis=1).sum():,} of {len(X):,} rows lie far outside the training range of "
            f"{listing([names[i] for i in flagged], 3)}: `{names[first]}` ran from "
            f"{start + 0.0:.4g} to {end + 0.0:.4g}, and here from {X[:, first].min():.4g} to "
            f"{X[:, first].max():.4g}; {_ADVICE}"
        )
