"""The effect of one input through all of its terms, averaged over rows.

A fitted quantile is linear in the coefficients, so an average of slopes or differences is a
contrast: the mean change of the design when the input is moved.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.design import Recipe
from qdsl.design.evaluation import Evaluator, columns_in
from qdsl.design.table import Table
from qdsl.design.variables import Dummies
from qdsl.errors import QdslError, did_you_mean, listing, warn
from qdsl.inference.assessment import assess
from qdsl.inference.intervals import undetermined
from qdsl.inference.measures import used_rows
from qdsl.ir.expressions import Column
from qdsl.sparse.operations import sums_by, with_columns

_MOST_GROUPS = 100  # values of `by`, and levels of a factor
_STEP = 1e-5  # of the input's standard deviation
_BY_HAND = "compare `predictions` at chosen values instead"


@dataclass(frozen=True)
class _Averager:
    """Means of the design's columns, and last of the offset, in each group of rows."""

    recipe: Recipe
    frame: pd.DataFrame
    name: str
    columns: Ints
    groups: Ints
    weights: Floats

    def design(self, values: Any) -> Floats:
        frame = self.frame.copy(deep=False)
        frame[self.name] = values
        rows = self.recipe.rows(frame)
        offset = np.zeros(len(frame)) if rows.offset is None else rows.offset
        return with_columns(rows.X[:, self.columns], offset)

    def mean(self, changes: Floats) -> Floats:
        sums = np.asarray(sums_by(self.groups, self.weights, changes))
        return sums / np.bincount(self.groups, self.weights)[:, None]


def average_effects(
    record: Record,
    training: Training | None,
    term: str,
    by: str | None,
    frame: pd.DataFrame | None,
    se: str | None,
    **arguments: Any,
) -> pd.DataFrame:
    """See `Fit.effects`."""
    recipe = record.recipe
    name = _input_named(recipe, term)
    own = frame if frame is not None and record.sums else used_rows(require(training, "`effects`"))
    frame, weights = _complete(recipe, own if frame is None else recipe.filled(frame), by)
    groups, labels = _groups(frame, by)
    assessment = assess(record, training, se, arguments, "effects")
    estimates, request = assessment.estimates, assessment.uncertainty.request
    columns = np.concatenate([estimates.columns, estimates.aliased])
    changes = dict(_changes(_Averager(recipe, frame, name, columns, groups, weights), own))
    means = np.vstack(list(changes.values()))
    if not means.any():
        why = "was not selected" if request.selects else "has no effect on these rows"
        raise QdslError(f"`{name}` {why}", hint=f"the model's inputs: {listing(recipe.inputs)}")
    names, m = np.repeat(list(changes), len(labels)).tolist(), len(estimates.columns)
    statistics = assessment.statistics(means[:, :m], names, means[:, -1], bands=True)
    for message in (*statistics.gaps, *undetermined(record, estimates), *statistics.warnings):
        warn(message)
    lost, count = means[:, m:-1].any(axis=1), len(record.taus)
    numbers = {key: np.where(lost, np.nan, v).ravel() for key, v in statistics.numbers.items()}
    table = pd.DataFrame({"tau": record.taus.repeat(len(names)), "term": names * count, **numbers})
    if by is not None:
        values = labels.take(np.tile(np.arange(len(labels)), count * len(changes)))
        table.insert(2, "by" if by in (*table, "inference") else by, values)
    return table.assign(inference=request.label) if request.label else table


def _input_named(recipe: Recipe, term: object) -> str:
    """A column of the data, given by its name or by a term such as `s(age)` that reads only it."""
    if isinstance(term, str) and term in recipe.inputs:
        return term
    for variable in recipe.predictors.variables:
        read = {column.name for column in columns_in(variable.argument)}
        if variable.label == term and len(read) == 1:
            if isinstance(variable, Dummies) or str(term).endswith(f"s({min(read)})"):
                return min(read)
            hint = f"ask for `{min(read)}`; `tidy` has the coefficient of the term"
            raise QdslError(f"effects are per unit of an input, and `{term}` is a term", hint=hint)
    hint = did_you_mean(str(term), recipe.inputs) or f"it reads {listing(recipe.inputs)}"
    raise QdslError(f"the model has no input `{term}`", hint=hint)


def _complete(recipe: Recipe, frame: pd.DataFrame, by: str | None) -> tuple[pd.DataFrame, Floats]:
    """The rows to average over, with the model's weights if the table has them."""
    table, column = Table(frame), recipe.response.weights
    weights = np.ones(len(frame))
    if column is not None and column.name in table:
        weights = np.nan_to_num(table.numbers(column))
    kept = recipe.rows(frame).complete & (weights > 0)
    if by is not None:
        if not isinstance(by, str):
            raise QdslError(f"`by` must be the name of one column, not a {type(by).__name__}")
        kept &= table.frame.iloc[:, table.position(by)].notna().to_numpy()
    if not kept.any():
        raise QdslError("no complete row is left to average over")
    return frame if kept.all() else frame[kept], weights[kept]


def _groups(frame: pd.DataFrame, by: str | None) -> tuple[Ints, pd.Index]:
    if by is None:
        return np.zeros(len(frame), np.int64), pd.Index([None])
    groups, labels = pd.factorize(frame[by], sort=frame[by].dtype != object)
    if frame[by].dtype == object:
        order = np.argsort(labels.map(str))
        groups, labels = np.argsort(order)[groups], labels[order]
    if len(labels) > _MOST_GROUPS:
        raise QdslError(
            f"`{by}` has {len(labels):,} values, too many to average within",
            hint="group it first, or give `data` with a few chosen values of it",
        )
    return groups, labels


def _changes(averager: _Averager, own: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """The name of each effect, and its mean change of the design by group."""
    name, predictors = averager.name, averager.recipe.predictors
    reading = [v for v in predictors.variables if Column(name) in columns_in(v.argument)]
    factors = [variable for variable in reading if isinstance(variable, Dummies)]
    table = Table(own)
    if factors:
        alone = set(columns_in(factors[0].argument)) == {Column(name)}
        if len(reading) > 1 or name in predictors.plain or not alone:
            message = f"`{name}` acts through `{factors[0].label}` and in other ways"
            raise QdslError(f"{message}, so it has no single effect", hint=_BY_HAND)
        yield from _contrasts(averager, factors[0], own)
        return
    values = table.numbers(Column(name))
    if np.isin(values, (0.0, 1.0)).all():
        yield name, averager.mean(averager.design(1.0) - averager.design(0.0))
    else:
        yield name, _slopes(averager, values)


def _contrasts(
    averager: _Averager, factor: Dummies, own: pd.DataFrame
) -> Iterator[tuple[str, Floats]]:
    """Every row is given each level in turn, by the input of a training row that has it."""
    if len(factor.levels) > _MOST_GROUPS:
        message = f"`{factor.label}` has {len(factor.levels):,} levels, too many to contrast"
        raise QdslError(message, hint="`coef` has their coefficients")
    codes = factor.codes(Evaluator(Table(own), averager.recipe.scales))
    column, size = own[averager.name].array, len(averager.frame)
    designs = (
        averager.design(column.take(np.full(size, (codes == code).argmax())))
        for code in range(len(factor.levels))
    )
    reference = next(designs)
    for suffix, design in zip(factor.suffixes()[1:], designs, strict=True):
        yield factor.label + suffix, averager.mean(design - reference)


def _slopes(averager: _Averager, training_values: Floats) -> Floats:
    """Central differences. A second step shows whether some row sits on a jump."""
    x = Table(averager.frame).numbers(Column(averager.name))
    steps = np.full(len(x), _STEP * (training_values.std() or 1.0))
    positive = training_values.min() >= 0
    if positive:  # and it stays so, for the sake of logs and roots
        steps = np.where(x > 0, np.minimum(steps, 10 * _STEP * x), steps)
    slopes = []
    for factor in (1.0, 2.0):
        low, high = np.where(positive & (x == 0), x, x - factor * steps), x + factor * steps
        rise = averager.design(high) - averager.design(low)
        slopes.append(averager.mean(rise / (high - low)[:, None]))
    sizes = (1 / (high - low)) @ abs(rise) / len(x)
    if (np.abs(slopes[0] - slopes[1]) > 1e-2 * sizes).any():
        message = f"the fit jumps or is infinitely steep at some values of `{averager.name}`"
        raise QdslError(f"{message}, so it has no average slope", hint=_BY_HAND)
    return slopes[0]
