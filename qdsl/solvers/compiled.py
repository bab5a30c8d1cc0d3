"""How kernels are compiled. One switch, `PLAIN`, chooses between two paths with the same results.

The fast path leans on numba's internals and checks no index. The plain path uses numba as it is
documented, and checks every index. It serves versions of numba that the fast path was not tested
with, `NUMBA_BOUNDSCHECK=1` and `NUMBA_DISABLE_JIT=1`.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from qdsl.arrays import Ints
from qdsl.solvers.fingerprint import fingerprint

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_NEWEST_KNOWN = (0, 68)
_config: Any = numba.config
PLAIN = bool(_config.DISABLE_JIT or _config.BOUNDSCHECK or numba.version_info.short > _NEWEST_KNOWN)

# Infinity keeps its meaning: `fastmath` allows reordering alone.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}

if TYPE_CHECKING or PLAIN:
    _OPTIONS["boundscheck"] = True

    @register_jitable
    def view(whole: T) -> T:
        return whole

    def inner(function: F) -> F:
        """A function that only other kernels call."""
        return cast(F, numba.njit(**_OPTIONS)(function))

    def entry(function: F) -> F:
        """A kernel that Python calls."""
        if _config.DISABLE_JIT:
            return np.errstate(all="ignore")(function)

        @cache
        def cached() -> Any:  # at the first call, when all that it calls is defined
            function.__qualname__ += "_checked_" + fingerprint(function)
            with suppress(OSError, RuntimeError):  # no folder to write to
                return numba.njit(**_OPTIONS, cache=True)(function)
            return inner(function)

        return cast(F, lambda *arguments: cached()(*arguments))

else:
    from qdsl.solvers.numba_internals.cache import KernelCache
    from qdsl.solvers.numba_internals.linking import compile_part
    from qdsl.solvers.numba_internals.views import view as view

    # Kernels allocate nothing, so reference counting would only slow calls and compilation.
    _OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}

    def inner(function: F) -> F:
        return compile_part(function, **_OPTIONS)

    def entry(function: F) -> F:
        kernel = numba.njit(**_OPTIONS)(function)
        kernel._cache = KernelCache(function)
        return kernel


def unset_indices(size: int) -> Ints:
    """Room for indices. On the plain path, the use of one before it is set is an `IndexError`."""
    return np.full(size, 1 << 40) if PLAIN else np.empty(size, np.int64)
