"""What a script computes with. A vector is a Series, whose index holds its names, if any."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.design.levels import label_of
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.files.value_labels import attach, value_labels
from qdsl.ir.expressions import Column

Vector: TypeAlias = pd.Series
_MOST_VALUES = 20_000_000


class Matrix(pd.DataFrame):
    """A table that is indexed as R's matrices are."""

    @property
    def _constructor(self) -> type[Matrix]:
        return Matrix


@dataclass
class Fields:
    """R's list: parts that `$` reads, and the text that the whole prints as."""

    parts: dict[str, Any]
    text: str | None = None
    draw: Callable[..., Any] | None = None  # makes its figure


def vector(values: Any, names: Sequence[Any] | pd.Index | None = None) -> Vector:
    """Truths may be missing, and numbers are plain arrays."""
    if not isinstance(values, pd.Series):
        single = np.ndim(values) == 0
        values = pd.Series(
            [values] if single else values, dtype=None if np.size(values) else object
        )
    dtype = values.dtype
    if dtype.kind == "b":
        values = values.astype("boolean")
    elif dtype.kind in "fiu" and not isinstance(dtype, np.dtype):
        values = values.astype(float if values.hasnans else dtype.numpy_dtype)
    return values if names is None else values.set_axis(pd.Index(names))


def by_row(x: Any) -> Any:
    """Mark values whose index names rows of the data, so that they can be assigned to those."""
    x.attrs["by_row"] = True
    return x


def names_of(x: Vector | pd.DataFrame) -> pd.Index | None:
    """Row numbers are no names."""
    return None if x.index.dtype.kind in "iu" or not len(x) else x.index


def labels(index: pd.Index) -> list[str]:
    return [label_of(each) for each in index.tolist()]


def flat(x: Any) -> Vector:
    """A table's values go column by column."""
    if isinstance(x, pd.DataFrame):
        return joined([vector(column) for _, column in x.items()]).reset_index(drop=True)
    if isinstance(x, float):
        return vector(x)
    if not isinstance(x, pd.Series):
        raise QdslError("this must be numbers or text, not a list", hint="take a part with `$`")
    return x


def joined(pieces: Sequence[Vector]) -> Vector:
    """As in R, truths among numbers are numbers, and numbers among text are text."""
    check_size(sum(map(len, pieces)))
    pieces = [piece for piece in pieces if len(piece)]
    if not pieces:
        return vector([])
    if any(is_text(piece) for piece in pieces) and len({str(piece.dtype) for piece in pieces}) > 1:
        pieces = [as_text(piece) for piece in pieces]
    elif not all(map(is_logical, pieces)):
        pieces = [piece.astype(float) if is_logical(piece) else piece for piece in pieces]
    return pd.concat(pieces).rename(None)


def is_logical(x: Vector) -> bool:
    return bool(x.dtype.kind == "b")


def is_text(x: Vector) -> bool:
    return x.dtype.kind not in "fiub"


def is_factor(x: Vector) -> bool:
    return isinstance(x.dtype, pd.CategoricalDtype)


def word_of(value: Any, digits: int = 15) -> str:
    if pd.isna(value):
        return "NA"
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.{digits}g}".replace("inf", "Inf") if isinstance(value, float) else str(value)


def as_text(x: Vector) -> Vector:
    words = [np.nan if pd.isna(value) else word_of(value) for value in x.tolist()]
    return pd.Series(words, index=x.index, dtype=object)


def as_table(**columns: Vector) -> Table:
    """Vectors as the design stage reads them, with the value labels of the columns they were."""
    frame = pd.DataFrame({name: x.reset_index(drop=True) for name, x in columns.items()})
    by_column = {name: value_labels(x).get(str(x.name)) for name, x in columns.items()}
    table = Table(attach(frame, {name: found for name, found in by_column.items() if found}))
    for name in columns:
        table.complete &= frame[name].notna().to_numpy()
        table.gaps[name] = 0
    return table


def floats(x: Any) -> Floats:
    """NaN where missing. Text must be numbers, and a labelled factor gives its codes."""
    x = flat(x)
    if not is_text(x):
        return np.asarray(x.to_numpy(dtype=float, na_value=np.nan))
    name = x.name if isinstance(x.name, str) else "this"
    table, result = as_table(**{name: x}), np.full(len(x), np.nan)
    table.check(Column(name))
    result[table.complete] = table.numbers(Column(name))
    return result


def truths(values: Any, missing: Any) -> Any:
    return pd.arrays.BooleanArray(np.asarray(values, dtype=bool), np.asarray(missing, dtype=bool))


def recycled(x: Vector, length: int) -> Vector:
    if len(x) == length:
        return x
    if length and (not len(x) or length % len(x)):
        raise QdslError(f"{len(x):,} values do not fit evenly into {length:,}")
    return x.iloc[np.arange(length) % max(len(x), 1)].reset_index(drop=True)


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    """`function` of vectors of one length, in the shape and with the names of the operands."""
    vectors = [flat(operand) for operand in operands]
    length = max(map(len, vectors)) if all(map(len, vectors)) else 0
    with np.errstate(all="ignore"):
        result = vector(function(*(recycled(each, length) for each in vectors)))
    tables = [operand for operand in operands if isinstance(operand, pd.DataFrame)]
    if tables:
        if any(table.shape != tables[0].shape or table.size != length for table in tables):
            raise QdslError("the tables differ in their numbers of rows or columns")
        return shaped(result, tables[0])
    full = [each for each in vectors if len(each) == length]
    like = next(
        (x for x in full if names_of(x) is not None or x.attrs.get("by_row")),
        full[0] if full else result,
    )
    result = result.set_axis(like.index)
    return by_row(result) if like.attrs.get("by_row") else result


def shaped(values: Vector, like: pd.DataFrame) -> pd.DataFrame:
    """`values`, column by column, with the rows and columns of `like`."""
    n_rows, n_columns = like.shape
    columns = {i: values.array[i * n_rows : (i + 1) * n_rows] for i in range(n_columns)}
    return type(like)(columns, index=like.index).set_axis(like.columns, axis=1)


def check_size(count: float) -> None:
    if not 0 <= count <= _MOST_VALUES:
        raise QdslError(f"a script cannot make {count:,.0f} values; the most is {_MOST_VALUES:,}")


def numbered(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A table whose rows, if they have no names, count from 1 as in R."""
    frame = table if isinstance(table, pd.DataFrame) else table.to_frame()
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return frame
