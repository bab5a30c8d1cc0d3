"""Where the table is in a text file: its separator, its header and its width."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice, pairwise
from typing import NamedTuple

from qdsl.errors import QdslError, warn
from qdsl.files.cells import COMMA, MISSING, POINT, is_number, is_word, trimmed, unmarked
from qdsl.files.options import Options, spelled

ONE_COLUMN = "\x1f"  # a separator that text does not hold
_SEPARATORS = "\t;|, "  # the first wins a tie: commas and spaces also occur within cells
_SAMPLE_LINES, _FEWEST_LINES, _SAMPLE_BYTES = 300, 12, 200_000
_CONTENT = re.compile(rb'[^\s,;|"]')
_MANY_ROWS = 10


class Record(NamedTuple):
    line: int  # where it starts, counting from 1
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def reach(self) -> int:
        """The number of cells, not counting empty ones at the end."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


@dataclass(frozen=True)
class Layout:
    sep: str
    header: Record
    names: list[str]  # one per column, empty where the header has none
    sample: list[Record]  # the first rows of data
    text: bytes  # the lines of the sample

    @property
    def columns(self) -> list[str]:
        """The table's names as the first rows show them, without row names and empty columns."""
        filled = {i for row in self.sample for i, c in enumerate(row.cells) if c not in MISSING}
        kept = [i for i, name in enumerate(self.names) if name or i in filled]
        return [self.names[i] or f"V{i + 1}" for i in kept if self.names[i] or i != kept[0]]

    @cached_property
    def marked_text(self) -> set[int] | None:
        """The columns that the writer marked as text, by quoting them and not its numbers.

        None if it quoted every number, which says nothing.
        """
        if b'"' not in self.text:
            return set()
        masked = re.sub(rb'"(?:[^"]|"")*+"', b"Q", self.text)
        rows = (row.cells for row in records(io.BytesIO(masked), self.sep))
        columns = [set(cells) for cells in zip(*rows, strict=False)]
        bare = [any(map(is_number, cells)) for cells in columns]
        marked = {i for i, cells in enumerate(columns) if "Q" in cells and not bare[i]}
        return marked if any(bare) else None


def records(lines: Iterable[bytes], sep: str, start: int = 0) -> Iterator[Record]:
    """The rows that are not blank, with trimmed cells. `start` lines come before `lines`."""
    csv.field_size_limit(2**31 - 1)
    texts = (line.decode() for line in lines)
    if sep == " ":
        texts = (text.replace("\t", " ").strip() + "\n" for text in texts)
    reader = csv.reader(texts, delimiter=sep, skipinitialspace=True)
    previous = start
    for row in reader:
        cells = [trimmed(cell) for cell in row]
        if any(cells):
            yield Record(previous + 1, start + reader.line_num, cells)
        previous = start + reader.line_num


def find_layout(content: bytes, name: str, options: Options) -> Layout:
    start, sep = options.skip or 0, options.sep
    lines = _head(content, start)
    if lines and (declared := re.fullmatch(rb'"?sep=([^\w"])"? *\n', lines[0])):  # Excel's hint
        start, lines, sep = start + 1, lines[1:], sep or declared[1].decode()
    sep = sep or _find_separator(lines)
    rows = list(records(lines, sep, start))
    if not rows:
        below = f" below line {options.skip}" if options.skip else ""
        raise QdslError(f"{name} is empty{below}")

    position = 0 if options.skip is not None else _find_header(rows, name)
    header, sample = rows[position], rows[position + 1 :]
    if not sample:
        raise QdslError(f"{name} has a header on line {header.line} and no rows below it")
    names = header.cells[: header.reach]
    if _has_row_names(names, sample, lines[sample[0].line - start - 1], sep):
        names = ["", *names]
    else:
        reach = max(row.reach for row in sample)
        names = header.cells[: max(header.reach, reach)]
    if options.skip is None:
        _doubt_header(header, sample, name, quoted=b'"' in lines[header.line - start - 1])
    text = b"".join(lines[header.last_line - start :])
    return Layout(sep, header, list(map(unmarked, names)), sample, text)


def _head(content: bytes, start: int) -> list[bytes]:
    lines: list[bytes] = []
    size = count = 0
    for line in islice(io.BytesIO(content), start, None):
        lines.append(line)
        if _CONTENT.search(line):
            size, count = size + len(line), count + 1
            if count >= (_FEWEST_LINES if size > _SAMPLE_BYTES else _SAMPLE_LINES):
                break
    return lines


def _usual_width(rows: Sequence[Record]) -> int:
    """The commonest number of cells, once past any lines of a single cell."""
    counts = Counter(len(row.cells) for row in dropwhile(lambda row: len(row.cells) == 1, rows))
    return max(counts, key=lambda width: (counts[width], width), default=1)


def _find_separator(lines: list[bytes]) -> str:
    """The separator that gives the most rows one width."""
    text = b"".join(lines)
    best, most = ONE_COLUMN, 0
    for sep in _SEPARATORS:
        if sep.encode() not in text or (sep == " " and best == "\t"):
            continue
        rows = list(records(lines, sep))
        width = _usual_width(rows)
        fitting = [row for row in rows if len(row.cells) == width]
        if width == 1 or not _separates(sep, rows, fitting, text):
            continue
        short_header = len(rows[0].cells) == width - 1
        # In lines, since another separator makes rows of the lines within a quoted cell.
        covered = sum(row.last_line - row.line + 1 for row in fitting)
        score = 2 * covered + (short_header and width > 2)
        if score > most:
            best, most = sep, score
    if best == ONE_COLUMN:  # a header that splits, over ragged rows, is reported as ragged
        for sep in "\t;,":
            if any(len(row.cells) > 1 for row in islice(records(lines, sep), 1)):
                return sep
    return best


def _separates(sep: str, rows: list[Record], fitting: list[Record], text: bytes) -> bool:
    """False where `sep` more likely belongs to the cells."""
    if sep == " ":
        cells = [cell for row in fitting[-_FEWEST_LINES:] for cell in row.cells]
        quoted = b'" "' in text
        padding = any(cell[-1:] in (",", ";", "|") for cell in cells)
        return quoted or (any(map(is_number, cells)) and not padding)
    if sep == "," and len(rows[0].cells) == 1 and b'",' not in text:
        return not all(is_number(",".join(row.cells)) for row in fitting)
    return True


def _find_header(rows: list[Record], name: str) -> int:
    """The position of the first row that is not a title or a note."""
    width = _usual_width(rows)
    reach = max((row.reach for row in rows if len(row.cells) == width), default=1)
    position = next(
        (i for i in range(len(rows) - 1) if not _is_title(rows[i], rows[i + 1 : i + 4], reach)), 0
    )
    header = rows[position]
    doubtful = [row for row in rows[:position] if row.filled > 1 and row.cells[0][:1] != "#"]
    if doubtful and any(map(is_number, header.cells)):
        raise QdslError(
            f"{name}:{header.line}: this row has {header.filled} values, but line "
            f"{doubtful[-1].line} names {doubtful[-1].filled} columns",
            hint=f"mend the header, or if it is this row, say {spelled('skip', header.line - 1)}",
        )
    if doubtful:
        warn(
            f"{name}: line {header.line} is read as the header, and the lines above it as a title. "
            f"Confirm with {spelled('skip', header.line - 1)}"
        )
    return position


def _is_title(row: Record, below: list[Record], reach: int) -> bool:
    header_follows = _heads(below[0], below[1:])
    if header_follows and (row.cells[0][:1] == "#" or below[0].line > row.last_line + 1):
        return True
    if row.filled == 1 and reach > 1:
        # Two columns may have one name between them, when the first holds row names.
        one_name = reach == 2 and (not row.cells[0] or len(row.cells) == 1)
        return header_follows or not (one_name and below[0].filled > 1)
    if header_follows and row.filled < below[0].filled - 1:
        return True
    return 2 * row.filled < reach and len(row.cells) < reach - 1


def _heads(row: Record, below: Sequence[Record]) -> bool:
    """Whether `row` is all words, with some of them over numbers."""
    if not below or any(map(is_number, row.cells)):
        return False
    columns = zip(row.cells, *(other.cells for other in below), strict=False)
    return any(
        is_word(top) and any(map(is_number, rest)) and not any(map(is_word, rest))
        for top, *rest in columns
    )


def _has_row_names(names: list[str], sample: list[Record], first_line: bytes, sep: str) -> bool:
    """Whether this is the header of R's write.table, which has no cell over the row names."""
    wider = [row for row in sample if len(row.cells) == len(names) + 1]
    if 2 * len(wider) <= len(sample) or not names[0] or not any(row.cells[-1] for row in wider):
        return False
    labels = [row.cells[0] for row in wider]
    if len(set(labels)) < len(labels):
        return False
    if first_line.startswith(b'"') or all(map(is_word, labels)):
        return True
    if len(labels) < 2 or not all(re.fullmatch(r"[1-9][0-9]{0,9}", label) for label in labels):
        return False
    # Row numbers, of which a subset leaves some out and a sorted table changes the order.
    numbers = list(map(int, labels))
    signs = [numbers == sorted(numbers), len(numbers) >= _MANY_ROWS, sep in "\t "]
    return numbers == list(range(1, len(numbers) + 1)) or sum(signs) >= 2


def _doubt_header(header: Record, sample: list[Record], name: str, quoted: bool) -> None:
    numeric = [is_number(cell) for cell in header.cells]
    if any(numeric) and not quoted and numeric == [is_number(cell) for cell in sample[0].cells]:
        values = [
            float((POINT if POINT.reads(cell) else COMMA).plain(cell))
            for cell in header.cells
            if is_number(cell)
        ]
        # Numbers that name columns (years, wavelengths, probes) come in order.
        if len(values) < 3 or any(left >= right for left, right in pairwise(values)):
            warn(
                f"{name}: line {header.line} is read as the header, but looks like data. Add a "
                f"line of column names, or confirm with {spelled('skip', header.line - 1)}"
            )
    elif sample[0].filled > 1 and _heads(sample[0], sample[1:4]):
        words_over_numbers = sum(
            is_word(top) and is_number(under)
            for top, under in zip(sample[0].cells, sample[1].cells, strict=False)
        )
        if words_over_numbers > 1:
            warn(
                f"{name}: line {sample[0].line} is read as data, but looks like a header. If it "
                f"is the header, say {spelled('skip', sample[0].line - 1)}; if units, remove it"
            )
