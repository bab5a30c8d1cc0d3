"""numba's cache of machine code, with a key that covers all of a kernel, and no way to fail."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

from numba.core.caching import FunctionCache, NullCache

from qdsl.runtime.progress import announce
from qdsl.solvers.fingerprint import fingerprint


@cache
def _announce_once() -> None:
    announce("compiling the solver for this machine; later runs reuse it")


class KernelCache(NullCache):
    """A cache that is damaged or cannot be written costs a compilation, and never the fit."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> Any:
        try:
            # numba watches only the function's own file, but it names the cache after the function.
            self._function.__qualname__ += "_" + fingerprint(self._function)
            return FunctionCache(self._function)
        except (OSError, RuntimeError):  # no source to read, or no folder to write to
            return NullCache()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        try:
            found = self._files.load_overload(sig, target_context)
        except Exception:  # unpickling raises many kinds
            with suppress(OSError):
                self._files.flush()
        if found is None:
            _announce_once()
        return found

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            self._files.save_overload(sig, cres)
