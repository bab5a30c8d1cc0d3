"""The rows below the header of delimited text.

pandas parses them. It pads short rows and keeps empty ones without saying so, so a file that
may have either is first checked and rewritten row by row.
"""

from __future__ import annotations

import csv
import io
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError
from qdsl.files.cells import MISSING, marks_missing_number, trimmed
from qdsl.files.layout import Record, find_layout, records
from qdsl.files.options import Options, spelled

# From 3.1 pandas rounds every float correctly, and deprecates the option that asks for it.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}
_FEW_COLUMNS = 20


class Body:
    """The rows below the header."""

    def __init__(self, content: bytes, name: str, options: Options) -> None:
        layout = find_layout(content, name, options)
        self.content, self.name, self.layout = content, name, layout
        self._missing = [*MISSING, *options.missing]
        self._width = len(layout.names)
        self._offset = sum(map(len, islice(io.BytesIO(content), layout.header.last_line)))
        self._pieces = _without_blank_rows(content, self._offset, layout.sep)
        self._regular = all(len(row.cells) == self._width for row in layout.sample)

    def records(self) -> Iterator[Record]:
        stream = io.BytesIO(self.content)
        stream.seek(self._offset)
        return records(stream, self.layout.sep, self.layout.header.last_line)

    def parse(self, decimal: str, dtype: type | None = None) -> pd.DataFrame:
        """Columns by position. One that pandas cannot read as numbers is left as text."""
        # Marks such as `.` are missing among numbers, where pandas is quickest to know it.
        cells = {cell for row in self.layout.sample for cell in row.cells if len(cell) < 7}
        marks = [] if dtype else [cell for cell in cells - MISSING if marks_missing_number(cell)]
        frame = self._checked(decimal=decimal, dtype=dtype, na_values=[*self._missing, *marks])
        if marks:
            is_text = np.isin(np.arange(self._width), text_columns(frame))
            starts_empty = frame.iloc[0].isna().to_numpy()
            wordy = [
                position
                for position in np.flatnonzero(is_text | starts_empty).tolist()
                if (frame[position].hasnans if is_text[position] else not frame[position].count())
            ]
            again = self.cells(wordy, self._missing)
            frame = replaced(frame, {p: again[p] for p in wordy if again[p].count()})
        return frame

    def cells(self, positions: list[int], missing: Sequence[str] = ()) -> pd.DataFrame:
        """The text of some columns, once `parse` has checked the rows."""
        if not positions:
            return pd.DataFrame()
        return self._pandas(usecols=positions, dtype=object, na_values=list(missing))

    def _checked(self, decimal: str, **settings: Any) -> pd.DataFrame:
        self._regular &= self.layout.sep not in (" ", decimal)
        if self._regular:
            try:
                frame = self._pandas(decimal=decimal, **settings)
                if self._is_complete(frame):
                    return frame
            except pd.errors.ParserError as error:
                if "EOF inside string" in str(error):
                    *_, last = self.records()
                    raise self._unclosed_quote(last) from None
            except pd.errors.EmptyDataError:
                pass
        self._regular = False
        return self._pandas(decimal=decimal, **settings)

    def _pandas(self, **settings: Any) -> pd.DataFrame:
        return pd.read_csv(
            _Joined(self.content, self._pieces) if self._regular else self._rewritten(),
            sep=self.layout.sep if self._regular else "\t",
            header=None,
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
            **settings,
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
        first = frame.iloc[:, 0].isna()
        if (
            frame[open_ended & first if self._width > 1 else open_ended]
            .iloc[:, :-1]
            .isna()
            .all(axis=1)
            .any()
        ):
            return False
        sep = self.layout.sep
        within_cells = sum(
            str(cell).count(sep) * times
            for position in text_columns(frame)
            for cell, times in frame[position].value_counts(sort=False).items()
        )
        in_all = sum(self.content.count(sep.encode(), *piece) for piece in self._pieces)
        return in_all - within_cells == len(frame) * (self._width - 1)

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


def _without_blank_rows(content: bytes, start: int, sep: str) -> list[tuple[int, int]]:
    """The stretches of `content` from `start` that lie between rows of empty cells."""
    mark = re.escape(sep.encode())
    pieces, counted, quotes = [], start, 0
    for blank in re.compile(rb"\n%b[ %b]*+(?=\n|\Z)" % (mark, mark)).finditer(content, start - 1):
        quotes += content.count(b'"', counted, blank.start())
        counted = blank.end()
        if quotes % 2 == 0:  # not within a cell
            pieces.append((start, blank.start() + 1))
            start = blank.end()
    return [*pieces, (start, len(content))]


class _Joined(io.RawIOBase):
    """Stretches of `content` as one stream, with no copy of them."""

    def __init__(self, content: bytes, pieces: list[tuple[int, int]]) -> None:
        self._views = deque(memoryview(content)[start:end] for start, end in pieces if end > start)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._views:
            return 0
        view = self._views.popleft()
        size = min(len(view), len(buffer))
        buffer[:size] = view[:size]
        if size < len(view):
            self._views.appendleft(view[size:])
        return size


def text_columns(frame: pd.DataFrame) -> list[int]:
    return [position for position, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]


def replaced(frame: pd.DataFrame, columns: Mapping[int, pd.Series]) -> pd.DataFrame:
    """`frame` with these columns. Assigning to a column takes time in proportion to the width."""
    if len(columns) > _FEW_COLUMNS:
        every = {position: columns.get(position, old) for position, old in frame.items()}
        return pd.DataFrame(every, copy=False)
    for position, column in columns.items():
        frame[position] = column
    return frame
