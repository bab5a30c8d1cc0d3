"""R's functions that make and count factors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qdsl.design import categories
from qdsl.design.values import Labelled
from qdsl.errors import QdslError
from qdsl.files.value_labels import value_labels
from qdsl.frontends.scripts.binding import Item, builtins
from qdsl.frontends.scripts.objects import (
    Matrix,
    Vector,
    as_table,
    as_text,
    check_size,
    flat,
    floats,
    is_factor,
    is_logical,
    vector,
)
from qdsl.frontends.scripts.scope import Function
from qdsl.ir.expressions import Column


def _read(x: Vector) -> Labelled:
    values = as_text(x).astype("category") if is_logical(x) else x
    return as_table(x=values).categories(Column("x"))


def _factor(values: Labelled, like: Vector, ordered: bool = False) -> Vector:
    result = pd.Series(pd.Categorical.from_codes(values.codes, values.labels, ordered), like.index)
    if is_factor(like) and like.name in value_labels(like):
        result.name, result.attrs = like.name, like.attrs
    return result


def factor(
    x: Vector,
    levels: Vector | None = None,
    labels: Vector | None = None,
    *,
    ordered: bool | None = None,
) -> Vector:
    values = _read(x)
    known = [values.labels[i] for i in np.flatnonzero(values.counts())]
    known = known if levels is None else as_text(levels).dropna().tolist()
    names = known if labels is None else as_text(labels).tolist()
    result = categories.named(categories.among(values, known), names, len(known))
    return _factor(result, x, is_factor(x) and x.cat.ordered if ordered is None else ordered)


def ordered(x: Vector, levels: Vector | None = None, labels: Vector | None = None) -> Vector:
    return factor(x, levels, labels, ordered=True)


def as_factor(x: Vector) -> Vector:
    return x if is_factor(x) else factor(x)


def droplevels(x: Any) -> Any:
    if not isinstance(x, pd.DataFrame):
        return factor(flat(x))
    result = x.copy(deep=False)
    for position, (_, column) in enumerate(x.items()):
        if is_factor(column):
            result.isetitem(position, column.cat.remove_unused_categories())
    return result


def relevel(x: Vector, ref: Vector) -> Vector:
    (reference,) = ref.tolist()
    if not isinstance(reference, str) and not reference >= 1:
        raise QdslError("`ref` must be a level in quotes, or its position")
    return _factor(categories.releveled(str(x.name or "x"), _read(x), reference), x)


def levels(x: Vector) -> Any:
    return _read(x).labels if is_factor(x) else []


def nlevels(x: Vector) -> int:
    return len(levels(x))


def cut(
    x: Vector,
    breaks: Vector,
    labels: Vector | None = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Any:
    values, ends = floats(x), np.sort(floats(breaks))
    if len(ends) == 1 and ends[0] >= 2:
        check_size(100 * ends[0])
        ends = categories.equal_breaks(values[np.isfinite(values)], int(ends[0]))
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise QdslError("`breaks` must be two or more different numbers, or a number of intervals")
    codes = categories.intervals(values, ends, right, include_lowest)
    if labels is not None and labels.tolist() == [False]:
        return np.where(codes < 0, np.nan, codes + 1)
    names = categories.interval_labels(ends, right, include_lowest, min(max(dig_lab, 1), 17))
    given = names if labels is None else as_text(labels).tolist()
    return _factor(categories.named(codes, given, len(names)), x, ordered_result)


def counts(*items: Item) -> Any:
    """R's `table`, of one or two vectors."""
    if not 1 <= len(items) <= 2 or any(item.name in ("useNA", "exclude", "dnn") for item in items):
        raise QdslError("`table()` takes one or two vectors, or fits")
    first, *other = (_read(flat(item.value)) for item in items)
    if not other:
        return vector(first.counts(), first.labels)
    (second,) = other
    check_size(len(first.labels) * len(second.labels))
    cells = np.zeros((len(first.labels) + 1, len(second.labels) + 1), dtype=int)
    np.add.at(cells, (first.codes, second.codes), 1)
    return Matrix(cells[:-1, :-1], first.labels, second.labels)


FUNCTIONS: dict[str, Function] = builtins(
    factor, ordered, as_factor, droplevels, relevel, levels, nlevels, cut
)
