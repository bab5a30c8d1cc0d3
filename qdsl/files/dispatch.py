"""Choose the reader for a file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from qdsl.errors import QdslError
from qdsl.files import formats
from qdsl.files.delimited import read_delimited
from qdsl.files.options import Options
from qdsl.files.source import FilePath, read_bytes, unpacked
from qdsl.files.text import as_utf8


class _Format(NamedTuple):
    read: Callable[[bytes, str, Options], pd.DataFrame]
    options: tuple[str, ...]


_CELL_OPTIONS = ("decimal", "thousands", "skip", "na")
_EXCEL = _Format(formats.read_excel, ("sheet", *_CELL_OPTIONS))
_ARROW = _Format(formats.read_arrow, ("na",))
_LABELLED = _Format(formats.read_labelled, ("encoding", "na"))
_R = _Format(formats.read_r, ("encoding", "sheet", "na"))
_BY_CONTENT = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": _EXCEL,
    rb"PAR1[\x00-\x08\x0e-\x1f]|ARROW1\x00": _ARROW,
    rb"RD[AX][23]\n|X\n\x00": _R,
}
_BY_SUFFIX = {
    **dict.fromkeys([".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"], _LABELLED),
    **dict.fromkeys([".parquet", ".feather", ".arrow"], _ARROW),
    **dict.fromkeys([".rds", ".rda", ".rdata"], _R),
}


def read_table(
    path: FilePath,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
    na: str | float | Iterable[str | float] | None = None,
) -> pd.DataFrame:
    """Read a local CSV, TSV, Excel, Parquet, Feather, Stata, SPSS, SAS or R file.

    The separator, the decimal and thousands marks, the encoding and the number of lines to `skip`
    above the header are detected unless given. `sheet` picks an Excel sheet or the data frame of
    an .RData file, by name or by position from 1. `na` adds spellings of a missing value.
    """
    options = Options(sep, decimal, thousands, encoding, skip, sheet, na)
    name = str(path)
    content = unpacked(read_bytes(path), name)
    by_content = (kind for start, kind in _BY_CONTENT.items() if re.match(start, content))
    kind = next(by_content, _BY_SUFFIX.get(os.path.splitext(name)[1].lower()))
    if kind is None:
        options.allow_only(("sep", "encoding", *_CELL_OPTIONS), name)
        content = as_utf8(content, name, encoding)
        if re.match(rb"\s*(<[?!A-Za-z][^,;\t\n]*[>\n]|\{\s*\"|\[\s*[{\[])", content):
            raise QdslError(f"{name} holds HTML, XML or JSON, not a table", hint="save it as CSV")
        return read_delimited(content, name, options)

    options.allow_only(kind.options, name)
    try:
        frame = kind.read(content, name, options)
    except (QdslError, MemoryError, Warning):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise QdslError(
            f"cannot read {name}: {error}",
            hint="the file may be damaged, protected, or of another format than its name says",
        ) from error
    return frame if kind is _EXCEL else _without(frame, options.missing)


def _without(frame: pd.DataFrame, missing: list[str]) -> pd.DataFrame:
    """`frame` with these values missing, whether it holds them as text or as numbers."""
    if not missing:
        return frame
    values: list[object] = list(missing)
    for spelling in missing:
        with suppress(ValueError):
            values.append(float(spelling))
    return frame.mask(frame.isin(values))
