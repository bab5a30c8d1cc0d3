"""Reading a DataFrame: single columns by name, and numeric blocks in one step."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.codebook import Codebook
from qdsl.design.levels import truth_of
from qdsl.design.typed_names import backtick_hint
from qdsl.design.values import Labelled, as_labelled, read_series
from qdsl.errors import QdslError, Span, did_you_mean, listing
from qdsl.features.marks import marks_of
from qdsl.files.value_labels import value_labels
from qdsl.ir.expressions import Column
from qdsl.ir.printing import show

_TILE, _TILE_VALUES = 256, 1 << 15  # columns and values transposed at once, to stay in cache
_MOST_SUGGESTED = 20_000  # columns searched for a near name


def _storage(frame: pd.DataFrame) -> tuple[list[Any], Ints, Ints]:
    """The arrays behind `frame`, and for each column its array and its row in that array.

    pandas has no public view of a numeric block that does not risk a copy of the data.
    """
    manager = frame._mgr
    return [block.values for block in manager.blocks], manager.blknos, manager.blklocs


def _with_row_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index as last columns, which is how a Parquet file and other libraries hold it."""
    names = [name for name in frame.index.names if isinstance(name, str) and name not in frame]
    if not names or len(set(names)) < len(names):
        return frame
    labels = pd.DataFrame({name: frame.index.get_level_values(name) for name in names})
    whole = pd.concat([frame.reset_index(drop=True), labels], axis=1)
    whole.index, whole.attrs = frame.index, frame.attrs
    return whole


class Table:
    """A DataFrame and the rows of it that are complete in the columns checked so far."""

    def __init__(self, frame: pd.DataFrame, literal: bool = False) -> None:
        n_columns, frame = frame.shape[1], _with_row_labels(frame)
        self.frame, self.literal = frame, literal
        self.row_labels = range(n_columns, frame.shape[1])  # read only where they are named
        self.names: list[str] = np.asarray(frame.columns).tolist()
        self._position = dict(zip(self.names, range(len(self.names)), strict=True))
        self._repeated: set[str] = set()
        if len(self._position) < len(self.names):
            self._repeated = {name for name, count in Counter(self.names).items() if count > 1}
        if not "".join(
            map(str, self.names)
        ).isascii():  # an accent may be typed in either Unicode form
            forms = (
                (normalize(form, n), i)
                for form in ("NFC", "NFD")
                for n, i in self._position.items()
            )
            self._position = dict(forms) | self._position
        self._arrays, self._array_of, self._row_in_array = _storage(frame)
        numeric = [
            type(array) is np.ndarray and array.dtype.kind in "fiu" for array in self._arrays
        ]
        self.in_block: Bools = np.array(numeric, dtype=bool)[self._array_of]
        self._read: dict[int, Floats | Labelled] = {}
        self._categories: dict[str, Labelled] = {}
        self.complete: Bools = np.ones(frame.shape[0], dtype=bool)
        self.gaps: dict[str, int] = {}  # the first missing row of each column that has one
        self._value_labels, self.marks = value_labels(frame), marks_of(frame)
        self.codes_as_numbers: dict[str, None] = {}  # the partly labelled columns read as numbers

    def __contains__(self, name: object) -> bool:
        return name in self._position

    def position(self, name: str, span: Span | None = None) -> int:
        if name in self._repeated:
            raise QdslError(
                f"the data have {self.names.count(name)} columns named `{name}`",
                span,
                "rename or drop all but one",
            )
        if name not in self._position:
            hint = backtick_hint(span, self._position) or did_you_mean(name, self._near(name))
            hint = hint or f"the data have {listing(self.names)}"
            raise QdslError(f"no column named `{name}`", span, hint)
        return self._position[name]

    def _near(self, name: str) -> list[str]:
        if len(self.names) <= _MOST_SUGGESTED:
            return self.names
        return [known for known in self.names if known[:2] == name[:2]][:_MOST_SUGGESTED]

    def positions(self, names: Sequence[str]) -> Ints:
        if self._repeated or not all(map(self._position.__contains__, names)):
            for name in names:
                self.position(name)
        return np.fromiter(map(self._position.__getitem__, names), np.int64, len(names))

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        return self.frame.iloc[:, self.positions(names)]

    def refuse_repeated(self, positions: Iterable[int]) -> None:
        if self._repeated:
            self.positions([self.names[position] for position in positions])

    def row_name(self, row: int) -> str:
        """A row for a message: counted from 1, with its index label if that says more."""
        label = self.frame.index[row]
        return f"row {row + 1}" + ("" if str(label) == str(row) else f" (index {label})")

    def complete_row_name(self, flags: Bools) -> str:
        """The name of the first flagged row, given one flag per complete row."""
        return self.row_name(int(np.flatnonzero(self.complete)[flags.argmax()]))

    def values(self, column: Column) -> Floats | Labelled:
        """Every row of a column."""
        position = self.position(column.name, column.span)
        if position not in self._read:
            self._read[position] = self._values_at(position, column)
        return self._read[position]

    def _values_at(self, position: int, column: Column) -> Floats | Labelled:
        if self.in_block[position]:
            array = self._arrays[self._array_of[position]]
            return np.asarray(array[self._row_in_array[position]], dtype=float)
        try:
            series = self.frame.iloc[:, position]
            values = read_series(series, self.literal)
        except TypeError as error:
            raise QdslError(
                f"`{column.name}` holds {error}", column.span, "a column must hold numbers or text"
            ) from None
        if isinstance(values, Labelled):
            return replace(values, book=self._codebook(column.name, values, series.dtype))
        return values

    def _codebook(self, name: str, values: Labelled, dtype: Any) -> Codebook | None:
        by_code = self._value_labels.get(name)
        if by_code and set(values.labels) <= set(by_code.values()) and values.kind == "declared":
            return Codebook.of_value_labels(by_code, values.labels)
        if getattr(dtype, "ordered", False):
            return Codebook(tuple(values.labels), ordered=True)
        if by_code:
            return Codebook.of_value_labels(by_code, None)
        if values.kind != "dates" and values.labels and values.labels[0][:1].isdigit():
            numbers = values.numbers[~np.isnan(values.numbers)]
            if len(np.unique(numbers)) < len(numbers):  # such as `250.1` and `250.10`
                return Codebook(tuple(values.labels))
        return None

    def check(self, column: Column) -> None:
        """Mark the rows where a column is missing, and refuse infinite values."""
        values = self.values(column)
        if isinstance(values, Labelled):
            self._mark(column.name, values.codes < 0)
        elif not np.isfinite(values).all():
            self._refuse_infinite(column, values)
            self._mark(column.name, np.isnan(values))

    def check_block(self, positions: Ints) -> None:
        """`check` for many columns held in numeric blocks."""
        for start, block in self._runs(positions, np.arange(len(positions))):
            if block.dtype.kind != "f" or np.isfinite(block.sum()):
                continue
            for offset in np.flatnonzero(~np.isfinite(block.sum(axis=1))):
                name = self.names[positions[start + offset]]
                self._refuse_infinite(Column(name), block[offset])
                self._mark(name, np.isnan(block[offset]))

    def _mark(self, name: str, missing: Bools) -> None:
        if missing.any():
            self.gaps[name] = int(missing.argmax())
            self.complete &= ~missing

    def _refuse_infinite(self, column: Column, values: Floats) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            raise QdslError(
                f"`{column.name}` is infinite in {self.row_name(int(infinite.argmax()))}",
                column.span,
                "correct the value, or make it missing to leave the row out",
            )

    @property
    def n_complete(self) -> int:
        return int(np.count_nonzero(self.complete))

    def _complete_only(self, values: Any) -> Any:
        return values[self.complete] if self.gaps else values

    def numbers(self, column: Column, values: Floats | Labelled | None = None) -> Floats:
        """The complete rows of a column that must be numeric; true and false count as 1 and 0.

        `values` are all its rows, if they are not to be read as they stand.
        """
        values = self.values(column) if values is None else values
        if not isinstance(values, Labelled):
            if column.name in self._value_labels:
                self.codes_as_numbers[column.name] = None
            return self._complete_only(values)
        if values.kind == "dates":
            raise dates_error(column)
        per_label = np.array([truth_of(label) for label in values.labels])
        if np.isnan(per_label).any():
            per_label = values.numbers
        numbers = np.append(per_label, 0.0)[values.codes]
        if np.isnan(numbers).any():
            row = int(np.isnan(numbers).argmax())
            raise QdslError(
                f"`{column.name}` must hold numbers, but {self.row_name(row)} "
                f"holds `{values.labels[values.codes[row]]}`",
                column.span,
                "correct the value or make it missing; "
                f"a predictor with categories is written factor({show(column)})",
            )
        self._refuse_infinite(column, numbers)
        return self._complete_only(numbers)

    def labelled(self, column: Column, values: Labelled | None = None) -> Labelled:
        """The complete rows of a column, read as categories."""
        values = self.categories(column) if values is None else values
        return replace(values, codes=self._complete_only(values.codes))

    def categories(self, column: Column) -> Labelled:
        """Every row of a column, read as categories."""
        values = self.values(column)
        if isinstance(values, Labelled):
            return values
        if column.name not in self._categories:
            by_code = self._value_labels.get(column.name)
            book = Codebook.of_value_labels(by_code, None) if by_code else None
            found = as_labelled(self.frame.iloc[:, self._position[column.name]])
            self._categories[column.name] = replace(found, book=book)
        return self._categories[column.name]

    def copy_block(self, positions: Ints, X: Floats, targets: Ints) -> None:
        """Write the complete rows of columns held in numeric blocks into `X[:, targets]`."""
        for position in positions.tolist() if self._value_labels else ():
            if self.names[position] in self._value_labels:
                self.codes_as_numbers[self.names[position]] = None
        rows = np.flatnonzero(self.complete) if self.gaps else None
        for start, block in self._runs(positions, targets):
            out = X[:, targets[start] : targets[start] + len(block)]
            width = min(len(block), _TILE)
            height = _TILE_VALUES // width
            for left in range(0, len(block), width):
                for top in range(0, len(X), height):
                    across, down = slice(left, left + width), slice(top, top + height)
                    out[down, across] = block[across, down if rows is None else rows[down]].T

    def _runs(self, positions: Ints, targets: Ints) -> Iterator[tuple[int, Any]]:
        """Views (columns, rows) of stretches that are adjacent both in storage and in `targets`."""
        if not len(positions):
            return
        arrays, rows = self._array_of[positions], self._row_in_array[positions]
        steps = np.arange(len(positions))
        keys = np.array([arrays, rows - steps, targets - steps])
        breaks = ((keys[:, 1:] != keys[:, :-1]).any(axis=0).nonzero()[0] + 1).tolist()
        for start, stop in zip([0, *breaks], [*breaks, len(positions)], strict=True):
            yield start, self._arrays[arrays[start]][rows[start] : rows[start] + stop - start]


def dates_error(column: Column) -> QdslError:
    return QdslError(
        f"`{column.name}` holds dates or durations",
        column.span,
        "convert it to a number, such as days since a start, or leave it out; "
        f"factor({show(column)}) gives each date an effect of its own",
    )
