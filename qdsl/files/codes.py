"""Columns of codes that look like numbers, in which `250.1` is not `250.10` and `01` is not `1`."""

from __future__ import annotations

import re
from collections.abc import Collection

import pandas as pd

from qdsl.files.body import Body
from qdsl.files.cells import as_written, is_number
from qdsl.files.value_labels import ByColumn

_DIGITS = r"[0-9]{1,15}(?:\.[0-9]{1,9})?"
_LEADING_ZERO = re.compile(r"0[0-9]")
_SAMPLE_COLUMNS = 500
_MOST_SPELLINGS = 10_000


def find_codes(
    frame: pd.DataFrame, body: Body, known: Collection[str]
) -> tuple[dict[int, pd.Series], ByColumn]:
    """The numeric columns that must stay text, since two of their codes are one number.

    Those named in `known` have such codes in other files. Other columns of codes stay numbers, and
    their spellings are returned as value labels. They tell `250.10` from `250.1` when these are new
    rows for a model that knows both.
    """
    texts, spellings, names = {}, {}, body.layout.names
    wanted = {*suspects(body), *(position for position, name in enumerate(names) if name in known)}
    for position, cells in body.cells([p for p in wanted if frame[p].dtype.kind in "fi"]).items():
        numbers = frame[position]
        written = as_written(cells, ()).where(numbers.notna())
        first = written.dropna().drop_duplicates()
        if not first.astype(object).str.fullmatch(_DIGITS).all():
            continue
        by_number = dict(zip(numbers[first.index].tolist(), first.tolist(), strict=True))
        if len(by_number) < len(first) or names[position] in known:
            texts[position] = written
            continue
        padded = {n: text for n, text in by_number.items() if text != f"{n:.15g}"}
        if 0 < len(padded) <= _MOST_SPELLINGS:
            spellings[names[position]] = padded
    return texts, spellings


def collide(cells: Collection[str]) -> bool:
    """Whether all these different cells are codes, and two of them are one number."""
    are_codes = all(re.fullmatch(_DIGITS, cell) for cell in cells)
    return are_codes and len(set(map(float, cells))) < len(cells)


def suspects(body: Body) -> list[int]:
    """Columns whose first rows have leading zeros, or numbers that the writer marked as text."""
    layout = body.layout
    rows = (row.cells[:_SAMPLE_COLUMNS] for row in layout.sample)
    columns = zip(*rows, strict=False)

    def is_suspect(position: int, cells: tuple[str, ...]) -> bool:
        if any(map(_LEADING_ZERO.match, cells)):
            return True
        if layout.marked_text is not None:
            return position in layout.marked_text
        decimals = {cell.partition(".")[2] for cell in cells if is_number(cell)}
        padded = any(len(each) > 1 and each.endswith("0") for each in decimals)
        return padded and len(set(map(len, decimals))) > 1

    named = zip(layout.names, columns, strict=False)
    return [i for i, (name, cells) in enumerate(named) if name and is_suspect(i, cells)]
