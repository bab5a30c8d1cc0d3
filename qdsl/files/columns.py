"""The pass that types a table's columns, whatever format, folder or library it came from."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from qdsl.files.body import Body, replaced
from qdsl.files.cells import as_factor, beyond_floats
from qdsl.files.delimited import typed_cells
from qdsl.files.doubts import doubt_repeated_names
from qdsl.files.evidence import Evidence
from qdsl.files.options import Options
from qdsl.files.value_labels import Coded, with_factors

Source: TypeAlias = Body | Coded | pd.DataFrame  # cells of text, labelled codes or typed columns


def typed_table(
    source: Source,
    name: str,
    options: Options,
    known: Evidence | None = None,
    as_text: Collection[str | int] = (),
) -> pd.DataFrame:
    """`known` is what all files of the folder show, and `as_text` is as for `read_content`."""
    known = known or Evidence()
    if isinstance(source, Body):
        frame = typed_cells(source, options, known, as_text)
    elif isinstance(source, Coded):
        codes = _without(source.codes, options.missing)
        frame = with_factors(codes, source.labels, options.missing)
    else:
        frame = _without(source, options.missing)
    if as_text and not isinstance(source, Body):
        _make_text(frame, as_text)
    doubt_repeated_names(frame, name)
    for column in known.singles.intersection(frame.columns):
        if frame[column].dtype in ("float32", "Float32"):  # its 0.1 is the 0.1 of the other files
            frame[column] = frame[column].to_numpy("f", na_value=np.nan).astype(str).astype(float)
    for position in options.factor_positions(list(frame.columns), name):
        frame.isetitem(position, as_factor(frame.iloc[:, position]))
    return frame


def _make_text(frame: pd.DataFrame, wanted: Collection[str | int]) -> None:
    def text(value: object) -> str:
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    has_row_names = frame.index.dtype.kind == "O" or frame.index.name is not None
    if has_row_names and (0 in wanted or frame.index.name in wanted):
        frame.index = frame.index.map(text)
    for position, name in enumerate(frame.columns):
        if name in wanted or position + has_row_names in wanted:
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(text, "ignore"))


def _without(frame: pd.DataFrame, missing: list[str]) -> pd.DataFrame:
    """`frame` with these values missing, whether it holds them as text or as numbers."""
    if not missing:
        return frame
    numbers: list[float] = []
    for spelling in missing:
        with suppress(ValueError):
            numbers.append(int(spelling) if spelling.lstrip("-").isdigit() else float(spelling))
    changed, names, attributes = {}, frame.columns, frame.attrs
    frame = frame.set_axis(range(len(names)), axis=1)
    for position, column in frame.items():
        is_float = column.dtype.kind == "f"
        gaps = _among(column, numbers) if is_float else column.isin([*missing, *numbers])
        if gaps.any():
            if column.dtype.kind in "iu" and beyond_floats(column.to_numpy(float, na_value=0)):
                column = column.convert_dtypes()
            changed[position] = column.mask(gaps)
    frame = replaced(frame, changed).set_axis(names, axis=1)
    frame.attrs = attributes
    return frame


def _among(column: pd.Series, numbers: list[float]) -> np.ndarray:
    """Stata's default type holds -99.9 in single precision, though it is read as double."""
    values = column.to_numpy(float, na_value=np.nan)
    with np.errstate(over="ignore"):
        is_single = np.array_equal(values.astype("f"), values, equal_nan=True)
        return np.isin(values, np.array(numbers, "f" if is_single else float))
