"""R's functions that build, join and measure tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError
from qdsl.files.value_labels import attach, value_labels
from qdsl.frontends.scripts.binding import Item, builtin, builtins
from qdsl.frontends.scripts.indexing import taken
from qdsl.frontends.scripts.objects import (
    Fields,
    Matrix,
    Vector,
    check_size,
    flat,
    floats,
    labels,
    names_of,
    numbered,
    recycled,
    shaped,
    vector,
)
from qdsl.frontends.scripts.scope import Function
from qdsl.syntax.tree import Name


def _columns(items: tuple[Item, ...], bare_names_only: bool) -> pd.DataFrame:
    """Vectors and tables side by side."""
    named: list[tuple[str, Vector]] = []
    for item in items:
        if not isinstance(item.value, pd.DataFrame):
            is_bare = item.name or isinstance(item.argument.value, Name) or not bare_names_only
            named.append((item.label if is_bare else "", flat(item.value)))
        elif item.name and item.value.shape[1] == 1:
            named.append((item.name, vector(item.value.iloc[:, 0])))
        else:
            prefix, counted = f"{item.name}." if item.name else "", _is_unnamed(item.value.columns)
            for i, (name, x) in enumerate(item.value.items()):
                named.append((f"X{i + 1}" if counted else prefix + labels(pd.Index([name]))[0], x))
    named = [(name, x) for name, x in named if len(x)]
    n_rows = max((len(x) for _, x in named), default=0)
    check_size(n_rows * len(named) / 100)
    for name, x in named:
        if n_rows % len(x):
            raise QdslError(f"`{name}` has {len(x)} values, but the table has {n_rows} rows")
    frame = pd.DataFrame({i: recycled(x, n_rows).array for i, (_, x) in enumerate(named)})
    frame.columns = pd.Index([name for name, _ in named])
    tables = [item.value for item in items if type(item.value) is pd.DataFrame]
    with_names = [x for _, x in named if names_of(x) is not None and x.index.is_unique]
    if full := [x for x in (*tables, *with_names) if len(x) == n_rows]:
        frame.index = full[0].index
    found = {name: value_labels(x).get(str(x.name)) for name, x in named}
    return attach(frame, {name: by_code for name, by_code in found.items() if by_code})


def _is_unnamed(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex)


def data_frame(*items: Item, stringsAsFactors: bool = False, check_names: bool = False) -> Any:
    if check_names or any(item.name == "row.names" for item in items):
        raise QdslError("`data.frame()` keeps names as given", hint="set them with `rownames()`")
    frame = numbered(_columns(items, bare_names_only=False))
    return with_factors(frame) if stringsAsFactors else frame


def with_factors(frame: pd.DataFrame) -> pd.DataFrame:
    result = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            result.isetitem(position, frame.iloc[:, position].astype("category"))
    return result


def cbind(*items: Item) -> Any:
    frame = _columns(items, bare_names_only=True)
    return frame if any(type(item.value) is pd.DataFrame for item in items) else Matrix(frame)


def rbind(*items: Item) -> Any:
    tables = [item.value for item in items if type(item.value) is pd.DataFrame]
    if not tables:
        return cbind(*(i._replace(value=i.value.T) if i.value.ndim == 2 else i for i in items)).T
    if len(tables) < len(items) or any(set(x.columns) != set(tables[0].columns) for x in tables):
        raise QdslError("`rbind()` joins tables that have the same columns")
    check_size(sum(table.size for table in tables) / 100)
    return numbered(pd.concat(tables, ignore_index=all(names_of(x) is None for x in tables)))


def expand_grid(*items: Item) -> Any:
    vectors = [flat(item.value) for item in items]
    n_rows, columns, step = math.prod(map(len, vectors)), {}, 1
    check_size(n_rows)
    for i, (item, x) in enumerate(zip(items, vectors, strict=True)):
        columns[item.name or f"Var{i + 1}"] = taken(x, np.arange(n_rows) // step % len(x)).array
        step *= len(x)
    return numbered(pd.DataFrame(columns))


def as_data_frame(x: Any) -> Any:
    if isinstance(x, Matrix) and _is_unnamed(x.columns):
        x = x.set_axis([f"V{i + 1}" for i in range(x.shape[1])], axis=1)
    return numbered(pd.DataFrame(x) if isinstance(x, pd.DataFrame) else flat(x).to_frame("x"))


def as_matrix(x: Any) -> Any:
    return Matrix(x if isinstance(x, pd.DataFrame) else flat(x).rename(None).to_frame())


def matrix(
    data: Vector, nrow: int | None = None, ncol: int | None = None, byrow: bool = False
) -> Any:
    nrow = nrow or math.ceil(len(data) / (ncol or 1))
    ncol = ncol or math.ceil(len(data) / nrow)
    check_size(nrow * ncol + 1000 * ncol)
    places = np.arange(nrow * ncol)
    places = places.reshape(nrow, ncol).ravel("F") if byrow else places
    like = Matrix(index=range(nrow), columns=range(ncol), dtype=float)
    return shaped(recycled(data, nrow * ncol).iloc[places], like)


def t(x: Any) -> Any:
    return as_matrix(x).T


def diag(x: pd.DataFrame) -> Any:
    return vector(floats(x).reshape(x.shape, order="F").diagonal().copy(), names_of(x))


def merge(
    x: pd.DataFrame, y: pd.DataFrame, by: Vector | None = None, *, all_x: bool = False
) -> Any:
    keys = [name for name in x.columns if name in y.columns] if by is None else by.tolist()
    if missing := [key for key in keys if key not in x.columns or key not in y.columns]:
        raise QdslError(f"both tables need the column `{missing[0]}`")
    check_size(x.value_counts(keys).mul(y.value_counts(keys), fill_value=0).sum())
    both = x.merge(y, "left" if all_x else "inner", keys, sort=True, suffixes=(".x", ".y"))
    both = both[keys + [name for name in both.columns if name not in keys]]
    return attach(numbered(both), {**value_labels(y), **value_labels(x)})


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
    return list(x.shape) if isinstance(x, pd.DataFrame) else []


def names(x: Any) -> Any:
    if isinstance(x, Fields):
        return list(x.parts)
    if isinstance(x, pd.DataFrame):
        return labels(pd.RangeIndex(1, x.shape[1] + 1) if _is_unnamed(x.columns) else x.columns)
    return [] if names_of(x) is None else labels(x.index)


def rownames(x: pd.DataFrame) -> Any:
    return labels(numbered(x).index)


def list_(*items: Item) -> Fields:
    return Fields({item.name or str(i + 1): item.value for i, item in enumerate(items)})


def as_rows(x: Any) -> pd.DataFrame:
    """A table to predict for, which in R may also be a list."""
    if isinstance(x, Fields):
        n_rows = max((len(flat(part)) for part in x.parts.values()), default=0)
        x = pd.DataFrame({name: recycled(flat(v), n_rows).array for name, v in x.parts.items()})
    return as_data_frame(x)


FUNCTIONS: dict[str, Function] = {
    **builtins(data_frame, cbind, rbind, expand_grid, as_data_frame, as_matrix, matrix, t, diag),
    **builtins(merge, head, tail, na_omit, nrow, ncol, dim, names, rownames, list_),
    "colnames": builtin(names),
    "row.names": builtin(rownames),
}
