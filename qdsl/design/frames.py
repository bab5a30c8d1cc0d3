"""Any supported table as a pandas DataFrame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError

_WIDE = 64  # neighbouring numeric columns worth stacking into one block


def as_frame(data: object) -> pd.DataFrame:
    """`data` with text column names and at least one row. A pandas table is not copied."""
    frame = _converted(data)
    if not frame.shape[0]:
        raise QdslError("the data have no rows")
    if frame.columns.inferred_type != "string" or frame.columns.hasnans:
        frame = frame.copy(deep=False)
        frame.columns = [str(name) for name in frame.columns]
    return _without_views(frame)


def _without_views(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas can neither take rows from Arrow's view types nor tell their values apart."""
    if not any(isinstance(block.dtype, pd.ArrowDtype) for block in frame._mgr.blocks):
        return frame
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and "_view" in str(dtype):
            values = frame.iloc[:, position].array.__arrow_array__().to_pylist()
            frame.isetitem(position, np.fromiter(values, dtype=object, count=len(values)))
    return frame


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _converted(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if _library(data) in ("dask", "dask_expr", "qdsl") and hasattr(data, "columns"):
        raise QdslError(
            "this needs its rows in memory, and the table is read in partitions",
            hint="`fit`, `explain`, `predict` and `score` take partitions; for the rest, "
            "give one file, or `data.sample(frac=0.01).compute()`",
        )
    if isinstance(data, str | PathLike):
        from qdsl.files import read_table

        return read_table(data)
    if isinstance(data, Mapping):
        return _from_columns(list(data), [_column(*item) for item in data.items()])
    if _library(data) == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if _library(data) == "polars" and hasattr(data, "get_columns"):
        return _from_columns(data.columns, [_polars_column(each) for each in data.get_columns()])
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas()
    raise QdslError(
        f"the data must be a table with named columns, not {type(data).__name__}",
        hint="pass a pandas, polars or pyarrow table, a dict of arrays, or the path of a file",
    )


def _column(name: object, values: Any) -> Any:
    """One entry of a dict as a one-dimensional array; entries are matched by position."""
    if type(values) is np.ndarray and values.ndim == 1:
        return values
    if _library(values) == "polars" and hasattr(values, "dtype"):
        return _polars_column(values)
    if _library(values) == "pyarrow" and hasattr(values, "to_pandas"):
        values = values.to_pandas()
    is_sequence = isinstance(values, Sequence) and not isinstance(values, str | bytes)
    if getattr(values, "ndim", int(is_sequence)) != 1:
        raise QdslError(
            f"`{name}` is not a column of values",
            hint="each entry of the dict must be a list or a one-dimensional array",
        )
    series = pd.Series(values)
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _polars_column(series: Any) -> Any:
    """Converted without polars' own `to_pandas`, which needs pyarrow."""
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True)
    if series.dtype.is_nested() or type(series.dtype).__name__.endswith("Int128"):
        return np.fromiter(series.to_list(), dtype=object, count=len(series))
    return series.to_numpy()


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
    return pd.DataFrame(dict(enumerate(columns)), copy=False)
