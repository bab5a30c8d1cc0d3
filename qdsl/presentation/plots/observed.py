"""The training rows as a plot needs them, and made-up rows of typical values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design.evaluation import columns_in, unwrapped
from qdsl.design.table import Table
from qdsl.design.variables import Dummies, Variable
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.ir.expressions import Call, Column
from qdsl.presentation.summary.effects import free_slopes, selected_effects, strongest_first

_LEADING = 10  # columns among which to look for an input to plot against
_LOGS = ("log", "log2", "log10")
_MOST_CATEGORIES = 24  # of a numeric column that is drawn as a factor


@dataclass(frozen=True)
class Observed:
    """The rows that count in the fit. `y` is on the scale of the predictions."""

    record: Record
    inputs: pd.DataFrame
    y: Floats
    event: Floats
    weights: Floats

    @classmethod
    def of(cls, record: Record, training: Training) -> Observed:
        outcome, names = training.plan.outcome, record.recipe.inputs
        ones = np.ones(len(outcome.y))
        weights = ones if outcome.weights is None else outcome.weights
        counts = weights > 0
        rows = np.flatnonzero(training.plan.complete)[counts]
        frame = record.recipe.filled(training.frame)
        inputs = Table(frame).columns(names).iloc[rows]
        y = np.exp(outcome.y) if record.recipe.log_time else outcome.y
        event = ones if outcome.event is None else outcome.event
        inputs = inputs.set_axis(list(names), axis=1)
        return cls(record, inputs, y[counts], event[counts], weights[counts])

    def some_rows(self, most: int) -> Ints:
        """Always the same ones."""
        n = len(self.y)
        return np.arange(n) if n <= most else np.random.default_rng(0).choice(n, most, False)

    def input_named(self, x: object, other_than: str | None = None) -> str | None:
        """`x`, checked; without it, the input behind a spline or else the strongest term."""
        names = self.record.recipe.inputs
        if x is None:
            return _leading_input(self.record, other_than)
        if str(x) not in names:
            known = f"its inputs are {listing(names)}" if names else "it has no inputs"
            raise QdslError(
                f"the model does not use a column `{x}`", hint=did_you_mean(str(x), names) or known
            )
        return str(x)

    def numbers(self, name: str) -> Floats | None:
        """The column, unless it holds categories."""
        column = self.inputs[name]
        few = column.dtype.kind not in "iuf" or column.nunique() <= _MOST_CATEGORIES
        if few and self._feeds_factor(name):
            return None
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        return None if np.isnan(values).any() else values

    def distinct(self, name: str) -> pd.Series:
        column = self.inputs[name].drop_duplicates()
        return column.sort_values(key=(lambda c: c.astype(str)) if column.dtype == object else None)

    def grid(self, name: str, values: Floats, size: int) -> Floats:
        """Where to draw a curve. A factor made from numbers knows only those it has seen."""
        seen = np.unique(values)
        if self._feeds_factor(name) or len(seen) <= 2:
            return seen[np.unique(np.linspace(0, len(seen) - 1, size).round().astype(int))]
        return (np.geomspace if self.logged(name) else np.linspace)(seen[0], seen[-1], size)

    def logged(self, name: str) -> bool:
        """Whether the model reads this input only through its logarithm."""
        predictors = self.record.recipe.predictors
        uses = [unwrapped(v.argument) for v in predictors.variables if name in _sources(v)]
        logs = [use for use in uses if isinstance(use, Call) and use.function in _LOGS]
        plain = name in predictors.plain or any(use.argument != Column(name) for use in logs)
        return 0 < len(logs) == len(uses) and not plain

    def typical(self, name: str | None = None, values: object = (0,)) -> pd.DataFrame:
        """A row for each of the `values` of one input; the others at their median or mode."""
        settings, inputs = np.asarray(values), self.inputs
        numeric = np.array([dtype.kind in "iuf" for dtype in inputs.dtypes], bool)
        block = inputs.loc[:, numeric]
        # A median that was observed, since a number may be the level of a factor.
        medians = np.quantile(block.to_numpy(float), 0.5, axis=0, method="lower")
        frame = pd.DataFrame(np.tile(medians, (len(settings), 1)), columns=block.columns)
        others = {key: inputs[key].value_counts().index[0] for key in inputs.columns[~numeric]}
        frame = pd.concat([frame, pd.DataFrame(others, index=frame.index)], axis=1)
        if name is not None:
            frame[name] = settings
        return frame

    def _feeds_factor(self, name: str) -> bool:
        variables = self.record.recipe.predictors.variables
        return any(isinstance(v, Dummies) and name in _sources(v) for v in variables)


def _sources(variable: Variable) -> list[str]:
    return [column.name for column in columns_in(variable.argument)]


def _leading_input(record: Record, other_than: str | None) -> str | None:
    recipe = record.recipe
    layout, predictors = recipe.layout, recipe.predictors
    behind = {name: [name] for name in predictors.plain}
    for term in predictors.coded:
        behind[predictors.label(term)] = _sources(predictors.variables[term.variables[0]])
    effects = strongest_first(free_slopes(record) + selected_effects(record))
    columns = [spline.columns[0] for spline in recipe.splines.values()]
    columns += [layout.names.index(effect.name) for effect in effects[:_LEADING]]
    names = [name for c in columns for name in behind.get(layout.terms[layout.term_of[c]], ())]
    return next((name for name in (*names, *recipe.inputs) if name != other_than), None)
