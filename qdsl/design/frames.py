"""Any supported table as a pandas DataFrame."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from qdsl.design.typed_names import backtick_hint
from qdsl.errors import QdslError, warn
from qdsl.features.joining import as_joined
from qdsl.files.libraries import (
    as_array,
    from_arrow,
    library_of,
    with_gaps_of_r,
    without_arrow_types,
)

_WIDE = 64  # neighbouring numeric columns worth stacking into one block


def as_frame(data: object, needed: Collection[str] | None = None) -> pd.DataFrame:
    """`data` with text column names and at least one row. A pandas table is not copied.

    Large joined data bring only the features that are `needed`, if those are given.
    """
    if (joined := as_joined(data)) is not None:
        data = joined.to_pandas() if needed is None else joined.with_named(needed)
    frame = _converted(data)
    if not frame.shape[0]:
        raise QdslError("the data have no rows")
    if frame.columns.inferred_type != "string" or frame.columns.hasnans:
        frame = frame.copy(deep=False)
        frame.columns = [str(name) for name in frame.columns]
    return with_gaps_of_r(without_arrow_types(frame))


def _converted(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if library_of(data) in ("dask", "dask_expr", "qdsl") and hasattr(data, "columns"):
        raise QdslError(
            "this needs its rows in memory, and the table is read in partitions",
            hint="`fit`, `explain`, `predict` and `score` take partitions; for the rest, "
            "give one file, or `data.sample(frac=0.01).compute()`",
        )
    if isinstance(data, str | PathLike):
        from qdsl.files import read_table

        return read_table(data)
    if isinstance(data, Mapping):
        return _from_columns(list(data), [_column(*item) for item in _aligned(data).items()])
    if library_of(data) == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if library_of(data) == "polars" and hasattr(data, "get_columns"):
        return _from_columns(data.columns, [as_array(each) for each in data.get_columns()])
    if library_of(data) == "pyarrow" and hasattr(data, "column_names"):
        return from_arrow(data)
    raise QdslError(
        f"the data must be a table with named columns, not {type(data).__name__}",
        hint="pass a pandas, polars or pyarrow table, a dict of arrays, or the path of a file",
    )


def _column(name: object, values: Any) -> Any:
    """One entry of a dict as a one-dimensional array."""
    if type(values) is np.ndarray and values.ndim == 1:
        return values
    is_sequence = isinstance(values, Sequence) and not isinstance(values, str | bytes)
    is_foreign = library_of(values) in ("polars", "pyarrow") and not hasattr(values, "columns")
    if getattr(values, "ndim", int(is_sequence or is_foreign)) != 1:
        raise QdslError(
            f"`{name}` is not a column of values",
            hint="each entry of the dict must be a list or a one-dimensional array",
        )
    return as_array(values)


def _aligned(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Series with the same labels are matched by label, and all other entries by position."""
    series = {name: values for name, values in data.items() if isinstance(values, pd.Series)}
    if not series:
        return data
    (first, labels), moved = next((name, s.index) for name, s in series.items()), {}
    for name, values in series.items():
        if len(values) != len(labels) or values.index.equals(labels):
            continue
        pair, shared = f"the Series `{first}` and `{name}`", values.index.isin(labels)
        if not (shared.all() and labels.isin(values.index).all()):
            if shared.any():
                warn(
                    f"{pair} share only some row labels, and are matched by position. To match "
                    "by label give `pd.DataFrame(columns)`; to confirm, give their `.to_numpy()`"
                )
        elif labels.is_unique and len(series) == len(data):
            moved[name] = values.reindex(labels)
        else:
            raise QdslError(
                f"{pair} have the same row labels in different orders, and "
                + ("other entries have none" if labels.is_unique else "some labels repeat"),
                hint="put them in one order, or to match by position give their `.to_numpy()`",
            )
    return {**data, **moved}


def _from_columns(names: list[Any], columns: list[Any]) -> pd.DataFrame:
    if not columns:
        raise QdslError("the data have no columns")
    for name, column in zip(names, columns, strict=True):
        if len(column) != len(columns[0]):
            raise QdslError(
                f"the columns differ in length: `{names[0]}` has {len(columns[0]):,} values "
                f"and `{name}` has {len(column):,}"
            )
    pieces: list[pd.DataFrame] = []
    loose: list[Any] = []
    for dtype, group in groupby(columns, key=lambda column: column.dtype):
        run = list(group)
        if len(run) >= _WIDE and isinstance(dtype, np.dtype) and dtype.kind in "fiu":
            pieces += [_side_by_side(loose), pd.DataFrame(np.array(run).T, copy=False)]
            loose = []
        else:
            loose += run
    frame = _side_by_side(loose)
    if pieces:
        frame = pd.concat([piece for piece in (*pieces, frame) if piece.shape[1]], axis=1)
    frame.columns = pd.Index([str(name) for name in names], dtype=object)
    return frame


def _side_by_side(columns: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(columns)), copy=True)  # the caller may edit its arrays later


@contextmanager
def suggesting_backticks(data: object) -> Iterator[None]:
    """A formula that does not parse may hold the name of a column, such as `NKX2-5`."""
    try:
        yield
    except QdslError as error:
        if error.span:
            with suppress(QdslError), warnings.catch_warnings(action="ignore"):
                hint = backtick_hint(error.span, set(as_frame(data).columns)) or error.hint
                error = QdslError(error.message, error.span, hint)
        raise error from None
