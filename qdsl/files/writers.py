"""Write a table in the format that its file's name promises."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from qdsl.errors import QdslError
from qdsl.files.libraries import library_of
from qdsl.files.output import write_csv
from qdsl.files.source import FilePath
from qdsl.runtime.atomic import write_atomically

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384  # below the header
_NEEDS = {".xlsx": "openpyxl", ".parquet": "pyarrow", ".feather": "pyarrow"}
# Names under which text would be taken for a damaged file. Any other name gets CSV.
_NOT_WRITTEN = (
    *(".xls", ".xlsm", ".xlsb", ".ods", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt", ".dta"),
    *(".rds", ".rdata", ".rda", ".pq", ".arrow", ".pkl", ".pickle", ".h5", ".npy", ".qfit"),
    *(".html", ".htm", ".tex", ".docx", ".pdf", ".png", ".svg", ".zst", ".7z", ".tar"),
)


def write_table(frame: pd.DataFrame, path: FilePath, index: bool) -> None:
    """`index` says whether the row names are written too. The file is replaced atomically."""
    check_table_name(path)
    write_atomically(path, _content(frame, Path(path), index))


def check_table_name(path: FilePath) -> None:
    """Refuse, ahead of the work, a name that `write_table` would refuse."""
    name = Path(path)
    while name.suffix.lower() in _PACKERS:
        name = name.with_suffix("")
    suffix = name.suffix.lower()
    if suffix in _NOT_WRITTEN:
        raise QdslError(
            f"cannot write {path}: a table is not written as `{suffix}`",
            hint="end the name in .csv, .tsv, .xlsx, .parquet, .feather or .json",
        )
    if suffix in _NEEDS and find_spec(_NEEDS[suffix]) is None:
        raise QdslError(
            f"writing {path} needs {_NEEDS[suffix]}, which is not installed",
            hint=f"install it with: pip install {_NEEDS[suffix]}",
        )


def _content(frame: pd.DataFrame, name: Path, index: bool) -> bytes:
    suffix = name.suffix.lower()
    if suffix in _PACKERS:
        return _PACKERS[suffix](_content(frame, name.with_suffix(""), index), name.stem)
    if suffix not in _WRITERS:
        text = io.StringIO()
        write_csv(frame, text, index, sep="\t" if suffix in (".tsv", ".tab") else ",")
        return text.getvalue().encode()
    flat = frame.reset_index(drop=not index, allow_duplicates=True)
    flat.columns = pd.Index([str(label) for label in flat.columns])
    content = io.BytesIO()
    try:
        _WRITERS[suffix](flat, content)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise QdslError(f"cannot write {name}: {error}", hint="write it as .csv") from error
    except Exception as error:  # openpyxl writes a temporary file, and lxml has its own errors
        if not isinstance(error, OSError) and library_of(error) != "lxml":
            raise
        message = f"cannot write {name}: the folder for temporary files took no more ({error})"
        raise QdslError(message, hint="make room there, or write it as .csv") from error
    return content.getvalue()


def _workbook(frame: pd.DataFrame, content: io.BytesIO) -> None:
    from openpyxl.utils.exceptions import IllegalCharacterError

    if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise ValueError(f"a sheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns")
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        column = frame.iloc[:, position]
        if dtype.kind in "iu" and (column.astype(float).abs() >= 1e15).any():  # Excel has 15 digits
            frame.isetitem(position, column.astype("string"))
    with pd.ExcelWriter(content, engine="openpyxl") as book:
        try:
            frame.to_excel(book, index=False)
        except IllegalCharacterError:
            raise ValueError("a sheet cannot hold text with control characters") from None
        for row in book.book.active.iter_rows():
            for cell in row:
                if cell.data_type in "fe":  # text that looks like a formula or an error stays text
                    cell.data_type = "s"


def _records(frame: pd.DataFrame, content: io.BytesIO) -> None:
    frame.to_json(content, orient="records", double_precision=15, date_format="iso", indent=1)


def _zipped(content: bytes, member: str) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member if Path(member).suffix else f"{member}.csv", content)
    return packed.getvalue()


_WRITERS: dict[str, Callable[[pd.DataFrame, io.BytesIO], object]] = {
    ".xlsx": _workbook,
    ".parquet": lambda frame, content: frame.to_parquet(content, index=False),
    ".feather": lambda frame, content: frame.to_feather(content),
    ".json": _records,
}
_PACKERS: dict[str, Callable[[bytes, str], bytes]] = {
    ".gz": lambda content, _: gzip.compress(content, mtime=0),
    ".bz2": lambda content, _: bz2.compress(content),
    ".xz": lambda content, _: lzma.compress(content),
    ".zip": _zipped,
}
