"""Warnings about columns that a model can read, but perhaps not as they were meant."""

from __future__ import annotations

import re
from unicodedata import normalize

import numpy as np

from qdsl.design.levels import meaning
from qdsl.design.table import Table
from qdsl.errors import listing
from qdsl.files.options import spelled
from qdsl.ir.expressions import Column
from qdsl.ir.printing import show

_LONGEST_SCALE = 11  # points, as from 0 to 10


def spelling_warnings(name: str, levels: list[str]) -> list[str]:
    if (joined := "".join(levels)).isdigit() and joined.isascii():
        return []
    first: dict[str, str] = {}
    for level in levels:
        if (other := first.setdefault(_plainest(level), level)) != level:
            return [
                f"`{name}` has the levels `{other}` and `{level}`, which differ only in case, "
                "spacing or typing. If they are one level, spell them alike"
            ]
    return []


def _plainest(level: str) -> str:
    """Without case, full-width forms, invisible characters, or a mark that trails a word."""
    text = normalize("NFKC", level).casefold().replace("’", "'")
    text = " ".join(re.sub(r"[\u00ad\u200b-\u200f\ufeff]", "", text).split())
    return re.sub(r"(?<=[^\W\d])[.,;:]+$", "", re.sub(r"[\u2010-\u2015\u2212]", "-", text))


def code_warnings(table: Table) -> list[str]:
    """A number that has a label, as in `9999 = Refused`, is rarely a measurement."""
    found = {name: pairs for name in table.codes_as_numbers if (pairs := _labels(table, name))}
    if not found:
        return []
    (name, pairs), *others = found.items()
    shown = listing([f"{code} = {label}" for code, label in pairs.items()])
    levels = table.labelled(Column(name)).labels
    bare = [level for level in levels if level not in pairs]
    term = show(Column(name))
    ways = [f"For categories write factor({term})", f"to keep the numbers, write I({term})"]
    if len(bare) > len(pairs):
        option = spelled("na", list(pairs.values())[-1])
        ways.insert(1, f"to make a code missing, read the file with {option}")
    elif bare:
        shown += f", and none for {listing(bare)}"
    also = f". Likewise {listing([other for other, _ in others])}" if others else ""
    return [f"`{name}` is read as a number, but has the labels {shown}. {'; '.join(ways)}{also}"]


def _labels(table: Table, name: str) -> dict[str, str]:
    """The labelled codes in the rows used, unless they only anchor a rating scale."""
    values = table.labelled(Column(name))
    if not values.book:
        return {}
    used = np.flatnonzero(values.counts())
    codes, numbers = [values.labels[i] for i in used], values.numbers[used]
    pairs = {
        code: label
        for code, label in zip(codes, values.book.label_for(codes), strict=True)
        if label is not None and meaning(label) != meaning(code)
    }
    is_scale = len(codes) <= _LONGEST_SCALE and (np.diff(numbers) == 1).all()
    anchors = codes[:1] + codes[-1:] + (codes[len(codes) // 2 :][:1] if len(codes) > 4 else [])
    is_anchored = {*codes[:1], *codes[-1:]} <= pairs.keys() <= set(anchors)
    return {} if is_scale and is_anchored else pairs
