"""R's functions that build, join and measure tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from qdsl.design.levels import label_of
from qdsl.errors import QdslError
from qdsl.files.value_labels import attach, value_labels
from qdsl.frontends.scripts import objects
from qdsl.frontends.scripts.binding import Item, builtin, builtins
from qdsl.frontends.scripts.differences import doubt_order, unlike_r
from qdsl.frontends.scripts.indexing import NO_ROW, taken
from qdsl.frontends.scripts.merging import bound_rows, merge
from qdsl.frontends.scripts.objects import (
    Fields,
    Matrix,
    Vector,
    as_text,
    check_size,
    doubt_labels,
    doubt_table,
    flat,
    floats,
    is_factor,
    is_text,
    labels,
    names_of,
    numbered,
    recycled,
    shaped,
    vector,
    without_factors,
)
from qdsl.frontends.scripts.r_names import syntactic
from qdsl.frontends.scripts.scope import Function
from qdsl.syntax.tree import Name


def _columns(items: tuple[Item, ...], as_table: bool) -> pd.DataFrame:
    """Vectors and tables side by side."""
    named: list[tuple[str, Vector]] = []
    for item in items:
        _doubt_counts(item.value, as_table)
        if not isinstance(item.value, pd.DataFrame):
            is_bare = item.name or isinstance(item.argument.value, Name)
            named.append((item.label if is_bare or as_table else "", flat(item.value)))
        elif item.name and item.value.shape[1] == 1:
            named.append((item.name, vector(item.value.iloc[:, 0])))
        else:
            prefix, counted = f"{item.name}." if item.name else "", _is_unnamed(item.value.columns)
            for i, (name, x) in enumerate(item.value.items()):
                own = f"{prefix or 'X'}{i + 1}" if counted else prefix + label_of(name)
                named.append((own if as_table or not counted else "", x))
    if as_table and (empty := [name for name, x in named if not len(x) and not is_text(x)]):
        raise QdslError(f"`{empty[0] or 'this'}` has no values to make a column of")
    if named and not any(len(x) for _, x in named):
        raise QdslError("there are no values to make columns of")
    named = [(name, x) for name, x in named if len(x)]
    n_rows = max((len(x) for _, x in named), default=0)
    check_size(n_rows * len(named), "cells", 100)
    for name, x in named:
        if n_rows % len(x):
            raise QdslError(f"`{name}` has {len(x)} values, but the table has {n_rows} rows")
    frame = pd.DataFrame({i: recycled(x, n_rows).array for i, (_, x) in enumerate(named)})
    frame.columns = pd.Index([name for name, _ in named])
    tables = [item.value for item in items if type(item.value) is pd.DataFrame]
    with_names = [x for _, x in named if names_of(x) is not None and x.index.is_unique]
    if full := [x.index for x in (*tables, *with_names) if len(x) == n_rows]:
        frame.index = next((x for x in full if not x.equals(pd.RangeIndex(1, n_rows + 1))), full[0])
    found = {name: value_labels(x).get(str(x.name)) for name, x in named}
    return attach(frame, {name: by_code for name, by_code in found.items() if by_code})


def _doubt_counts(x: Any, as_table: bool = True) -> None:
    if as_table and getattr(x, "attrs", {}).get("counts"):
        unlike_r("counts keep their shape, with the levels as names, and there is no `Freq`")


def _is_unnamed(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex)


def data_frame(
    *items: Item, stringsAsFactors: bool = False, check_names: bool | None = None
) -> Any:
    if check_names or any(item.name == "row.names" for item in items):
        raise QdslError("`data.frame()` keeps names as given", hint="set them with `rownames()`")
    frame = numbered(_columns(items, as_table=True))
    if check_names is None:
        for name, is_repeat in zip(labels(frame.columns), frame.columns.duplicated(), strict=True):
            if is_repeat or name != syntactic(name):
                unlike_r(f"a column keeps the name `{name}`. To say so, add `check.names = FALSE`")
                break
    return with_factors(frame) if stringsAsFactors else frame


def with_factors(frame: pd.DataFrame) -> pd.DataFrame:
    result = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O" and dtype != "category":
            doubt_order(frame.iloc[:, position].unique(), f"`{frame.columns[position]}`")
            result.isetitem(position, frame.iloc[:, position].astype("category"))
    return result


def cbind(*items: Item) -> Any:
    if any(type(item.value) is pd.DataFrame for item in items):
        if any(isinstance(i.value, Matrix) and _is_unnamed(i.value.columns) for i in items):
            unlike_r("the columns of a matrix without names are called `X1`, `X2` and so on")
        return numbered(_columns(items, as_table=True))
    frame = _columns(items, as_table=False)
    if any(item.value.ndim == 2 and len(item.value) != len(frame) for item in items):
        raise QdslError("a matrix is too short for what is bound to it")
    frame = frame if any(frame.columns) else frame.set_axis(range(frame.shape[1]), axis=1)
    if all(dtype.kind in "fiu" for dtype in frame.dtypes):
        return Matrix(frame)
    columns = without_factors([vector(column) for _, column in frame.items()])
    return shaped(objects.joined(columns), Matrix(frame))


def rbind(*items: Item) -> Any:
    tables = [item.value for item in items if type(item.value) is pd.DataFrame]
    if not tables:
        return cbind(*(i._replace(value=i.value.T) if i.value.ndim == 2 else i for i in items)).T
    if len(tables) < len(items):
        raise QdslError("`rbind()` joins tables that have the same columns")
    if any(item.name for item in items):
        unlike_r("the names that `rbind()` gives its tables do not become row names")
    return bound_rows(tables)


def expand_grid(*items: Item, stringsAsFactors: bool = True) -> Any:
    vectors = [item.values("expand.grid()") for item in items]
    n_rows, columns, step = math.prod(map(len, vectors)), {}, 1
    check_size(n_rows, "rows")
    for i, (item, x) in enumerate(zip(items, vectors, strict=True)):
        if stringsAsFactors and x.dtype.kind == "O" and not is_factor(x):
            x = x.astype(pd.CategoricalDtype(x.dropna().unique()))
        columns[item.name or f"Var{i + 1}"] = taken(x, np.arange(n_rows) // step % len(x)).array
        step *= len(x)
    return numbered(pd.DataFrame(columns))


def as_data_frame(x: Any) -> Any:
    if isinstance(x, Matrix) and _is_unnamed(x.columns):
        x = x.set_axis([f"V{i + 1}" for i in range(x.shape[1])], axis=1)
    return numbered(pd.DataFrame(x) if isinstance(x, pd.DataFrame) else flat(x).to_frame("x"))


def _converted(x: Any) -> Any:
    _doubt_counts(x)
    if isinstance(x, pd.Series) and not x.attrs.get("counts"):
        unlike_r("a vector's column is named `x`. Write `data.frame(name = ...)`")
    return as_data_frame(x)


def as_matrix(x: Any) -> Any:
    table = x if isinstance(x, pd.DataFrame) else flat(x).to_frame(0)
    table = table if table is x else table.set_axis(pd.RangeIndex(1), axis=1)
    kinds = {dtype.kind for dtype in table.dtypes}
    if kinds <= set("fiu"):
        return Matrix(table)
    result = shaped(values := flat(table), Matrix(table))
    if is_text(values) and not kinds.isdisjoint("fiu"):
        unlike_r("numbers in a matrix of text are not padded to one width. Leave out the text")
    return result


def matrix(
    data: Vector, nrow: int | None = None, ncol: int | None = None, byrow: bool = False
) -> Any:
    if 0 in (nrow, ncol):
        raise QdslError("a matrix needs at least one row and one column")
    nrow = nrow or math.ceil(len(data) / (ncol or 1))
    ncol = ncol or math.ceil(len(data) / nrow)
    check_size(nrow * ncol)
    check_size(ncol, "columns", 1 if data.dtype.kind in "fiu" else 0.001)
    places = np.arange(nrow * ncol)
    places = places.reshape(nrow, ncol).ravel("F") if byrow else places
    like = Matrix(np.broadcast_to(0.0, (nrow, ncol)), copy=False)
    data = as_text(data) if is_factor(data) else data
    return shaped(recycled(data, nrow * ncol).iloc[places], like)


def t(x: Any) -> Any:
    if isinstance(x, pd.Series) and is_factor(x):
        doubt_labels(x)
    return as_matrix(x).T


def diag(x: Any) -> Any:
    if not isinstance(x, pd.DataFrame):
        raise QdslError("`diag()` here only takes the diagonal of a matrix, and makes none")
    doubt_table(x, "diag()")
    return vector(floats(x).reshape(x.shape, order="F").diagonal().copy(), names_of(x))


def head(x: Any, n: int = 6) -> Any:
    return (x if isinstance(x, pd.DataFrame) else flat(x)).head(n)


def tail(x: Any, n: int = 6) -> Any:
    return (x if isinstance(x, pd.DataFrame) else flat(x)).tail(n)


def na_omit(object_: Any) -> Any:
    return (object_ if isinstance(object_, pd.DataFrame) else flat(object_)).dropna()


def nrow(x: pd.DataFrame) -> int:
    return len(x)


def ncol(x: pd.DataFrame) -> int:
    return int(x.shape[1])


def dim(x: Any) -> Any:
    if isinstance(x, pd.Series):
        unlike_r("no vector has a `dim()`, even one from `scale()` or `table()`. Use `length()`")
    return list(x.shape) if isinstance(x, pd.DataFrame) else []


def names(x: Any) -> Any:
    if isinstance(x, Fields):
        if any(name.isdigit() for name in x.parts):
            unlike_r("the parts of a list that have no name are numbered")
        return list(x.parts)
    if isinstance(x, pd.DataFrame):
        return labels(pd.RangeIndex(1, x.shape[1] + 1) if _is_unnamed(x.columns) else x.columns)
    return [] if names_of(x) is None else labels(x.index)


def _names(x: Any) -> Any:
    if isinstance(x, Matrix):
        unlike_r("`names()` of a matrix gives those of its columns. Write `colnames()`")
    return names(x)


def colnames(x: Any) -> Any:
    if not isinstance(x, pd.DataFrame) and len(names(x)):
        unlike_r("`colnames()` of a vector gives its names. Write `names()`")
    return [] if isinstance(x, Matrix) and _is_unnamed(x.columns) else names(x)


def rownames(x: pd.DataFrame) -> Any:
    if isinstance(x, Matrix) and x.index.equals(pd.RangeIndex(len(x))):
        return []
    doubt_row_names(x)
    return labels(numbered(x).index)


def doubt_row_names(x: pd.DataFrame) -> None:
    if type(x) is pd.DataFrame and (not x.index.is_unique or NO_ROW in x.index):
        unlike_r("rows that were picked twice, or by NA, get no names of their own")


def list_(*items: Item) -> Fields:
    return Fields({item.name or str(i + 1): item.value for i, item in enumerate(items)})


def as_rows(x: Any) -> pd.DataFrame:
    """A table to predict for, which in R may also be a list."""
    if isinstance(x, Fields):
        n_rows = max((len(flat(part)) for part in x.parts.values()), default=0)
        x = pd.DataFrame({name: recycled(flat(v), n_rows).array for name, v in x.parts.items()})
    return as_data_frame(x)


FUNCTIONS: dict[str, Function] = {
    **builtins(data_frame, cbind, rbind, expand_grid, as_matrix, matrix, t, diag),
    **builtins(merge, head, tail, na_omit, nrow, ncol, dim, colnames, rownames, list_),
    "as.data.frame": builtin(_converted),
    "names": builtin(_names),
    "row.names": builtin(rownames),
}
