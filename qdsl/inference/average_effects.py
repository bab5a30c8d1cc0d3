"""The effect of one input through all of its terms, averaged over rows.

A fitted quantile is linear in the coefficients, so an average of slopes or differences is a
contrast: the mean change of the design when the input is moved. On the scale of the response it is
not linear, and the contrast is its gradient at each level (the delta method).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.predicting import back_transform
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.design import Recipe
from qdsl.design.table import Table
from qdsl.design.transforms import BackTransform, Scale
from qdsl.errors import QdslError, listing, warn
from qdsl.inference.assessment import assess
from qdsl.inference.estimability import Aliasing, aliasing_of
from qdsl.inference.intervals import undetermined
from qdsl.inference.measures import used_rows
from qdsl.inference.moves import MOST_GROUPS, Nudge, Switch, input_named, moves_of
from qdsl.sparse.operations import sums_by, with_columns

_EXAMPLES = 200  # rows of each partition that stand for the input's values
_OFFSET, _PROBES = -3, slice(-2, None)  # the places of these, after the design's columns


@dataclass(frozen=True)
class _Summer:
    """Sums the changes of the design's columns, the offset and the probes over some rows."""

    recipe: Recipe
    name: str
    by: str | None
    moves: list[Switch | Nudge]
    columns: Ints
    aliasing: Aliasing | None
    back: BackTransform | None
    coefficients: Floats  # (K, columns + 3), which give the fitted quantiles

    def __call__(self, frame: pd.DataFrame) -> tuple[pd.Index, Floats, Floats] | None:
        """The values of `by`, their weights, and the sums (1 or K, moves, groups, columns + 3)."""
        frame, weights = _complete(self.recipe, frame, self.by)
        if len(frame) == 0:
            return None
        groups, labels = _groups(pd.Series(0, frame.index) if self.by is None else frame[self.by])
        change = partial(self._change, frame, groups, weights)
        sums = np.stack([move(change, frame) for move in self.moves], axis=1)
        return labels, np.bincount(groups, weights).astype(float), sums

    def _change(
        self, frame: pd.DataFrame, groups: Ints, weights: Floats, low: Any, high: Any, by: Floats
    ) -> tuple[Floats, Floats]:
        before, after, weights = self._design(frame, low), self._design(frame, high), weights / by
        rise = after - before
        plain = np.asarray(sums_by(groups, weights, rise))
        if self.back is None:
            return plain[None], weights @ abs(rise)
        sums = np.empty((len(self.coefficients), *plain.shape))
        for own, coefficients in zip(sums, self.coefficients, strict=True):
            start, end = before @ coefficients, after @ coefficients
            slopes = self.back.derivative(end)
            own[:] = sums_by(groups, weights * slopes, rise)
            own += np.asarray(
                sums_by(groups, weights * (slopes - self.back.derivative(start)), before)
            )
            # The offset's place takes what the gradient leaves of the effect.
            effect = np.bincount(groups, weights * (self.back(end) - self.back(start)))
            own[:, _OFFSET] += effect - own @ coefficients
            own[:, _PROBES] = plain[:, _PROBES]
        sizes = np.abs(sums).sum(axis=1, keepdims=True)
        return sums, sizes + sizes.max(axis=2, keepdims=True)

    def _design(self, frame: pd.DataFrame, values: Any) -> Floats:
        frame = frame.copy(deep=False)
        frame[self.name] = values
        rows, more = self.recipe.rows(frame), np.zeros((len(frame), 3))
        more[:, 0] = 0.0 if rows.offset is None else rows.offset
        more[:, 1:] = self.aliasing.probes(frame) if self.aliasing else 0.0
        return with_columns(rows.X[:, self.columns], more)


def average_effects(
    record: Record,
    training: Training | None,
    term: str,
    by: str | None,
    frame: pd.DataFrame | None,
    se: str | None,
    scale: Scale = "model",
    **arguments: Any,
) -> pd.DataFrame:
    """See `Fit.effects`."""
    recipe, count = record.recipe, len(record.taus)
    name, aliasing = input_named(recipe, term), aliasing_of(record, training)
    back = None if scale == "model" else back_transform(record, training, scale)
    back = back if back and (back.steps or back.floor > -np.inf) else None
    frame = None if frame is None else recipe.filled(frame)
    own, over_rows = _rows(record, training, frame, name)
    moves = moves_of(recipe, name, own)
    assessment = assess(record, training, se, arguments, "effects")
    estimates, request = assessment.estimates, assessment.uncertainty.request
    columns, m = np.concatenate([estimates.columns, estimates.aliased]), len(estimates.columns)
    coefficients = np.zeros((count, len(columns) + 3))
    coefficients[:, :m], coefficients[:, _OFFSET] = np.nan_to_num(estimates.coefficients), 1.0
    summer = _Summer(recipe, name, by, moves, columns, aliasing, back, coefficients)
    labels, means = _means(over_rows(summer))
    if not means.any():
        why = "was not selected" if request.selects else "has no effect on these rows"
        raise QdslError(f"`{name}` {why}", hint=f"the model's inputs: {listing(recipe.inputs)}")
    names = [move.label for move in moves for _ in labels]
    flat, is_linear = means.reshape(-1, means.shape[-1]), back is None
    statistics = assessment.statistics(
        flat[:, :m], names * len(means), flat[:, _OFFSET], bands=is_linear, by_errors=not is_linear
    )
    levels = np.arange(count)
    own_level = levels, levels * (len(means) > 1)  # each level reads its own gradient
    messages = [*statistics.gaps, *undetermined(record, estimates), *statistics.warnings]
    lost = Aliasing.violated(means[0, :, _PROBES])
    if aliasing and lost.any():
        messages = [] if lost.all() else messages
        messages.append(aliasing.message([names[place] for place in np.flatnonzero(lost)]))
    absent = ~estimates.involves(flat[:, :m]).reshape(count, len(means), -1)[own_level]
    if (unused := absent.all(axis=1)).any() and not unused.all():
        where = describe_levels(record.taus[unused])
        messages.append(f"`{name}` was not selected at {where}, so it has no errors there")
    for message in messages:
        warn(message)
    lost |= means[0, :, m:_OFFSET].any(axis=1)
    numbers = {
        key: np.where(lost, np.nan, values.reshape(count, len(means), -1)[own_level]).ravel()
        for key, values in statistics.numbers.items()
    }
    taus = record.taus if back is None or back.increasing else (1 - record.taus).round(12)
    table = pd.DataFrame({"tau": taus.repeat(len(names)), "term": names * count, **numbers})
    if by is not None:
        values = labels.take(np.tile(np.arange(len(labels)), count * len(moves)))
        table.insert(2, "by" if by in (*table, "inference") else by, values)
    table.attrs["method"] = assessment.uncertainty.method
    return table.assign(inference=request.label) if request.label else table


def _rows(
    record: Record, training: Training | None, frame: pd.DataFrame | None, name: str
) -> tuple[pd.DataFrame, Callable[[_Summer], list[Any]]]:
    """Training rows that show the input's values, and a way through the rows to average over."""
    partitions = record.sums.partitions if record.sums else None
    if partitions is not None:
        examples = partial(_examples, record.recipe, name)
        own = pd.concat(partitions.each(lambda _: examples, f"values of {name}"))
        if frame is None:
            return own, lambda summer: partitions.each(lambda _: summer, "effects")
    elif record.sums and frame is not None:
        own = _complete(record.recipe, frame, None)[0]
    else:
        own = used_rows(require(training, "`effects`"))
    return own, lambda summer: [summer(own if frame is None else frame)]


def _examples(recipe: Recipe, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    distinct = _complete(recipe, frame, None)[0].drop_duplicates(name)
    if len(distinct) <= _EXAMPLES:
        return distinct
    return distinct.sort_values(name).iloc[np.linspace(0, len(distinct) - 1, _EXAMPLES).astype(int)]


def _means(parts: list[Any]) -> tuple[pd.Index, Floats]:
    """The values of `by`, and the means (1 or K, moves times groups, columns + 3)."""
    if not (parts := [part for part in parts if part is not None]):
        raise QdslError("no complete row is left to average over")
    found, weights, sums = zip(*parts, strict=True)
    groups, labels = _groups(found[0].append(list(found[1:])).to_series())
    members = (groups == np.arange(len(labels))[:, None]).astype(float)
    means = members @ np.concatenate(sums, axis=2) / (members @ np.concatenate(weights))[:, None]
    return labels, means.reshape(len(means), -1, means.shape[-1])


def _complete(recipe: Recipe, frame: pd.DataFrame, by: str | None) -> tuple[pd.DataFrame, Floats]:
    """The rows to average over, with the model's weights if the table has them."""
    weights = np.ones(len(frame))
    if len(frame) == 0:
        return frame, weights
    table, column = Table(frame), recipe.response.weights
    if column is not None and column.name in table:
        weights = np.nan_to_num(table.numbers(column))
    kept = recipe.rows(frame).complete & (weights > 0)
    if by is not None:
        if not isinstance(by, str):
            raise QdslError(f"`by` must be the name of one column, not a {type(by).__name__}")
        kept &= table.frame.iloc[:, table.position(by)].notna().to_numpy()
    return frame if kept.all() else frame[kept], weights[kept]


def _groups(values: pd.Series) -> tuple[Ints, pd.Index]:
    groups, labels = pd.factorize(values, sort=values.dtype != object)
    if values.dtype == object:
        order = np.argsort(labels.map(str))
        groups, labels = np.argsort(order)[groups], labels[order]
    if len(labels) > MOST_GROUPS:
        raise QdslError(
            f"`{values.name}` has {len(labels):,} values, too many to average within",
            hint="group it first, or give `data` with a few chosen values of it",
        )
    return groups, labels.rename(values.name)
