"""What scripts and configs share: errors placed in the file, and work that outlives a failure."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.errors import QdslError, Span
from qdsl.results.fit import Fit


class RunError(QdslError):
    """Part of a script or a config failed. `fits` holds the models that finished."""

    def __init__(self, errors: Sequence[QdslError], fits: dict[str, Fit], outcome: str) -> None:
        super().__init__("\n\n".join([*map(str, errors), outcome]))
        self.errors, self.fits, self._outcome = list(errors), fits, outcome

    def __reduce__(self) -> tuple[Any, ...]:
        return RunError, (self.errors, self.fits, self._outcome)


def placed(error: Exception, span: Span | None, prefix: str = "") -> QdslError:
    """`error`, pointing into the file: at its own token if that is found, or else at `span`."""
    if not isinstance(error, QdslError):
        placed_error = QdslError(f"{prefix}{type(error).__name__}: {error}", span)
        placed_error.__cause__ = error
        return placed_error
    own = error.span
    if own and own.file:
        span = own
    elif own and span and (start := span.text.find(own.text, span.start, span.end)) >= 0:
        span = Span(span.text, start + own.start, start + own.end, span.file)
    return QdslError(prefix + error.message, span, error.hint)


@contextmanager
def placing(span: Span | None, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except QdslError as error:
        raise placed(error, span, prefix) from None


def beside(file: Path, name: str) -> Path:
    """A path as written in `file`, which it is relative to."""
    if not name or "\0" in name:
        raise QdslError(f"{name!r} is not a path")
    if re.match(r"[A-Za-z][\w+.-]+://", name):
        raise QdslError(f"{name} is not a local file", hint="give a path on this machine")
    return file.parent / os.path.expanduser(name)


def as_text(result: object) -> str:
    if isinstance(result, pd.DataFrame):
        return result.to_string(
            max_rows=200, min_rows=20, line_width=100, show_dimensions="truncate"
        )
    return " ".join(map(str, result)) if isinstance(result, list) else str(result)
