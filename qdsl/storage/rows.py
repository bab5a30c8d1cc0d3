"""A table as the `rows` entry of the manifest. This is a file format: add to it, never change it.

A column of a type that the format lacks is saved as the numbers or labels that a design reads.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qdsl.design.levels import label_of
from qdsl.design.values import Labelled, read_series
from qdsl.features.marks import Marks, marked, marks_of
from qdsl.files.value_labels import attach, value_labels
from qdsl.storage.archive import Reader, Writer, items, optional, require, typed

_ARRAY_KINDS = "biufcmM"
_NULLABLE: dict[str, Any] = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}
_TEXT_DTYPES = ("str", "string")
_SCALARS = (str, bool, int, float, type(None))


def dump_rows(frame: pd.DataFrame, archive: Writer) -> dict[str, Any]:
    """Columns of one numpy dtype go together, so that a wide table is one array."""
    shared: dict[Any, list[int]] = {}
    single = []
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if _is_array(dtype) and dtype.isnative:  # pandas 2 cannot gather other byte orders
            shared.setdefault(dtype, []).append(position)
        else:
            single.append({"position": position, **_dump_column(frame.iloc[:, position], archive)})
    blocks = [
        {
            "positions": archive.add(np.array(positions)),
            "values": archive.add(frame.iloc[:, positions].to_numpy().T),
        }
        for positions in shared.values()
    ]
    index = frame.index
    counted = index.nlevels > 1 or index.equals(pd.RangeIndex(len(frame)))
    return {
        "length": len(frame),
        "names": frame.columns.tolist(),
        "blocks": blocks,
        "columns": single,
        "index": None if counted else _dump_column(_series(index), archive),
        "value_labels": {
            str(name): {label_of(code): str(label) for code, label in labels.items()}
            for name, labels in value_labels(frame).items()
        },
        "features": marks_of(frame)._asdict(),
    }


def _is_array(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in _ARRAY_KINDS


def _series(index: pd.Index) -> pd.Series:
    return pd.Series(index.to_flat_index(), dtype=index.dtype)


def _dump_column(series: pd.Series, archive: Writer) -> dict[str, Any]:
    return _dump_exactly(series, archive) or _dump_column(_as_read(series), archive)


def _dump_exactly(series: pd.Series, archive: Writer) -> dict[str, Any] | None:
    """None if the format has no such type."""
    dtype = series.dtype
    if _is_array(dtype):
        return {"kind": "array", "values": archive.add(series.to_numpy())}
    if isinstance(series.array, tuple(_NULLABLE.values())):
        values = series.to_numpy(dtype.numpy_dtype, na_value=0)
        missing = series.isna().to_numpy()
        return {"kind": "nullable", "values": archive.add(values), "missing": archive.add(missing)}
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _dump_exactly(_series(dtype.categories), archive)
        return categories and {
            "kind": "categorical",
            "categories": categories,
            "ordered": bool(dtype.ordered),
            "codes": archive.add(series.array.codes),
        }
    if isinstance(dtype, pd.StringDtype) or dtype == np.dtype(object):
        return _dump_objects(series, archive)
    return None


def _dump_objects(series: pd.Series, archive: Writer) -> dict[str, Any] | None:
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        return None
    values = [each.item() if isinstance(each, np.bool_ | np.number) else each for each in uniques]
    values = [str(each) if isinstance(each, np.str_) else each for each in values]
    if not all(type(each) in _SCALARS and each not in (np.inf, -np.inf) for each in values):
        return None
    text = str(series.dtype) if isinstance(series.dtype, pd.StringDtype) else None
    return {"kind": "objects", "dtype": text, "values": values, "codes": archive.add(codes)}


def _as_read(series: pd.Series) -> pd.Series:
    try:
        values = read_series(series)
    except Exception:  # any object can be here, but no model has read it: only the name matters
        return pd.Series(np.full(len(series), np.nan))
    if not isinstance(values, Labelled):
        return pd.Series(values)
    labels = pd.Index([str(label) for label in values.labels], dtype=object)
    ordered = getattr(series.dtype, "ordered", False)
    labelled = pd.Series(pd.Categorical.from_codes(values.codes, labels, ordered))
    return labelled.astype(object) if values.kind == "text" else labelled


def load_rows(data: Any, archive: Reader) -> pd.DataFrame:
    length, names = typed(data["length"], int), items(data["names"], str)
    pieces = []
    for block in typed(data["blocks"], list):
        positions = archive.integers(block["positions"], None)
        values = archive.array(block["values"], _ARRAY_KINDS, len(positions), length)
        pieces.append(pd.DataFrame(values.T, columns=positions, copy=False))
    for column in typed(data["columns"], list):
        series = _load_column(column, archive, length)
        pieces.append(series.to_frame(typed(column["position"], int)))
    require(pieces and length > 0, "rows")
    frame = pd.concat(pieces, axis=1) if len(pieces) > 1 else pieces[0]
    if not frame.columns.is_monotonic_increasing:
        frame = frame.sort_index(axis=1)
    require(np.array_equal(frame.columns, np.arange(len(names))), "columns")
    frame.columns = pd.Index(names)
    if data["index"] is not None:
        labels = _load_column(data["index"], archive, length)
        frame.index = pd.Index(labels, dtype=labels.dtype)
    by_column = typed(data.get("value_labels", {}), dict)
    for by_code in by_column.values():
        items(list(typed(by_code, dict).values()), str)
    return marked(attach(frame, by_column), _load_marks(data.get("features")))


def _load_marks(data: Any) -> Marks:
    if data is None:
        return Marks()
    id = None if data["id"] is None else typed(data["id"], str)
    return Marks(items(data["names"], str) or (), id, typed(data["screened_out"], int))


def _load_column(data: Any, archive: Reader, length: int | None) -> pd.Series:
    kind = data["kind"]
    if kind == "array":
        return pd.Series(archive.array(data["values"], _ARRAY_KINDS, length))
    if kind == "nullable":
        values = archive.array(data["values"], "".join(_NULLABLE), length)
        missing = archive.array(data["missing"], "b", len(values))
        return pd.Series(_NULLABLE[values.dtype.kind](values, missing))
    codes = archive.integers(data["codes"], length)
    if kind == "categorical":
        known = _load_column(data["categories"], archive, None)
        dtype = pd.CategoricalDtype(
            pd.Index(known, dtype=known.dtype), typed(data["ordered"], bool)
        )
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
    scalars, text = typed(data["values"], list), optional(data["dtype"], str)
    require(kind == "objects" and text in (None, *_TEXT_DTYPES), "column types")
    require(all(type(each) in _SCALARS for each in scalars), "values")
    require(((codes >= -1) & (codes < len(scalars))).all(), "values")
    series = pd.Series(np.array([*scalars, None], dtype=object)[codes], dtype=object)
    # pandas 2 has no `str` dtype, and would turn a missing value into the word None.
    is_text = text is not None and isinstance(pd.api.types.pandas_dtype(text), pd.StringDtype)
    return series.astype(text) if is_text else series
