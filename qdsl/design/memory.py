"""Refusing a design that cannot fit, before its memory is taken."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_COLUMNS

_ALWAYS_FITS = 1 << 28  # bytes; below this the system is not asked
_HINT = "use fewer rows, columns or interactions, or factors with fewer levels"


def available_bytes() -> float:
    """The least of the installed memory, the free memory and the container's limit."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        free = re.findall(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
        limits += [1024 * int(kilobytes) for kilobytes in free]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_room(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise QdslError(
            f"the design would have more than {MAX_COLUMNS:,} columns, the most a model may have",
            hint=_HINT,
        )
    if 8 * n_rows * n_columns > _ALWAYS_FITS and 8 * n_rows * n_columns > available_bytes():
        raise _too_large(n_rows, n_columns)


def allocate(n_rows: int, n_columns: int) -> Floats:
    """An uninitialised row-major matrix."""
    require_room(n_rows, n_columns)
    try:
        return np.empty((n_rows, n_columns))
    except MemoryError:
        raise _too_large(n_rows, n_columns) from None


def _too_large(n_rows: int, n_columns: int) -> QdslError:
    return QdslError(
        f"a design of {n_rows:,} rows by {n_columns:,} columns needs "
        f"{8e-9 * n_rows * n_columns:,.1f} GB, more memory than is available",
        hint=_HINT,
    )
