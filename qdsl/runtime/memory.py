"""How much more memory this process may take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from qdsl.errors import QdslError

ALWAYS_FITS = 1 << 28  # bytes; below this the system is not asked
_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_bytes() -> float:
    """The free memory, or what a container's limit or `ulimit -v` leaves if that is less."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    left = min(_container_limits(), default=math.inf) - used.rss
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        left = min(left, limit - used.vms)
    return min(psutil.virtual_memory().available, left)


def fits(n_bytes: float) -> bool:
    return n_bytes <= ALWAYS_FITS or n_bytes <= available_bytes()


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
    if not fits(8 * count):
        raise too_large(count, what, hint)


def too_large(count: int, what: str, hint: str) -> QdslError:
    message = f"{what} needs {8e-9 * count:,.1f} GB, more memory than is available"
    return QdslError(message, hint=hint)
