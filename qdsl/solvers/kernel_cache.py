"""numba's cache of machine code, with a key that covers all of a kernel, and no way to fail."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, NullCache

from qdsl.runtime.progress import announce

_ALWAYS = {str(Path(__file__).with_name(name)) for name in ("compiled.py", "views.py")}


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the files and constants of `function` and of all that it calls."""
    files, constants, reached = set(_ALWAYS), set(), [function]
    for each in reached:
        files.add(each.__code__.co_filename)
        for name in each.__code__.co_names:
            value = each.__globals__.get(name)
            callee = getattr(value, "py_func", None)
            if callee is not None and callee not in reached:
                reached.append(callee)
            elif isinstance(value, int | float | tuple):
                constants.add(f"{each.__module__}.{name}={value!r}")
            elif inspect.ismodule(value) and value.__name__.startswith("qdsl."):
                files.add(inspect.getfile(value))
    sources = sorted(Path(file).read_bytes() for file in files)
    return hashlib.sha256(repr((sources, sorted(constants))).encode()).hexdigest()[:12]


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
