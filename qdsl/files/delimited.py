"""Delimited text to a table.

pandas parses the rows. It pads short rows and keeps empty ones without saying so, so a file that
may have either is first checked and rewritten row by row.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from qdsl.errors import QdslError, listing, warn
from qdsl.files.cells import (
    MISSING,
    AmbiguousNumber,
    Notation,
    count_marks,
    looks_grouped_by_points,
    trimmed,
    typed,
)
from qdsl.files.layout import Layout, Record, find_layout, records
from qdsl.files.options import Options, spelled

_SAMPLE_COLUMNS = 500
# From 3.1 pandas rounds every float correctly, and deprecates the option that asks for it.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|mean|average", re.IGNORECASE)


def read_delimited(content: bytes, name: str, options: Options) -> pd.DataFrame:
    """The table in UTF-8 text with `\\n` line ends."""
    layout = find_layout(content, name, options)
    body = _Body(content, name, layout, options.missing)
    try:
        frame, notation = _read_numbers(body, options)
        for position in _text_columns(frame):
            label = f"{name}: column `{layout.names[position]}`"
            frame[position] = typed(frame[position], notation, options.missing, label)
    except AmbiguousNumber as ambiguous:
        line = next(row.line for row in body.records() if ambiguous.args[0] in row.cells)
        raise ambiguous.explained(f"{name}:{line}") from None
    _doubt_last_row(frame, name)
    return _named(frame, layout.names, name)


class _Body:
    """The rows below the header."""

    def __init__(self, content: bytes, name: str, layout: Layout, missing: list[str]) -> None:
        self.content, self.name, self.layout = content, name, layout
        self._missing = [*MISSING, *missing]
        self._width = len(layout.names)
        self._offset = sum(map(len, islice(io.BytesIO(content), layout.header.last_line)))

    def records(self) -> Iterator[Record]:
        return records(self._stream(), self.layout.sep, self.layout.header.last_line)

    def parse(self, decimal: str, dtype: type | None = None) -> pd.DataFrame:
        sep = self.layout.sep
        regular = all(len(row.cells) == self._width for row in self.layout.sample)
        if regular and sep not in (" ", decimal):
            try:
                frame = self._pandas(self._stream(), sep, decimal, dtype)
                if self._is_complete(frame):
                    return frame
            except pd.errors.ParserError as error:
                if "EOF inside string" in str(error):
                    *_, last = self.records()
                    raise self._unclosed_quote(last) from None
        return self._pandas(self._rewritten(), "\t", decimal, dtype)

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.content)
        stream.seek(self._offset)
        return stream

    def _pandas(self, rows: io.IOBase, sep: str, decimal: str, dtype: type | None) -> pd.DataFrame:
        return pd.read_csv(
            rows,
            sep=sep,
            header=None,
            decimal=decimal,
            dtype=dtype,
            na_values=self._missing,
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT_FLOATS,
        )

    def _is_complete(self, frame: pd.DataFrame) -> bool:
        """Whether the parse certainly holds no short row and no blank one."""
        if frame.shape[1] != self._width:
            return False
        last = frame.iloc[:, -1]
        open_ended = last.isna()
        if last.dtype.kind == "O":
            open_ended |= last.isin([cell for cell in last.unique() if not trimmed(str(cell))])
        if not open_ended.any():
            return True
        if frame[open_ended].iloc[:, :-1].isna().all(axis=1).any():
            return False
        sep = self.layout.sep
        within_cells = sum(
            str(cell).count(sep) * times
            for position in _text_columns(frame)
            for cell, times in frame[position].value_counts(sort=False).items()
        )
        between_cells = self.content.count(sep.encode(), self._offset) - within_cells
        return between_cells == len(frame) * (self._width - 1)

    def _rewritten(self) -> io.StringIO:
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in self.records():
            if len(row.cells) < self._width or any(row.cells[self._width :]):
                raise self._unclosed_quote(row) if row.last_line > row.line else self._ragged(row)
            writer.writerow(row.cells[: self._width])
        if row.last_line > row.line:
            last = b"".join(islice(io.BytesIO(self.content), row.line - 1, None))
            if last.count(b'"') % 2:
                raise self._unclosed_quote(row)
        text.seek(0)
        return text

    def _ragged(self, row: Record) -> QdslError:
        count = len(row.cells)
        mend = "quote cells that hold the separator" if count > self._width else "complete the row"
        return QdslError(
            f"{self.name}:{row.line}: this row has {count} cell{'s' * (count != 1)}, but the "
            f"header on line {self.layout.header.line} has {self._width}",
            hint=f"{mend}, or remove it. If the header or the separator is not the right one, give "
            f"`skip=` (`--skip`) or a separator, as in {spelled('sep', ';')}",
        )

    def _unclosed_quote(self, row: Record) -> QdslError:
        return QdslError(
            f"{self.name}:{row.line}: a quote opens in this row and is not closed",
            hint='close it, and write a quote within a quoted cell as ""',
        )


def _read_numbers(body: _Body, options: Options) -> tuple[pd.DataFrame, Notation]:
    """Parse under the file's decimal mark: stated, proved by the first rows, or proved by any."""
    if options.decimal:
        return body.parse(options.decimal), Notation(options.decimal, options.thousands, True)

    rows = (row.cells[:_SAMPLE_COLUMNS] for row in body.layout.sample)
    columns = list(zip(*rows, strict=False))
    votes, _ = count_marks(columns)
    decimal = max(votes, key=votes.__getitem__)
    frame = body.parse(decimal)
    if votes[decimal]:
        return frame, Notation(decimal, options.thousands)

    # A point is a decimal mark, unless something hints at a country where it groups thousands.
    points_may_group = body.layout.sep == ";" or any(map(looks_grouped_by_points, columns))
    texts = (_distinct(frame[position]) for position in _text_columns(frame))
    votes, undecided = count_marks(texts)
    if votes[","] or undecided or (points_may_group and re.search(rb"\d\.\d", body.content)):
        cells = body.parse(".", dtype=object)
        votes, undecided = count_marks(_distinct(cells[position]) for position in cells)
        decimal = max(votes, key=votes.__getitem__)
        undecided = [cell for cell in undecided if points_may_group or "," in cell]
        if undecided and not votes[decimal]:
            raise AmbiguousNumber(undecided[0])
        if decimal == ",":
            frame = body.parse(decimal)
    return frame, Notation(decimal, options.thousands)


def _text_columns(frame: pd.DataFrame) -> list[int]:
    return [position for position, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]


def _distinct(column: pd.Series) -> list[str]:
    return [trimmed(str(cell)) for cell in column.dropna().unique()]


def _doubt_last_row(frame: pd.DataFrame, file: str) -> None:
    labels = frame[0]
    last = labels.iloc[-1]
    if isinstance(last, str) and _TOTAL.fullmatch(last) and (labels == last).sum() == 1:
        warn(f"{file}: the last row, `{last}`, is read as data. If it is a summary, remove it")


def _named(frame: pd.DataFrame, names: list[str], file: str) -> pd.DataFrame:
    """Name the columns. An unnamed first column holds row names, and becomes the index."""
    unnamed = [position for position, name in enumerate(names) if not name]
    empty = [position for position in unnamed if frame[position].isna().all()]
    if empty:
        frame = frame.drop(columns=empty)
    if not names[frame.columns[0]]:
        frame.index = pd.Index(frame.pop(frame.columns[0])).rename(None)
    if made_up := [f"V{position + 1}" for position in frame.columns if not names[position]]:
        warn(f"{file}: columns with no name are called {listing(made_up)}")
    frame.columns = [names[position] or f"V{position + 1}" for position in frame.columns]
    if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
        warn(f"{file}: more than one column is named {listing(repeated)}; rename them in the file")
    return frame
