"""Columns of Arrow, polars and plain Python as pandas holds them, with their types kept."""

from __future__ import annotations

import json
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from qdsl.files.cells import as_factor, beyond_floats

_R_NA = -(2**31)


def library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def from_arrow(table: Any) -> pd.DataFrame:
    frame = table.to_pandas(use_threads=False)
    described = (table.schema.pandas_metadata or {}).get("columns", ())
    categories = {each["field_name"] for each in described if each["pandas_type"] == "categorical"}
    fields = table.schema.names
    if len(fields) > frame.shape[1]:  # the others have become the index
        index = table.schema.pandas_metadata["index_columns"]
        fields = [name for name in fields if name not in index]
        table = table.select(fields)
    for position, (name, kind) in enumerate(zip(fields, table.schema.types, strict=True)):
        if name in categories:  # Parquet keeps only the categories that are text
            frame.isetitem(position, as_factor(frame.iloc[:, position]))
        elif str(kind) in ("int64", "uint64") and table.column(position).null_count:
            frame.isetitem(position, as_array(table.column(position)))
    if attributes := (table.schema.metadata or {}).get(b"PANDAS_ATTRS"):
        frame.attrs = json.loads(attributes)
    return frame


def without_arrow_types(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas knows no Arrow dictionary as categories, and takes no rows from Arrow's views."""
    if not any(isinstance(block.dtype, pd.ArrowDtype) for block in frame._mgr.blocks):
        return frame
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and ("_view" in str(dtype) or "dict" in str(dtype)):
            frame.isetitem(position, as_array(frame.iloc[:, position].array.__arrow_array__()))
    return frame


def with_gaps_of_r(frame: pd.DataFrame) -> pd.DataFrame:
    """reticulate and rpy2 pass R's integer NA as what stores it, the lowest 32-bit number."""
    blocks = (block.values for block in frame._mgr.blocks if block.dtype == np.int32)
    if not any(values.min(initial=0) == _R_NA for values in blocks):
        return frame
    frame = frame.copy(deep=False)
    for position in np.flatnonzero(frame.dtypes == np.int32).tolist():
        column = frame.iloc[:, position]
        frame.isetitem(position, column.mask(column == _R_NA))
    return frame


def as_array(values: Any) -> Any:
    """A one-dimensional NumPy or pandas array."""
    if library_of(values) == "polars":
        array, listed = _from_polars(values), values.to_list
    elif library_of(values) == "pyarrow":
        array, listed = _from_arrow(values), values.to_pylist
    else:
        array, listed = _unwrapped(pd.Series(values)), lambda: values
        if not isinstance(values, Sequence):
            return array
    # One gap makes floats of whole numbers, and long ids then share a value.
    if array.dtype == float and beyond_floats(array):
        given = [None if pd.isna(value) else value for value in listed()]
        if all(value is None or isinstance(value, Integral) for value in given):
            return np.array(given, dtype=object)
    return array


def _unwrapped(series: pd.Series) -> Any:
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _from_arrow(column: Any) -> Any:
    if "_view" not in str(column.type):
        return _unwrapped(column.to_pandas())
    values = np.fromiter(column.to_pylist(), dtype=object, count=len(column))
    return as_factor(pd.Series(values)).array if "dict" in str(column.type) else values


def _from_polars(series: Any) -> Any:
    """Converted without polars' own `to_pandas`, which needs pyarrow."""
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return as_factor(pd.Series(series.to_numpy())).array
    if series.dtype.is_nested() or kind.endswith("Int128"):
        return np.fromiter(series.to_list(), dtype=object, count=len(series))
    return series.to_numpy()
