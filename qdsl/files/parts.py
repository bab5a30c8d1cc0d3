"""The files of a folder or a pattern, cut into parts that each fit in memory."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from io import BufferedReader
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.errors import QdslError, listing, warn
from qdsl.files.body import Body
from qdsl.files.cells import MISSING
from qdsl.files.columns import Source, typed_table
from qdsl.files.delimited import gather_evidence
from qdsl.files.dispatch import is_text, open_source
from qdsl.files.evidence import Evidence
from qdsl.files.folders import PARQUET, find_files
from qdsl.files.layout import Layout, find_layout
from qdsl.files.libraries import from_arrow
from qdsl.files.options import Options, spelled
from qdsl.files.source import open_unpacked
from qdsl.files.text import as_utf8
from qdsl.files.value_labels import Coded
from qdsl.runtime.messages import with_warnings

PART_BYTES = 64 << 20  # of text, or of Parquet values once unpacked
_HEAD_BYTES = 1 << 20
_QUOTED_ROWS = 10
_NO_KEY = MISSING - {"NA"} | {"__HIVE_DEFAULT_PARTITION__"}  # no writer spells a missing key `NA`


@dataclass(frozen=True)
class Part:
    """A whole file, some row groups of a Parquet file, or some lines of a text file."""

    path: Path  # absolute, for workers in other folders
    name: str  # for messages
    keys: Mapping[str, str]  # from folders such as `year=2020`
    options: Options
    row_groups: Sequence[int] | None = None
    stretch: tuple[int, int, int] | None = None  # where the header ends, a start and a stop
    header: Sequence[str] | None = None  # the file's own columns, if known without reading it
    footer: Evidence = field(default_factory=Evidence)  # what a Parquet file says of its types

    def read(self, wanted: Sequence[str], known: Evidence) -> pd.DataFrame:
        frame = self._typed(wanted, known)
        for key in self.keys.keys() & set(wanted) - set(frame.columns):
            is_gap = self.keys[key] in _NO_KEY or self.keys[key] in self.options.missing
            frame[key] = pd.Series(None if is_gap else self.keys[key], frame.index, "category")
        self.require_columns(frame.columns, wanted)
        return frame if list(frame.columns) == list(wanted) else frame[list(wanted)]

    def evidence(self) -> Evidence:
        with _reading(self.name):
            source = self._source([])
        if isinstance(source, Body):
            return gather_evidence(source, self._own_options(source.layout.names))
        return Evidence()

    def columns(self) -> list[str]:
        own = self._typed([], Evidence()).columns if self.header is None else self.header
        return list(dict.fromkeys([*own, *self.keys]))

    def require_columns(self, own: Sequence[str], wanted: Sequence[str]) -> None:
        found = {*own, *self.keys}
        if lacking := [name for name in wanted if name not in found]:
            raise QdslError(
                f"{self.name} lacks {listing(lacking)}, unlike other files",
                hint="give every file the columns that the model uses, or a pattern that leaves "
                "this one out",
            )

    def _own_options(self, names: Sequence[str]) -> Options:
        """`factors` may name a key, or a column that is not read from this file."""
        others = {*self.keys, *(self.header or ())} - set(names)
        factors = [name for name in self.options.factors or () if name not in others]
        return replace(self.options, factors=factors)

    def _typed(self, columns: Sequence[str], known: Evidence) -> pd.DataFrame:
        with _reading(self.name):
            source = self._source(columns)
            table = source.codes if isinstance(source, Coded) else source
            names = table.layout.names if isinstance(table, Body) else list(table.columns)
            return typed_table(source, self.name, self._own_options(names), known)

    def _source(self, columns: Sequence[str]) -> Source:
        if self.row_groups is not None:
            from pyarrow.parquet import ParquetFile

            own = set(self.header or ())
            with ParquetFile(self.path) as file:
                stored = [name for name in columns if name in own]
                table = file.read_row_groups(self.row_groups, stored, use_threads=False)
            return _as_stored(table)
        header_end, start, stop = self.stretch or (0, 0, -1)
        with self.path.open("rb") as stream:
            header = stream.read(header_end)
            stream.seek(start)
            return open_source(header + stream.read(stop - start), self.name, self.options)


def _as_stored(table: Any) -> pd.DataFrame:
    """With names as text, even those that pandas knew as numbers."""
    return from_arrow(table).reset_index(drop=True).rename(columns=str)


def find_parts(path: str | os.PathLike[str], options: Mapping[str, Any]) -> list[Part]:
    """In the order of the names. Only headers and Parquet's footers are read."""
    given, parts = Options(**options), list[Part]()
    for file, keys in find_files(os.path.expanduser(path)):
        whole = Part(file.absolute(), str(file), keys, given)
        with _reading(whole.name):
            with open_unpacked(file) as stream:
                head, is_packed = stream.read(_HEAD_BYTES), not isinstance(stream, BufferedReader)
            if not is_packed and (head.startswith(b"PAR1") or PARQUET.fullmatch(file.name)):
                given.allow_only(("na", "factors"), whole.name)
                parts += _row_groups(whole)
            elif is_text(head, whole.name) and not head.startswith(b"PK"):
                parts += with_warnings(_lines, whole, head, is_packed)[0]  # reading repeats them
            else:
                parts.append(whole)
    if not parts:
        raise QdslError(f"the files of {path} have no rows")
    doubtful = {key for part in parts for key, value in part.keys.items() if value == "NA"}
    for key in sorted(doubtful - set(given.factors or ())) if "NA" not in given.missing else ():
        warn(
            f"{path}: the folder `{key}=NA` is read as a category. Confirm with "
            f"{spelled('factors', key)}, or make it missing with {spelled('na', 'NA')}"
        )
    return parts


def _row_groups(whole: Part) -> list[Part]:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(whole.path) as file:
        schema = file.schema_arrow
        sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
    header = [str(name) for name in schema.empty_table().to_pandas().columns]
    footer = Evidence(
        singles={each.name for each in schema if each.type == "float32"},
        doubles={each.name for each in schema if each.type == "float64"},
    )
    runs, filled = [list[int]()], 0
    for group, n_rows in enumerate(sizes):
        if filled and filled + 8 * n_rows * len(header) > PART_BYTES:
            runs, filled = [*runs, []], 0
        runs[-1].append(group)
        filled += 8 * n_rows * len(header)
    parts = [replace(whole, row_groups=run, header=header, footer=footer) for run in runs]
    return parts[:1] + [
        replace(part, name=f"{whole.name} (after row {sum(sizes[: run[0]]):,})")
        for part, run in zip(parts[1:], runs[1:], strict=True)
    ]


def _lines(whole: Part, head: bytes, is_packed: bool) -> list[Part]:
    """A file of text: none if it has no rows, and several if it is large and can be cut."""
    is_wide = b"\0" in head  # UTF-16
    if len(head) == _HEAD_BYTES:
        if is_wide or b"\n" not in head:
            return [whole]
        head = head[: head.rindex(b"\n") + 1]
    text = as_utf8(head, whole.name, whole.options.encoding)
    if b"\n" not in text.strip():
        return [] if is_packed or len(head) == whole.path.stat().st_size else [whole]
    layout = find_layout(text, whole.name, whole.options)
    whole = replace(whole, header=layout.columns)
    size = whole.path.stat().st_size
    if is_packed or is_wide or size <= PART_BYTES:
        return [whole]
    with whole.path.open("rb") as stream:
        cuts = [sum(map(len, islice(stream, layout.header.last_line)))]
        while size - cuts[-1] > 1.25 * PART_BYTES:
            stream.seek(cuts[-1] + PART_BYTES)
            stream.readline()
            cuts.append(stream.tell() + _to_next_row(stream.readlines(_HEAD_BYTES), layout))
    cuts = [cut for cut in cuts if cut < size]
    names = [whole.name, *(f"{whole.name} (from byte {cut:,})" for cut in cuts[1:])]
    return [
        replace(whole, name=name, stretch=(cuts[0], start, stop))
        for name, start, stop in zip(names, cuts, [*cuts[1:], size], strict=True)
    ]


def _to_next_row(lines: list[bytes], layout: Layout) -> int:
    """The bytes before the first line that starts a row, and is not within a quoted cell.

    From such a line, the next rows all have the table's width and close their quotes. A wrong cut
    would show as an unclosed quote, which is refused.
    """
    texts, first = [line.decode("latin-1") for line in lines], 0
    while first < len(texts) and layout.sep != " ":
        if (wrong := _first_misfit(texts, first, layout)) is None:
            return sum(map(len, lines[:first]))
        first = wrong + 1
    return 0


def _first_misfit(lines: list[str], first: int, layout: Layout) -> int | None:
    """The line at which a row goes wrong, if one does before several quoted rows have passed."""
    rest, width = (lines[i] for i in range(first, len(lines))), len(layout.names)
    reader = csv.reader(rest, delimiter=layout.sep, skipinitialspace=True, strict=True)
    start, n_quoted = first, 0
    try:
        for row in reader:
            quotes = "".join(lines[start : first + reader.line_num]).count('"')
            if any(row) and (quotes % 2 or len(row) < width or any(row[width:])):
                return start
            start, n_quoted = first + reader.line_num, n_quoted + bool(quotes)
            if n_quoted == _QUOTED_ROWS:
                break
    except csv.Error as error:
        if start == first or "end of data" not in str(error):
            return start
    return None


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        hint = "install it with: pip install pyarrow"
        raise QdslError(
            f"reading {name} needs pyarrow, which is not installed", hint=hint
        ) from error
    except (OSError, ValueError, NotImplementedError) as error:
        hint = "the file may be damaged, or out of a worker's sight"
        raise QdslError(f"cannot read {name}: {error}", hint=hint) from error
