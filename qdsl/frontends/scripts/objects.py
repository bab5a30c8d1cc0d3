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
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.ir.expressions import Column

Vector: TypeAlias = pd.Series
_MOST_VALUES = 20_000_000


class Matrix(pd.DataFrame):
    """A table that is indexed as R's matrices are."""

    @property
    def _constructor(self) -> type[Matrix]:
        return Matrix


class Levels(dict[Any, str]):
    """The value labels of a column that `factor()` has made a factor of R's, coded 1, 2, ..."""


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


def is_list(x: Any) -> bool:
    """R's table is a list of columns. A fit's results, by level, stand for matrices."""
    return type(x) is pd.DataFrame and x.columns.dtype.kind == "O"


def doubt_table(x: Any, function: str) -> None:
    if is_list(x):
        unlike_r(f"`{function}` takes a table as its values. Take a column, or use `as.matrix()`")


def _is_plain(table: pd.DataFrame) -> bool:
    dtypes = {block.dtype for block in table._mgr.blocks}
    return bool(dtypes) and all(isinstance(d, np.dtype) and d.kind in "fiu" for d in dtypes)


def flat(x: Any) -> Vector:
    """A table's values go column by column."""
    if isinstance(x, pd.DataFrame):
        if _is_plain(x):
            check_size(x.size)
            return pd.Series(x.to_numpy().ravel("F"))
        columns = [vector(column) for _, column in x.items()]
        columns = [codes(each) if is_labelled(each) else each for each in columns]
        return joined([as_text(c) if is_factor(c) else c for c in columns]).reset_index(drop=True)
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
    if all(map(is_factor, pieces)):
        levels = dict.fromkeys(word for x in pieces for word in labels(x.cat.categories))
        dtype = pd.CategoricalDtype(list(levels), all(x.cat.ordered for x in pieces))
        if any(x.dtype != pieces[0].dtype for x in pieces):
            pieces = [x.cat.rename_categories(labels(x.cat.categories)) for x in pieces]
            pieces = [x.astype(object).astype(dtype) for x in pieces]
        return pd.concat(pieces).rename(None)
    pieces = without_factors(pieces)
    if any(is_text(piece) for piece in pieces) and len({str(piece.dtype) for piece in pieces}) > 1:
        pieces = [as_text(piece) for piece in pieces]
    elif not all(map(is_logical, pieces)):
        pieces = [piece.astype(float) if is_logical(piece) else piece for piece in pieces]
    return pd.concat(pieces).rename(None)


def without_factors(pieces: Sequence[Vector]) -> list[Vector]:
    """Among numbers a factor is its codes, as in R. Elsewhere its labels are surely meant."""
    if any(not is_text(x) and x.notna().any() for x in pieces):
        return [codes(x) if is_factor(x) else x for x in pieces]
    for x in filter(is_factor, pieces):
        doubt_labels(x)
    return [as_text(x) if is_factor(x) else x for x in pieces]


def doubt_labels(x: Vector) -> None:
    unlike_r(
        f"{called(x, 'a factor')} gives its labels here, not its codes. Choose with "
        "`as.character()` or `as.numeric()`"
    )


def called(x: Vector, otherwise: str) -> str:
    return f"`{x.name}`" if isinstance(x.name, str) else otherwise


def is_labelled(x: Vector) -> bool:
    """A factor here, which haven gives to R as its codes."""
    found = value_labels(x).get(str(x.name))
    return is_factor(x) and found is not None and not isinstance(found, Levels)


def codes(x: Vector) -> Vector:
    """The positions of a factor's levels, or if it was labelled its codes."""
    values = floats(x) if is_labelled(x) else np.where(x.isna(), np.nan, x.cat.codes + 1)
    return pd.Series(values, x.index)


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
    if not isinstance(value, float):
        return str(value)
    fixed = f"{value + 0.0:.{digits}g}".replace("inf", "Inf")
    if "e+" in fixed:  # R writes whichever form is shorter
        return min(f"{value:.0f}", fixed, key=len)
    return scientific(value, digits) if value % 1 and prefers_exponent(value, digits) else fixed


def scientific(value: float, digits: int) -> str:
    return np.format_float_scientific(float(f"{value:.{digits}g}"), trim="-")


def prefers_exponent(value: float, digits: int = 15) -> bool:
    """R writes whichever form is shorter."""
    if not np.isfinite(value) or 1e-3 <= abs(value) < 1e5:
        return False
    fixed = np.format_float_positional(float(f"{value:.{digits}g}"), trim="-")
    return len(fixed) > len(scientific(value, digits))


def doubt_exponents(numbers: Vector, digits: int = 15) -> None:
    """Only R's integers are spelled out, and a script does not tell them from other numbers."""
    if numbers.dtype.kind == "f":
        large = numbers[(numbers.abs() >= 1e5) & (numbers.abs() < 1e15) & (numbers % 1e4 == 0)]
        for value in (value for value in large.unique() if prefers_exponent(value, digits)):
            return unlike_r(f"{value:.0f} is written out, not as {scientific(value, digits)}")


def as_text(x: Vector) -> Vector:
    doubt_exponents(x)
    places, values = pd.factorize(x)
    words = np.array([*map(word_of, values.tolist()), np.nan], dtype=object)
    return pd.Series(words[places], index=x.index, dtype=object)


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
    result = parsed(x)
    if is_text(x) and not is_labelled(x) and x.notna().any():
        what = "the labels of" if is_factor(x) else "the text in"
        unlike_r(
            f"{what} {called(x, 'this')} can be computed with here. To say so, write "
            "`as.numeric(as.character(x))`"
        )
    return result


def parsed(x: Vector) -> Floats:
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
        return shaped(result, next(filter(is_list, tables), tables[0]))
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
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu":
        cells = values.to_numpy().reshape(like.shape, order="F")
        return type(like)(cells, like.index, like.columns)
    columns = {i: values.array[i * n_rows : (i + 1) * n_rows] for i in range(n_columns)}
    return type(like)(columns, index=like.index).set_axis(like.columns, axis=1)


def check_size(count: float, what: str = "values", times: float = 1) -> None:
    """`times` scales the limit, for things that cost less or more than a value."""
    if count < 0:
        raise QdslError(f"the number of {what} cannot be negative")
    if not count <= (most := _MOST_VALUES * times):
        raise QdslError(f"a script cannot make {count:,.0f} {what}; the most is {most:,.0f}")


def numbered(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A table whose rows, if they have no names, count from 1 as in R."""
    frame = table if isinstance(table, pd.DataFrame) else table.to_frame()
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return frame
