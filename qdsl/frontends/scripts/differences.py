"""Where a script gives another answer than R on purpose, it says so."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from unicodedata import normalize

from qdsl.errors import Span, warn

_statement: ContextVar[Span | None] = ContextVar("qdsl_statement", default=None)


@contextmanager
def at_statement(span: Span | None) -> Iterator[None]:
    token = _statement.set(span)
    try:
        yield
    finally:
        _statement.reset(token)


def unlike_r(what: str) -> None:
    span = _statement.get()
    warn(f"{f'{span.file}:{span.line}: ' if span and span.file else ''}unlike in R, {what}")


def doubt_order(texts: Iterable[object], name: str) -> None:
    """R sorts text by the locale, which as a rule looks past case and accents."""
    words = sorted({text for text in texts if isinstance(text, str)})
    for first, second in pairwise(words):
        if _collated(first) > _collated(second):
            unlike_r(
                f"{name} is sorted by character code, so `{first}` comes before `{second}`. For "
                "another order, write `factor(x, levels = ...)`"
            )
            return


def _collated(text: str) -> tuple[str, str]:
    letters = (each for each in normalize("NFD", text) if not "\u0300" <= each <= "\u036f")
    return "".join(letters).casefold(), text.swapcase()
