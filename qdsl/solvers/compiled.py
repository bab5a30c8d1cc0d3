"""How kernels are compiled: allocation-free, without the GIL, and cached where that is possible."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

from qdsl.runtime.progress import announce

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting (`_nrt`) would only slow calls and compilation.
# Infinity keeps its meaning: `fastmath` allows reordering alone.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _CompileNotice(event.Listener):
    """Says once that the wait is a compilation."""

    def __init__(self) -> None:
        self._first = threading.Lock()

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("qdsl.")
        if ours and self._first.acquire(blocking=False):
            announce("compiling the solver for this machine; later runs reuse it")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def _jit(function: F, **options: Any) -> F:
    return cast(F, njit(**_OPTIONS, **options)(function))


def inner(function: F) -> F:
    """A function that only other kernels call."""
    return _jit(function, no_cpython_wrapper=True)


def inlined(function: F) -> F:
    """An `inner` function with large callees, which would otherwise be optimised once more."""
    return _jit(function, inline="always")


def entry(function: F) -> F:
    """A kernel that Python calls."""
    # numba watches only the function's own file; the name ties the cache to its neighbours too.
    sources = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    function.__qualname__ += "_" + digest.hexdigest()[:12]
    try:
        return _jit(function, cache=True)
    except RuntimeError:  # no folder is writable
        return _jit(function)
