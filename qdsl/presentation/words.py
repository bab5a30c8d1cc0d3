"""Names, numbers and ranges of levels as short text."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

import numpy as np

from qdsl.arrays import Bools, Floats

_MOST_RANGES = 3
STARS = "* p < 0.05, ** p < 0.01, *** p < 0.001."


def printable(text: str) -> str:
    """With control characters written as escapes, so that a name cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def width(text: str) -> int:
    """In the columns of a terminal."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def shorten(text: str, room: int) -> str:
    """Cut in the middle: similar names differ at the end, and formulas end in their options."""
    text, kept = printable(text), room - 3
    short = text
    while width(short) > room and kept > 1:
        short = text[: kept - kept // 2] + "..." + text[-(kept // 2) :]
        kept -= 1
    return short


def number(value: float, digits: int = 4) -> str:
    if np.isnan(value):
        return "n/a"
    if 10**digits - 0.5 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def stars_of(p_value: float) -> str:
    return "*" * sum(bool(p_value < limit) for limit in (0.05, 0.01, 0.001))


def p_text(p_value: float) -> str:
    return "<0.0001" if p_value < 1e-4 else "n/a" if np.isnan(p_value) else f"{p_value:.4f}"


def level(tau: float) -> str:
    return f"{tau:.4g}" if tau < 0.999 else f"{tau:.8g}"


def about_model(name: str, message: str) -> str:
    return f"model `{name}`: {message}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def some_of(names: Sequence[str], most: int, room: int = 24) -> str:
    shown = ", ".join(shorten(name, room) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def runs(flags: Bools) -> list[tuple[int, int]]:
    """The first and last place of each stretch of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [(first, end - 1) for first, end in zip(edges[::2], edges[1::2], strict=True)]


def ranges(taus: Floats, stretches: list[tuple[int, int]]) -> str:
    parts = [level(taus[a]) + (f"-{level(taus[b])}" if b > a else "") for a, b in stretches]
    if len(parts) > _MOST_RANGES:
        return f"parts of {level(taus[stretches[0][0]])}-{level(taus[stretches[-1][1]])}"
    return ", ".join(parts)
