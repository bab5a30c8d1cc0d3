"""Choose the reader for a file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import pandas as pd

from qdsl.errors import QdslError
from qdsl.files import formats
from qdsl.files.columns import Source, typed_table
from qdsl.files.delimited import read_delimited
from qdsl.files.options import Options
from qdsl.files.r_objects import find_tables, read_r
from qdsl.files.source import FilePath, read_bytes, too_large, unpacked
from qdsl.files.workbooks import read_excel


class _Format(NamedTuple):
    read: Callable[[bytes, str, Options], Source]
    options: tuple[str, ...]


_CELL_OPTIONS = ("decimal", "thousands", "skip", "na", "factors")
_TEXT = _Format(read_delimited, ("sep", "encoding", *_CELL_OPTIONS))
_EXCEL = _Format(read_excel, ("sheet", *_CELL_OPTIONS))
_ARROW = _Format(formats.read_arrow, ("na", "factors"))
_LABELLED = _Format(formats.read_labelled, ("encoding", "na", "factors"))
_R = _Format(read_r, ("encoding", "sheet", "na", "factors"))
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
    factors: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a local CSV, TSV, Excel, Parquet, Feather, Stata, SPSS, SAS or R file.

    The separator, the decimal and thousands marks, the encoding and the number of lines to `skip`
    above the header are detected unless given. `sheet` picks an Excel sheet or the data frame of
    an .RData file, by name or by position from 1. `na` adds spellings of a missing value.
    `factors` names columns to read as categories, exactly as written: `NA` and `01` are levels.

    >>> data.to_csv("data.csv", sep=";", decimal=",", index=False)
    >>> len(qdsl.read_table("data.csv"))
    200
    """
    options = Options(sep, decimal, thousands, encoding, skip, sheet, na, factors)
    return read_content(read_bytes(path), str(path), options)


def read_content(
    content: bytes, name: str, options: Options, as_text: Collection[str | int] = ()
) -> pd.DataFrame:
    """The table in the bytes of a file, with the columns `as_text`, such as ids, as written.

    Those are names, or positions from 0 that count the row names. One that the file lacks is passed
    over. Only an empty cell, or one that `na` lists, is missing there.
    """
    try:
        return typed_table(open_source(content, name, options), name, options, as_text=as_text)
    except MemoryError:
        raise too_large(name) from None


def open_source(content: bytes, name: str, options: Options) -> Source:
    content, inner_name = unpacked(content, name)
    kind = _format(content, inner_name)
    options.allow_only(kind.options, name)
    with reading(name):
        return kind.read(content, inner_name if kind is _LABELLED else name, options)


def is_text(content: bytes, name: str) -> bool:
    """`content` is the start of the file, unpacked."""
    return _format(content, re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)) is _TEXT


def _format(content: bytes, name: str) -> _Format:
    by_content = (kind for start, kind in _BY_CONTENT.items() if re.match(start, content))
    return next(by_content, _BY_SUFFIX.get(os.path.splitext(name)[1].lower(), _TEXT))


def r_table_names(path: FilePath) -> list[str]:
    """The data frames of an .RData file."""
    content, _ = unpacked(read_bytes(path), str(path))
    with reading(str(path)):
        return list(find_tables(content, str(path), None)[1])


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except (QdslError, MemoryError, Warning):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise QdslError(
            f"cannot read {name}: {error}",
            hint="the file may be damaged, protected, or of another format than its name says",
        ) from error
