"""Matrix files. A large one with features in rows is parsed in pieces, into a temporary file."""

from __future__ import annotations

import io
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.features.matching import as_ids, refuse_repeats
from qdsl.features.matrices import Features, InMemory, as_run
from qdsl.features.orientation import oriented
from qdsl.features.preambles import Preamble
from qdsl.files.dispatch import is_text, open_source, read_content
from qdsl.files.options import Options
from qdsl.files.source import open_unpacked, read_bytes, unpacked
from qdsl.runtime.parallel import checkpoint

PIECE_BYTES = 1 << 25
_CELL = re.compile(rb'[^\t,;|"\r\n]+')
_MOST_TITLE_LINES, _WIDEST_TITLE = 1000, 3  # cells in a line above the header
_FEWEST_IDS = 3


def read_matrix(path: str, subjects: Sequence[str], id: str | None, options: Options) -> Features:
    def with_header(content: bytes) -> Options:
        is_open = options.skip is None and is_text(content, path)
        return replace(options, skip=_line_of_ids(content, subjects)) if is_open else options

    def table(content: bytes, name: str) -> pd.DataFrame:
        content = preamble.stripped(content)
        frame = read_content(content, name, with_header(content), [0, *filter(None, [id])])
        return preamble.without_annotations(frame)

    with open_unpacked(path) as stream:
        start = _piece(stream)
        if len(start) >= PIECE_BYTES and is_text(start, path) and b"\0" not in start[:1000]:
            preamble = Preamble.of(start, path)
            first = table(start, path)
            if set(subjects).intersection(as_ids(first.columns)):
                start = preamble.stripped(start)
                later = _later_pieces(stream, start, path, with_header(start))
                frames = chain([first], (table(*piece) for piece in later))
                return preamble.checked(_spilled(oriented(f, subjects, id, path) for f in frames))
    content, name = unpacked(read_bytes(path), path)
    preamble = Preamble.of(content, path)
    return preamble.checked(oriented(table(content, name), subjects, id, path))


def _line_of_ids(content: bytes, subjects: Sequence[str]) -> int | None:
    """The header, if it lists subjects: ids such as `1001` would pass for a row of data."""
    known, widest = {text.encode() for text in subjects}, 0
    for number, line in enumerate(islice(io.BytesIO(content), _MOST_TITLE_LINES)):
        cells = _CELL.findall(line)
        if len(cells) > 2 * widest and len(known.intersection(cells)) >= _FEWEST_IDS:
            return number
        widest = max(widest, len(cells))
        if widest > _WIDEST_TITLE:
            break
    return None


def _piece(stream: IO[bytes]) -> bytes:
    return stream.read(PIECE_BYTES) + stream.readline(PIECE_BYTES)


def _later_pieces(
    stream: IO[bytes], start: bytes, path: str, options: Options
) -> Iterator[tuple[bytes, str]]:
    """Each under the file's own header, with a name that says where it lies."""
    body: Any = open_source(start, path, options)
    head = b"".join(islice(io.BytesIO(start), body.layout.header.last_line))
    line = start.count(b"\n")
    while piece := _piece(stream):
        checkpoint()
        if Preamble.has_rows(piece):
            yield head + piece, f"{path} (past line {line:,})"
        line += piece.count(b"\n")


def _spilled(pieces: Iterator[Features]) -> Features:
    first, names = next(pieces), list[str]()
    matrix = _Spilled(len(first.subjects))
    for piece in chain([first], pieces):
        if piece.subjects != first.subjects:
            odd = sorted(set(piece.subjects) ^ set(first.subjects))[0]
            raise QdslError(
                f"the column `{odd}` holds numbers for some features and text for others"
            )
        refuse_repeats(piece.names, "names of features", "make them unique, or keep one of each")
        matrix.append(piece.matrix.read(np.arange(len(piece.names))))
        names += piece.names
    return Features(matrix, first.subjects, names)


class _Spilled:
    """Features by subjects in a temporary file, which goes when this does."""

    def __init__(self, n_subjects: int) -> None:
        self._file, self._shape = tempfile.TemporaryFile(), (0, n_subjects)  # noqa: SIM115

    def __del__(self) -> None:
        self._file.close()

    def append(self, values: Floats) -> None:
        try:
            self._file.write(np.ascontiguousarray(values, float).data)
            self._file.flush()
        except OSError as error:
            raise QdslError(
                f"cannot keep the features in {tempfile.gettempdir()}: {error.strerror}",
                hint="they need 8 bytes each; set TMPDIR to a folder with room",
            ) from error
        self._shape = (self._shape[0] + len(values), self._shape[1])

    def read(self, features: Ints) -> Floats:
        return np.array(np.memmap(self._file, float, "r", shape=self._shape)[as_run(features)])

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker on another machine cannot open the file.
        return InMemory, (self.read(np.arange(self._shape[0])).T,)
