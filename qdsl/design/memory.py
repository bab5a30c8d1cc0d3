"""Refusing a design that cannot fit, before its memory is taken."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_COLUMNS
from qdsl.runtime.memory import require_numbers, too_large

_HINT = "use fewer rows, columns or interactions, or factors with fewer levels"


def require_room(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise QdslError(
            f"the design would have more than {MAX_COLUMNS:,} columns, the most a model may have",
            hint=_HINT,
        )
    require_numbers(n_rows * n_columns, _design(n_rows, n_columns), _HINT)


def allocate(n_rows: int, n_columns: int) -> Floats:
    """An uninitialised row-major matrix."""
    require_room(n_rows, n_columns)
    try:
        return np.empty((n_rows, n_columns))
    except MemoryError:
        raise too_large(n_rows * n_columns, _design(n_rows, n_columns), _HINT) from None


def _design(n_rows: int, n_columns: int) -> str:
    return f"a design of {n_rows:,} rows by {n_columns:,} columns"
