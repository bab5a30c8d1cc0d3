"""`missing=impute`: a missing input gets its training median, or its commonest level."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.levels import label_of
from qdsl.design.table import Table
from qdsl.design.values import Labelled
from qdsl.ir.expressions import Call, Chain, Column, Expression, Unary
from qdsl.ir.terms import Factor, Variable

Fills = Mapping[str, float | str]  # by column: a number, or the label of a level


def coded_columns(nodes: Iterable[Variable | Expression]) -> set[str]:
    """The columns whose numbers are codes, as in `factor(x)` or `x == 2`: they have no median."""
    found: set[str] = set()
    for node in nodes:
        parts: list[Expression] = []
        match node:
            case Factor(argument=Column(name)):
                found.add(name)
            case Call(function="factor" | "as.factor" | "relevel", argument=Column(name)):
                found.add(name)
            case Chain(first=Column(name), rest=(("==" | "!=", _),)):
                found.add(name)
            case Chain():
                parts = [node.first, *(operand for _, operand in node.rest)]
            case Unary():
                parts = [node.operand]
            case Call():
                parts = [node.argument, *node.more]
            case _ if hasattr(node, "argument"):
                parts = [node.argument]
        found |= coded_columns(parts)
    return found


def learn_fills(
    frame: pd.DataFrame, names: Sequence[str], coded: Collection[str], rows: Bools | Ints
) -> dict[str, float | str]:
    """From `rows`. A column that they never hold gets 0, and so becomes a constant."""
    table, fills = Table(frame), dict[str, float | str]()
    positions = table.positions(names)
    together = table.in_block[positions] & np.array([name not in coded for name in names], bool)
    medians = _medians(frame.iloc[:, positions[together]].to_numpy(float)[rows])
    fills |= zip(np.array(names, object)[together], medians.tolist(), strict=True)
    for name in np.array(names, object)[~together]:
        values = table.values(Column(name))
        if isinstance(values, Labelled) and (name in coded or not values.meant_as_numbers()):
            counts = np.bincount(values.codes[rows] + 1, minlength=len(values.labels) + 1)[1:]
            fills[name] = values.labels[counts.argmax()] if len(counts) else 0.0
            continue
        if isinstance(values, Labelled):
            values = np.append(values.numbers, np.nan)[values.codes]
        codes, counts = np.unique(values[rows][np.isfinite(values[rows])], return_counts=True)
        commonest = name in coded and len(codes)
        fills[name] = float(
            codes[counts.argmax()] if commonest else _medians(values[rows, None])[0]
        )
    return fills


def _medians(values: Floats) -> Floats:
    """`np.nanmedian` is slow on many short columns."""
    if not len(values):
        return np.zeros(values.shape[1])
    ranked, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    middle = np.take_along_axis(ranked, np.maximum([(counts - 1) // 2, counts // 2], 0), axis=0)
    return np.nan_to_num(middle[0] / 2 + middle[1] / 2, posinf=0.0, neginf=0.0)


def holes_in(frame: pd.DataFrame, names: Sequence[str]) -> Bools:
    """(rows, names): where a value is missing."""
    table = Table(frame)
    positions = table.positions(names)
    together, holes = table.in_block[positions], np.empty((len(frame), len(names)), bool)
    holes[:, together] = np.isnan(frame.iloc[:, positions[together]].to_numpy(float))
    for place in np.flatnonzero(~together).tolist():
        values = table.values(Column(names[place]))
        holes[:, place] = values.codes < 0 if isinstance(values, Labelled) else np.isnan(values)
    return holes


def filled(frame: pd.DataFrame, fills: Fills, names: Sequence[str]) -> pd.DataFrame:
    """`frame` with no hole in those of `names` that have a fill. It is not changed itself."""
    names = [name for name in names if name in fills]
    holes = holes_in(frame, names)
    if not holes.any():
        return frame
    table, values = Table(frame), np.array([fills[name] for name in names], object)
    positions = table.positions(names)
    together = table.in_block[positions] & np.array([type(v) is float for v in values], bool)
    # Whole numbers have no holes, and may be too long for floats.
    together &= np.array([dtype.kind == "f" for dtype in frame.dtypes.iloc[positions]], bool)
    block = frame.iloc[:, positions[together]].to_numpy(float)
    block = np.where(holes[:, together], values[together].astype(float), block)
    apart = np.flatnonzero(~together & holes.any(axis=0))
    others = [_with_fill(frame.iloc[:, positions[i]], holes[:, i], values[i]) for i in apart]
    changed = np.concatenate([positions[together], positions[apart]])
    rest = np.setdiff1d(np.arange(frame.shape[1]), changed)
    parts = [frame.iloc[:, rest], pd.DataFrame(block, frame.index, copy=False), *others]
    result = pd.concat(parts, axis=1).iloc[:, np.argsort(np.concatenate([rest, changed]))]
    result.columns, result.attrs = frame.columns, frame.attrs
    return result


def _with_fill(column: pd.Series, holes: Bools, fill: float | str) -> pd.Series:
    """A level is written as the column writes it elsewhere, so that the column keeps its kind."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        known = {label_of(level): level for level in column.dtype.categories}
        level = known.get(label_of(fill), fill)
        wider = column if label_of(fill) in known else column.cat.add_categories([fill])
        return wider.mask(holes, level)
    values = column.to_numpy(object, copy=True)
    known = {label_of(value): value for value in pd.unique(values[~holes])}
    values[holes] = known.get(label_of(fill), fill)
    return pd.Series(values, column.index, dtype=object)
