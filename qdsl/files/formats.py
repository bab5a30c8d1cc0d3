"""Excel, Arrow, Stata, SPSS, SAS and R files, through their usual readers."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import pandas as pd

from qdsl.errors import QdslError, did_you_mean, listing, warn
from qdsl.files.delimited import read_delimited
from qdsl.files.options import Options, spelled

_LABELLED_READERS = {".zsav": "read_sav", ".xpt": "read_xport"}


def read_excel(content: bytes, name: str, options: Options) -> pd.DataFrame:
    """A sheet has titles, blank rows and numbers typed as text too, so it is read as CSV is."""
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    _require(engine, name)
    with pd.ExcelFile(io.BytesIO(content), engine=engine) as book:
        sheets = book.sheet_names
        if options.sheet is not None:
            sheet = _chosen(sheets, options.sheet, name, "sheet")
        else:
            used = [
                s for s in sheets if not pd.read_excel(book, s, header=None, nrows=100).empty
            ] or sheets
            sheet = used[0]
            if len(used) > 1:
                warn(
                    f"{name} has the sheets {listing(used)}, and the first is read. "
                    f"Choose with {spelled('sheet', sheet)}"
                )
        grid = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [_as_text(cell, options.decimal or ".") for cell in row] for row in grid.to_numpy()
    )
    options.sep = "\t"
    return read_delimited(text.getvalue().encode(), name, options)


def _as_text(cell: object, decimal: str) -> str:
    if not isinstance(cell, float):
        return " ".join(str(cell).splitlines())  # so that a line's number is its row's
    text = repr(float(cell))
    # A fourth decimal keeps 1.234 from ever being taken for a thousand.
    return (text + "0" if re.search(r"\.\d{3}$", text) else text).replace(".", decimal)


def read_arrow(content: bytes, name: str, options: Options) -> pd.DataFrame:
    _require("pyarrow", name)
    read = pd.read_parquet if content.startswith(b"PAR1") else pd.read_feather
    return read(io.BytesIO(content))


def read_labelled(content: bytes, name: str, options: Options) -> pd.DataFrame:
    """A Stata, SPSS or SAS file. A column whose every value has a label becomes a factor."""
    suffix = os.path.splitext(name)[1].lower()
    reader = _LABELLED_READERS.get(suffix, f"read_{suffix[1:]}")
    settings = {"encoding": options.encoding} if options.encoding else {}
    frame, meta = getattr(_require("pyreadstat", name), reader)(
        os.path.expanduser(name), **settings
    )
    for column, labels in meta.variable_value_labels.items():
        values = sorted(frame[column].dropna().unique())
        levels = [labels.get(value) for value in values]
        if None not in levels and len(set(levels)) == len(levels):
            frame[column] = pd.Categorical(frame[column], values).rename_categories(levels)
    for column in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
        if not isinstance(frame[column].dtype, pd.CategoricalDtype):  # missing text is stored as ""
            frame[column] = frame[column].mask(frame[column] == "").infer_objects()
    return frame


def read_r(content: bytes, name: str, options: Options) -> pd.DataFrame:
    """An .rds file, or the data frame of an .RData file that `sheet` names."""
    rdata = _require("rdata", name)
    workspace = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if workspace else ".rds")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(days, unit="D").to_numpy(),
    }
    found = rdata.conversion.convert(parsed, classes, default_encoding=options.encoding)
    if not workspace:
        options.allow_only(["encoding", "na"], name)
    objects = found if workspace else {name: found}
    tables = {
        str(key): value.to_pandas() if hasattr(value, "to_pandas") else value  # a named matrix
        for key, value in objects.items()
        if isinstance(value, pd.DataFrame) or (hasattr(value, "to_pandas") and value.ndim == 2)
    }
    if not tables:
        raise QdslError(f"{name} holds no data frame", hint="in R, save `as.data.frame(...)` of it")
    if options.sheet is None and len(tables) > 1:
        raise QdslError(
            f"{name} holds several data frames: {listing(list(tables))}",
            hint=f"choose one, as in {spelled('sheet', next(iter(tables)))}",
        )
    wanted = 1 if options.sheet is None else options.sheet
    frame = tables[_chosen(list(tables), wanted, name, "data frame")]
    return frame.rename(columns=str).rename_axis(index=None, columns=None)


def _chosen(names: Sequence[str], wanted: str | int, file: str, kind: str) -> str:
    """The name asked for, or the one at that position counting from 1."""
    text = str(wanted)
    if text in names:
        return text
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return names[int(text) - 1]
    choices = f"`sheet` (`--sheet`) takes a position from 1, or a name: {listing(names)}"
    raise QdslError(f"{file} has no {kind} `{wanted}`", hint=did_you_mean(text, names) or choices)


def _require(package: str, file: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise QdslError(
            f"reading {file} needs {package}, which is not installed",
            hint=f"install it with: pip install {package}",
        ) from error
