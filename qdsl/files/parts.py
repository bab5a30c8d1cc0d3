"""The files of a folder or a pattern, cut into parts that each fit in memory."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from qdsl.errors import QdslError, listing
from qdsl.files.columns import Source, typed_table
from qdsl.files.dispatch import open_source
from qdsl.files.layout import find_layout
from qdsl.files.options import Options
from qdsl.files.text import as_utf8

PART_BYTES = 64 << 20  # of text, or of Parquet values once unpacked
_HEAD_BYTES = 1 << 20
_PARQUET = re.compile(r".*\.(parquet|parq|pq)", re.IGNORECASE)
_TEXT = re.compile(r".*\.(csv|tsv|tab)(\.gz|\.bz2|\.xz|\.zip)?", re.IGNORECASE)
_PACKED_OR_WIDE = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\3\4", b"\xff\xfe", b"\xfe\xff", b"\0\0")
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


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

    def read(self, expected: Sequence[str], wanted: Sequence[str]) -> pd.DataFrame:
        """The `wanted` columns, given that the first file has the `expected` ones."""
        with _reading(self.name):
            frame = self._content([name for name in wanted if name not in self.keys])
        if self.header is None:
            self.require_columns(list(frame.columns), expected)
        for key in self.keys.keys() & set(wanted):
            value = None if self.keys[key] == _NO_KEY else self.keys[key]
            frame[key] = pd.Series(value, frame.index, dtype="category")
        return frame if list(frame.columns) == list(wanted) else frame[list(wanted)]

    def columns(self) -> list[str]:
        with _reading(self.name):
            own = self._content([]).columns if self.header is None else self.header
        return list(dict.fromkeys([*own, *self.keys]))

    def require_columns(self, own: Sequence[str], expected: Sequence[str]) -> None:
        found = dict.fromkeys([*own, *self.keys])
        lacking = [name for name in expected if name not in found]
        extra = list(found.keys() - set(expected))
        if lacking or extra:
            faults = [f"lacks {listing(lacking)}"] * bool(lacking)
            faults += [f"also has {listing(sorted(extra))}"] * bool(extra)
            raise QdslError(
                f"{self.name} {' and '.join(faults)}, unlike the first file",
                hint="give every file the same columns, or a pattern that leaves this one out",
            )

    def _content(self, columns: list[str]) -> pd.DataFrame:
        return typed_table(self._source(columns), self.name, self.options)

    def _source(self, columns: list[str]) -> Source:
        if self.row_groups is not None:
            from pyarrow.parquet import ParquetFile

            with ParquetFile(self.path) as file:
                table = file.read_row_groups(self.row_groups, columns, use_threads=False)
            return table.to_pandas(use_threads=False).reset_index(drop=True)
        header_end, start, stop = self.stretch or (0, 0, -1)
        with self.path.open("rb") as stream:
            header = stream.read(header_end)
            stream.seek(start)
            return open_source(header + stream.read(stop - start), self.name, self.options)


def names_several(path: object) -> bool:
    """Whether this is the path of a folder, or a pattern that is not itself a file's name."""
    if not isinstance(path, str | os.PathLike) or "://" in (name := os.path.expanduser(path)):
        return False
    return os.path.isdir(name) or (not os.path.exists(name) and bool(re.search(r"[*?]", name)))


def find_parts(path: str | os.PathLike[str], options: Mapping[str, Any]) -> list[Part]:
    """In the order of the names. Only headers and Parquet's footers are read."""
    given, parts = Options(**options), list[Part]()
    for file, keys in _files(os.path.expanduser(path)):
        whole = Part(file.absolute(), str(file), keys, given)
        with _reading(whole.name), file.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
            if head.startswith(b"PAR1") or _PARQUET.fullmatch(file.name):
                given.allow_only((), whole.name)
                parts += _row_groups(whole)
            elif b"\n" not in head.strip().replace(b"\r", b"\n") and _is_plain(head):
                continue  # no rows
            elif _is_plain(head) and file.stat().st_size > PART_BYTES and b"\n" in head:
                parts += _stretches(whole, head[: head.rindex(b"\n") + 1])
            else:
                parts.append(whole)
    if not parts:
        raise QdslError(f"the files of {path} have no rows")
    return parts


def _is_plain(head: bytes) -> bool:
    return not head.startswith(_PACKED_OR_WIDE) and b"\0" not in head


def _files(name: str) -> Iterator[tuple[Path, dict[str, str]]]:
    """Names that start with `_` or `.` are those of bookkeeping, such as Spark's `_SUCCESS`."""
    is_folder = os.path.isdir(name)
    root = Path(name if is_folder else os.path.dirname(re.split(r"[*?]", name)[0]))
    pattern = "**/*" if is_folder else os.path.relpath(name, root)
    found = [Path(each) for each in glob.glob(pattern, root_dir=root, recursive=True)]
    found = [file for file in found if (root / file).is_file() and not file.name.startswith("_")]
    if is_folder:
        found = [file for file in found if not any(part.startswith("_") for part in file.parts)]
        kinds = [[f for f in found if kind.fullmatch(f.name)] for kind in (_PARQUET, _TEXT)]
        if all(kinds):
            hint = f'name one kind, as in "{root / "*.parquet"}"'
            raise QdslError(f"{name} holds both Parquet and CSV files", hint=hint)
        found = kinds[0] or kinds[1]
    if not found:
        message = f"{name} holds no Parquet or CSV file" if is_folder else f"no file matches {name}"
        raise QdslError(message, hint='other names need a pattern, such as "parts/*.txt"')
    for file in sorted(found, key=_naturally):
        pairs = (folder.split("=", 1) for folder in file.parts[:-1] if "=" in folder)
        yield root / file, {unquote(key): unquote(value) for key, value in pairs}


def _naturally(file: Path) -> list[str]:
    """`part.2` before `part.10`."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in file.parts]


def _row_groups(whole: Part) -> list[Part]:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(whole.path) as file:
        header = list(file.schema_arrow.empty_table().to_pandas().columns)
        sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
    runs, filled = [list[int]()], 0
    for group, n_rows in enumerate(sizes):
        if filled and filled + 8 * n_rows * len(header) > PART_BYTES:
            runs, filled = [*runs, []], 0
        runs[-1].append(group)
        filled += 8 * n_rows * len(header)
    parts = [replace(whole, row_groups=run, header=header) for run in runs]
    return parts[:1] + [
        replace(part, name=f"{whole.name} (after row {sum(sizes[: run[0]]):,})")
        for part, run in zip(parts[1:], runs[1:], strict=True)
    ]


def _stretches(whole: Part, head: bytes) -> list[Part]:
    """Cut at line ends. A cut inside a quoted cell shows as an unclosed quote, which is refused."""
    text = as_utf8(head, whole.name, whole.options.encoding)
    header = find_layout(text, whole.name, whole.options).header
    size = whole.path.stat().st_size
    with whole.path.open("rb") as stream:
        cuts = [sum(map(len, islice(stream, header.last_line)))]
        while size - cuts[-1] > 1.25 * PART_BYTES:
            stream.seek(cuts[-1] + PART_BYTES)
            stream.readline()
            cuts.append(stream.tell())
    names = [whole.name, *(f"{whole.name} (from byte {cut:,})" for cut in cuts[1:])]
    return [
        replace(whole, name=name, stretch=(cuts[0], start, stop))
        for name, start, stop in zip(names, cuts, [*cuts[1:], size], strict=True)
    ]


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
