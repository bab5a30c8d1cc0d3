"""Refusing a design that cannot fit, before its memory is taken."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.errors import QdslError, Span
from qdsl.ir.limits import MAX_COLUMNS
from qdsl.runtime.memory import require_numbers, too_large

_MOST_HIGHER_TERMS, _MOST_NONCROSSING = 500_000, 2_000
_TERM_BYTES = 1500  # of an interaction's objects and names
_HINT = "use fewer rows, columns or interactions, or factors with fewer levels"


def require_room(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise QdslError(
            f"the design would have more than {MAX_COLUMNS:,} columns, the most a model may have",
            hint=_HINT,
        )
    require_numbers(n_rows * n_columns, _design(n_rows, n_columns), _HINT)


def require_room_for_terms(count: int, order: int, span: Span | None) -> None:
    """Interactions of up to `order` variables take time and memory before they have any column."""
    if order > 3 and count > _MOST_HIGHER_TERMS:
        raise QdslError(
            f"this expands to more than {_MOST_HIGHER_TERMS:,} terms, the most for interactions of "
            "four or more variables",
            span,
            "use fewer columns or a lower order of interaction",
        )
    require_numbers(count * _TERM_BYTES // 8, f"expanding {count:,} interactions", _HINT)


def require_few_coupled_levels(count: int, span: Span | None) -> None:
    """The time of `noncrossing` grows with the square of the levels."""
    if count > _MOST_NONCROSSING:
        message = f"`noncrossing` takes at most {_MOST_NONCROSSING:,} levels, not {count:,}"
        raise QdslError(message, span, "use a coarser grid, or `rearrange` the predictions")


def allocate(n_rows: int, n_columns: int) -> Floats:
    """An uninitialised row-major matrix."""
    require_room(n_rows, n_columns)
    try:
        return np.empty((n_rows, n_columns))
    except MemoryError:
        raise too_large(n_rows * n_columns, _design(n_rows, n_columns), _HINT) from None


def _design(n_rows: int, n_columns: int) -> str:
    return f"a design of {n_rows:,} rows by {n_columns:,} columns"
