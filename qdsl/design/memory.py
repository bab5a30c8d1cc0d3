"""Refusing a design that cannot fit, before its memory is taken."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_COLUMNS

_ALWAYS_FITS = 1 << 28  # bytes; below this the system is not asked
_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_HINT = "use fewer rows, columns or interactions, or factors with fewer levels"


def available_bytes() -> float:
    """The free memory, or what a container's limit leaves to this process if that is less."""
    import psutil

    limit = min(_container_limits(), default=math.inf)
    return min(psutil.virtual_memory().available, limit - psutil.Process().memory_info().rss)


def _container_limits() -> Iterator[int]:
    """Of this process's control groups and those above them, which psutil does not read."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
            inner = PurePosixPath(group.lstrip("/"))
            for level in (inner, *inner.parents):
                with suppress(OSError, ValueError):  # not mounted here, or "max"
                    yield int((_CONTROL_GROUPS / controllers / level / name).read_text())


def require_numbers(count: int, what: str, hint: str) -> None:
    """Refuse `what`, which would hold `count` floats, if they cannot fit."""
    if 8 * count > _ALWAYS_FITS and 8 * count > available_bytes():
        raise _too_large(count, what, hint)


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
        raise _too_large(n_rows * n_columns, _design(n_rows, n_columns), _HINT) from None


def _design(n_rows: int, n_columns: int) -> str:
    return f"a design of {n_rows:,} rows by {n_columns:,} columns"


def _too_large(count: int, what: str, hint: str) -> QdslError:
    message = f"{what} needs {8e-9 * count:,.1f} GB, more memory than is available"
    return QdslError(message, hint=hint)
