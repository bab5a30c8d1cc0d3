"""Arrow, Stata, SPSS and SAS files through their usual readers, and what all readers share."""

from __future__ import annotations

import codecs
import os
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.errors import QdslError, did_you_mean, listing, warn
from qdsl.files.libraries import from_arrow
from qdsl.files.options import Options, spelled
from qdsl.files.source import too_large
from qdsl.files.value_labels import Coded
from qdsl.runtime.memory import fits

_LABELLED_READERS = {".zsav": "read_sav", ".xpt": "read_xport"}
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift-jis": "shift_jis"}


def read_arrow(content: bytes, name: str, options: Options) -> pd.DataFrame:
    # In Arrow's own memory: one of its threads that lets go of a Python object as the interpreter
    # ends aborts the process.
    copy = require("pyarrow", name).BufferOutputStream()
    copy.write(content)
    if not content.startswith(b"PAR1"):
        return from_arrow(import_module("pyarrow.feather").read_table(copy.getvalue()))
    file = import_module("pyarrow.parquet").ParquetFile(copy.getvalue())
    if not fits(4 * file.metadata.num_rows * file.metadata.num_columns):
        raise too_large(name)
    return from_arrow(file.read())


def read_labelled(content: bytes, name: str, options: Options) -> Coded:
    """A Stata, SPSS or SAS file."""
    suffix = os.path.splitext(name)[1].lower()
    if suffix == ".por":  # it holds a table of its own characters
        options.allow_only(("na", "factors"), name)
    pyreadstat = require("pyreadstat", name)
    read = getattr(pyreadstat, _LABELLED_READERS.get(suffix, f"read_{suffix[1:]}"))
    settings = {"encoding": _iconv_name(options.encoding)} if options.encoding else {}
    with tempfile.TemporaryDirectory() as folder:  # the content may come from an archive
        copy = Path(folder, f"table{suffix}")
        copy.write_bytes(content)
        try:
            frame, meta = _with_dates(partial(read, str(copy), **settings), name)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not any(word in str(error) for word in ("codec", "encoding", "character set")):
                raise
            hint = f"name its encoding, as in {spelled('encoding', 'cp1252')}"
            raise QdslError(f"cannot read the text in {name}: {error}", hint=hint) from error
    for column in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
        frame[column] = frame[column].mask(frame[column] == "").infer_objects()  # "" is missing
    return Coded(frame, meta.variable_value_labels)


def _with_dates(read: Callable[..., Any], name: str) -> Any:
    """A code such as 99999999 in one column of dates stops pyreadstat from reading any."""
    try:
        return read()
    except OverflowError:
        found = read(disable_datetime_conversion=True)
    warn(
        f"{name}: a column of dates holds a value that is no date, such as a code for missing, so "
        "all dates and times are read as the numbers that the file stores"
    )
    return found


def _iconv_name(encoding: str) -> str:
    """pyreadstat knows encodings by iconv's names, and `latin-1` is not one."""
    try:
        name = codecs.lookup(encoding).name.replace("_", "-").replace("iso8859", "iso-8859")
    except LookupError:
        return encoding
    return _ICONV_NAMES.get(name, name).upper()


def chosen(names: Sequence[str], wanted: str | int, file: str, kind: str) -> str:
    """The name asked for, or the one at that position counting from 1."""
    text = str(wanted)
    if text in names:
        return text
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return names[int(text) - 1]
    choices = f"`sheet` (`--sheet`) takes a position from 1, or a name: {listing(names)}"
    raise QdslError(f"{file} has no {kind} `{wanted}`", hint=did_you_mean(text, names) or choices)


def require(package: str, file: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise QdslError(
            f"reading {file} needs {package}, which is not installed",
            hint=f"install it with: pip install {package.replace('_', '-')}",
        ) from error
