"""What qdsl raises and warns, and how an error points at its cause."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

_CONTEXT = 50  # characters shown either side of the marked token


@dataclass(frozen=True)
class Span:
    """The characters `text[start:end]` of a formula, or of the script named by `file`."""

    text: str
    start: int
    end: int
    file: str | None = None

    @property
    def line(self) -> int:
        return self.text.count("\n", 0, self.start) + 1

    def marked(self) -> str:
        """The span's line, cut to fit a screen, with carets under the span."""
        line_start = self.text.rfind("\n", 0, self.start) + 1
        line_end = self.text.find("\n", self.start)
        if line_end < 0:
            line_end = len(self.text)
        end = min(self.end, line_end, self.start + _CONTEXT)
        left, right = max(line_start, self.start - _CONTEXT), min(line_end, end + _CONTEXT)
        before = ("..." if left > line_start else "") + self.text[left : self.start]
        after = self.text[self.start : right] + ("..." if right < line_end else "")
        shown = "".join(c if c.isprintable() else " " for c in before + after).rstrip()
        return f"  {shown}\n  {' ' * len(before)}{'^' * max(1, end - self.start)}"


class QdslError(Exception):
    """A mistake in a formula, a file or the data: what is wrong, where, and how to mend it."""

    def __init__(self, message: str, span: Span | None = None, hint: str | None = None) -> None:
        super().__init__(message, span, hint)
        self.message, self.span, self.hint = message, span, hint

    def __str__(self) -> str:
        span = self.span
        where = f"{span.file}:{span.line}: " if span and span.file else ""
        parts = [where + self.message, span.marked() if span else None, self.hint]
        return "\n".join(part for part in parts if part)


class QdslWarning(UserWarning):
    """Something about the data or the fit that changes how a result should be read."""


def warn(message: str) -> None:
    """Warn, attributing the warning to the first caller outside qdsl."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QdslWarning, stacklevel=level)


def did_you_mean(word: str, known: Iterable[str]) -> str | None:
    """A hint naming the known word nearest to `word`, if any is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f"did you mean `{by_folded[nearest[0]]}`?" if nearest else None


def listing(names: Sequence[object], most: int = 6) -> str:
    """Names in backticks for a message, cut short after `most`."""
    shown = ", ".join(f"`{name}`" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
