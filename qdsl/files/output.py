"""Write a table as CSV in which no text can act as a spreadsheet formula."""

from __future__ import annotations

import os
import re
from typing import IO

import pandas as pd

from qdsl.files.cells import needs_mark
from qdsl.files.source import FilePath
from qdsl.runtime.atomic import write_atomically


def write_csv(
    frame: pd.DataFrame, path_or_stream: FilePath | IO[str], index: bool, sep: str = ","
) -> None:
    """Write UTF-8 CSV, with every float in full. A path is replaced atomically."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    safe.index, safe.columns = _labels(frame.index), _labels(frame.columns)
    text = safe.to_csv(index=index, sep=sep, lineterminator="\n")
    if isinstance(path_or_stream, str | os.PathLike):
        write_atomically(path_or_stream, text.encode())
    else:
        path_or_stream.write(text)


def _labels(labels: pd.Index) -> pd.Index:
    names = [_as_text(name) for name in labels.names]
    if isinstance(labels, pd.MultiIndex):
        return labels.map(lambda label: tuple(map(_as_text, label))).set_names(names)
    return (labels.map(_as_text) if labels.dtype.kind in "OU" else labels).set_names(names)


def _as_text(cell: object) -> object:
    """A leading apostrophe is how spreadsheets mark a cell as text."""
    if not isinstance(cell, str):
        return cell
    marked = "'" + cell if needs_mark(cell) else cell
    return re.sub(r"\r\n?", "\n", marked)  # a bare \r goes unquoted, and would start a new row
