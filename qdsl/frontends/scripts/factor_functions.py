"""R's functions that make and count factors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qdsl.design import categories
from qdsl.design.values import Labelled
from qdsl.errors import QdslError
from qdsl.files.value_labels import attach, value_labels
from qdsl.frontends.scripts.binding import Item, builtins
from qdsl.frontends.scripts.differences import doubt_order, unlike_r
from qdsl.frontends.scripts.objects import (
    Levels,
    Matrix,
    Vector,
    as_table,
    as_text,
    called,
    check_size,
    flat,
    floats,
    is_factor,
    is_labelled,
    is_logical,
    is_text,
    vector,
)
from qdsl.frontends.scripts.scope import Function
from qdsl.ir.expressions import Column


def _read(x: Vector) -> Labelled:
    if is_factor(x) or x.dtype.kind in "iumM" or x.name in value_labels(x):
        return as_table(x=x).categories(Column("x"))
    if not is_text(x):  # numbers that agree in 15 digits are one level
        text = as_text(x)
        known = text.iloc[np.argsort(floats(x), kind="stable")].dropna().unique().tolist()
        return Labelled(pd.Index(known).get_indexer(text), known, "text")
    return as_table(x=x).categories(Column("x"))


def _in_own_order(x: Vector) -> Labelled:
    """The levels of text, where the script has named none."""
    values = _read(x)
    if x.dtype.kind == "O" and not is_factor(x):
        if values.labels != sorted(values.labels):
            unlike_r(f"the levels of {called(x, 'text')} are in the order of their numbers")
        if ((values.codes < 0) & x.notna().to_numpy()).any():
            unlike_r(f"blank text in {called(x, 'a factor')} is missing, and no level")
        doubt_order(values.labels, called(x, "text"))
    return values


def _factor(values: Labelled, like: Vector, ordered: bool = False) -> Vector:
    result = pd.Series(pd.Categorical.from_codes(values.codes, values.labels, ordered), like.index)
    if is_factor(like) and like.name in value_labels(like):
        result.name = like.name
        attach(result, {str(like.name): Levels(value_labels(like)[str(like.name)])})
    return result


def factor(
    x: Vector,
    levels: Vector | None = None,
    labels: Vector | None = None,
    *,
    ordered: bool | None = None,
) -> Vector:
    values = _in_own_order(x) if levels is None else _read(x)
    if is_labelled(x) and labels is None:
        unlike_r(f"the levels of {called(x, 'this')} are named by its labels, not by its codes")
    known = [values.labels[i] for i in np.flatnonzero(values.counts())]
    known = known if levels is None else as_text(levels).dropna().tolist()
    names = known if labels is None else as_text(labels).tolist()
    if len(set(known)) < len(known):
        raise QdslError("`levels` names a level twice")
    places = categories.among(values, known)
    if not is_labelled(x) and any(
        values.labels[code] != known[place]
        for code, place in dict(zip(values.codes.tolist(), places.tolist(), strict=True)).items()
        if place >= 0
    ):
        unlike_r("values find their `levels` by meaning, so that `01`, `1.0` and `TRUE` match `1`")
    result = categories.named(places, names, len(known))
    return _factor(result, x, is_factor(x) and x.cat.ordered if ordered is None else ordered)


def ordered(x: Vector, levels: Vector | None = None, labels: Vector | None = None) -> Vector:
    return factor(x, levels, labels, ordered=True)


def as_factor(x: Vector) -> Vector:
    return x if is_factor(x) and not is_labelled(x) else factor(x)


def droplevels(x: Any) -> Any:
    if isinstance(x, Matrix):
        raise QdslError("`droplevels()` takes a factor or a table")
    if not isinstance(x, pd.DataFrame):
        if not is_factor(flat(x)):
            unlike_r("`droplevels()` makes a factor of what is none")
        return factor(flat(x))
    result = x.copy(deep=False)
    for position, (_, column) in enumerate(x.items()):
        if is_factor(column):
            result.isetitem(position, column.cat.remove_unused_categories())
    return result


def relevel(x: Vector, ref: Vector) -> Vector:
    (reference,) = ref.tolist()
    if not is_factor(x) or x.cat.ordered:
        unlike_r("`relevel()` takes what is not a plain factor, and makes it one")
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
    if is_logical(x) or (len(ends) == 1 and np.isinf(values).any()):
        raise QdslError("`cut()` takes numbers, and for equal intervals only finite ones")
    if len(ends) == 1 and ends[0] >= 2:
        check_size(ends[0], "intervals", 0.01)
        ends = categories.equal_breaks(values[np.isfinite(values)], int(ends[0]))
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise QdslError("`breaks` must be two or more different numbers, or a number of intervals")
    codes = categories.intervals(values, ends, right, include_lowest)
    if labels is not None and labels.tolist() == [False]:
        return np.where(codes < 0, np.nan, codes + 1)
    names = categories.interval_labels(ends, right, include_lowest, min(max(dig_lab, 1), 17))
    given = names if labels is None else as_text(labels).tolist()
    result = _factor(categories.named(codes, given, len(names)), x.rename(None), ordered_result)
    return result if x.attrs.get("by_row") else result.reset_index(drop=True)


def _counted(x: Any) -> Any:
    x.attrs["counts"] = True
    return x


def counts(*items: Item) -> Any:
    """R's `table`, of one or two vectors."""
    if not 1 <= len(items) <= 2:
        raise QdslError("`table()` takes one or two vectors, or fits")
    first, *other = (_in_own_order(item.values("table()")) for item in items)
    if not other:
        return _counted(vector(first.counts(), first.labels))
    (second,) = other
    check_size(len(first.labels) * len(second.labels))
    cells = np.zeros((len(first.labels) + 1, len(second.labels) + 1), dtype=int)
    np.add.at(cells, (first.codes, second.codes), 1)
    return _counted(Matrix(cells[:-1, :-1], first.labels, second.labels))


FUNCTIONS: dict[str, Function] = builtins(
    factor, ordered, as_factor, droplevels, relevel, levels, nlevels, cut
)
