"""How an input is moved to measure its effect: between levels, from 0 to 1, or by a small step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.design import Recipe
from qdsl.design.evaluation import Evaluator, columns_in
from qdsl.design.table import Table
from qdsl.design.variables import Dummies, Variable
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.ir.expressions import Column

MOST_GROUPS = 100  # values of `by`, and levels of a factor
_STEP = 1e-5  # of the input's standard deviation
_BY_HAND = "compare `predictions` at chosen values instead"
_TEMPLATES, _CELLS, _HALVINGS = 8, 100, 12  # of the search for jumps

# From the input's low and high values and their distance, the summed change and its size.
Change = Callable[[Any, Any, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Switch:
    """Every row gets one value and then another."""

    label: str
    values: Any  # an array of the two

    def __call__(self, change: Change, frame: pd.DataFrame) -> Floats:
        low, high = (self.values.take(np.full(len(frame), place)) for place in (0, 1))
        return change(low, high, np.ones(len(frame)))[0]


@dataclass(frozen=True)
class Nudge:
    """Central differences. A second step shows whether the slope has settled."""

    label: str
    step: float
    positive: bool  # the input is, and stays so for the sake of logs and roots

    def __call__(self, change: Change, frame: pd.DataFrame) -> Floats:
        x = Table(frame).numbers(Column(self.label))
        steps, at_zero = np.full(len(x), self.step), self.positive & (x == 0)
        if self.positive:
            steps = np.where(x > 0, np.minimum(steps, 10 * _STEP * x), steps)
        tries = []
        # At zero the input gives no scale, so there the step shrinks until the slope settles.
        for shrink in (1.0, 1e-3, 1e-6) if at_zero.any() else (1.0,):
            slopes = []
            for step in np.outer((1, 2), np.where(at_zero, shrink * steps, steps)):
                low, high = np.where(at_zero, x, x - step), x + step
                slopes.append(change(low, high, high - low))
            (slope, _), (other, size) = slopes
            with np.errstate(invalid="ignore"):
                tries.append((np.nan_to_num(np.abs(slope - other) / size).max(), slope))
            if tries[-1][0] < 1e-5:
                break
        unsettled, slope = min(tries, key=lambda each: each[0])
        if unsettled > 1e-2:
            raise _no_slope(self.label)
        return slope


def input_named(recipe: Recipe, term: object) -> str:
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


def moves_of(recipe: Recipe, name: str, own: pd.DataFrame) -> list[Switch | Nudge]:
    """One for each effect. `own` are training rows."""
    predictors = recipe.predictors
    reading = [v for v in predictors.variables if Column(name) in columns_in(v.argument)]
    if factors := [variable for variable in reading if isinstance(variable, Dummies)]:
        alone = set(columns_in(factors[0].argument)) == {Column(name)}
        if len(reading) > 1 or name in predictors.plain or not alone:
            message = f"`{name}` acts through `{factors[0].label}` and in other ways"
            raise QdslError(f"{message}, so it has no single effect", hint=_BY_HAND)
        return _between_levels(recipe, name, factors[0], own)
    values = Table(own).numbers(Column(name))
    if np.isin(values, (0.0, 1.0)).all():
        return [Switch(name, np.array([0.0, 1.0]))]
    computed = (v for v in reading if not isinstance(v.argument, Column))
    if any(_jumps(recipe, name, variable, own, values) for variable in computed):
        raise _no_slope(name)
    return [Nudge(name, _STEP * (values.std() or 1.0), values.min() >= 0)]


def _between_levels(
    recipe: Recipe, name: str, factor: Dummies, own: pd.DataFrame
) -> list[Switch | Nudge]:
    """A level is given by the input of a training row that has it."""
    if len(factor.levels) > MOST_GROUPS:
        message = f"`{factor.label}` has {len(factor.levels):,} levels, too many to contrast"
        raise QdslError(message, hint="`coef` has their coefficients")
    codes, rows = np.unique(factor.codes(Evaluator(Table(own), recipe.scales)), return_index=True)
    if len(codes) < len(factor.levels):
        raise QdslError(f"the rows lack some level of `{factor.label}`", hint=_BY_HAND)
    pairs = zip(factor.suffixes()[1:], rows[1:], strict=True)
    column = own[name].array
    return [Switch(factor.label + suffix, column.take([rows[0], row])) for suffix, row in pairs]


def _jumps(recipe: Recipe, name: str, variable: Variable, own: pd.DataFrame, x: Floats) -> bool:
    """Whether a step lies between the rows. It survives halving, and a slope does not."""
    templates = np.linspace(0, len(own) - 1, _TEMPLATES).astype(int).repeat(_CELLS)
    frame = own.iloc[templates].reset_index(drop=True)

    def at(values: Floats) -> Floats:
        evaluator = Evaluator(Table(frame.assign(**{name: values})), recipe.scales)
        with np.errstate(all="ignore"):
            return evaluator.numbers(variable.argument)

    edges = np.quantile(x, np.linspace(0, 1, _CELLS + 1))
    low, high = np.tile(edges[:-1], _TEMPLATES), np.tile(edges[1:], _TEMPLATES)
    try:
        left, right, rises = at(low), at(high), []
        size = np.ptp(np.append(left, right))
        for _ in range(2 * _HALVINGS):
            middle = (low + high) / 2
            value = at(middle)
            lower = np.abs(value - left) >= np.abs(right - value)
            low, left = np.where(lower, (low, left), (middle, value))
            high, right = np.where(lower, (middle, value), (high, right))
            rises.append(np.abs(right - left))
    except QdslError:  # a template has no value at some other row's input
        return False
    return bool(((rises[-1] > 0.9 * rises[_HALVINGS]) & (rises[-1] > 1e-6 * size)).any())


def _no_slope(name: str) -> QdslError:
    message = f"the fit jumps or is infinitely steep at some values of `{name}`"
    return QdslError(f"{message}, so it has no average slope", hint=_BY_HAND)
