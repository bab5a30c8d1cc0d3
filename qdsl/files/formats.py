"""Arrow, Stata, SPSS and SAS files through their usual readers, and what all readers share."""

from __future__ import annotations

import codecs
import io
import os
import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.files.options import Options, spelled
from qdsl.files.value_labels import Coded

_LABELLED_READERS = {".zsav": "read_sav", ".xpt": "read_xport"}
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift-jis": "shift_jis"}


def read_arrow(content: bytes, name: str, options: Options) -> pd.DataFrame:
    require("pyarrow", name)
    read = pd.read_parquet if content.startswith(b"PAR1") else pd.read_feather
    return read(io.BytesIO(content))


def read_labelled(content: bytes, name: str, options: Options) -> Coded:
    """A Stata, SPSS or SAS file."""
    suffix = os.path.splitext(name)[1].lower()
    pyreadstat = require("pyreadstat", name)
    read = getattr(pyreadstat, _LABELLED_READERS.get(suffix, f"read_{suffix[1:]}"))
    settings = {"encoding": _iconv_name(options.encoding)} if options.encoding else {}
    with tempfile.TemporaryDirectory() as folder:  # the content may come from an archive
        copy = Path(folder, f"table{suffix}")
        copy.write_bytes(content)
        try:
            frame, meta = read(str(copy), **settings)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not any(word in str(error) for word in ("codec", "encoding", "character set")):
                raise
            hint = f"name its encoding, as in {spelled('encoding', 'cp1252')}"
            raise QdslError(f"cannot read the text in {name}: {error}", hint=hint) from error
    for column in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
        frame[column] = frame[column].mask(frame[column] == "").infer_objects()  # "" is missing
    return Coded(frame, meta.variable_value_labels)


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
