"""Names such as `HLA-A`, which a formula reads in pieces unless they stand in backticks."""

from __future__ import annotations

import re
from collections.abc import Container

from qdsl.errors import Span
from qdsl.ir.expressions import Column
from qdsl.ir.model import Model
from qdsl.ir.names import is_bare
from qdsl.ir.rewriting import found_in

_PIECE = re.compile(r"[\w.]+|\S")
_REACH, _MOST_PIECES = 80, 8  # characters and pieces on either side


def name_around(span: Span | None, names: Container[str]) -> str | None:
    """The longest name that needs backticks and stands without them, where `span` starts."""
    if span is None:
        return None
    text, start = span.text, span.start
    pieces = [m.span() for m in _PIECE.finditer(text, max(start - _REACH, 0), start + _REACH)]
    starts = [first for first, _ in pieces if first <= start][-_MOST_PIECES:]
    ends = [last for _, last in pieces if last <= start][-1:]  # `CD4+` fails on what follows it
    ends += [last for _, last in pieces if last > start][:_MOST_PIECES]
    found = [
        text[first:last]
        for first in starts
        for last in ends
        if text[first:last] in names and text[first - 1 : first] not in ("`", '"', "'")
    ]
    return max((name for name in found if not is_bare(name)), key=len, default=None)


def backtick_hint(span: Span | None, names: Container[str]) -> str | None:
    name = name_around(span, names)
    return name and f"the data have a column named {name}; write it in backticks, as `{name}`"


def doubt_split_names(model: Model, names: list[str]) -> list[str]:
    """`y ~ IGF2 + INS-IGF2` is a sound formula, and hardly the one that was meant."""
    if "".join(names).replace(".", "").isidentifier():
        return []
    known = set(names)
    split = (
        name
        for column in found_in((model.response, model.terms), Column)
        if (name := name_around(column.span, known)) and name != column.name
    )
    return [
        f"the data have a column named {name}, but the formula reads that text in pieces. For the "
        f"column, write it in backticks, as `{name}`; otherwise put spaces between the pieces"
        for name in dict.fromkeys(split)
    ]
