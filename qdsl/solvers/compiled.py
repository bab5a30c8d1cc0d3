"""How kernels are compiled: allocation-free, without the GIL, and cached where that is possible."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import unliteral

from qdsl.solvers.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting (`_nrt`) would only slow calls and compilation.
# Infinity keeps its meaning: `fastmath` allows reordering alone.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
_NEWEST_KNOWN = (0, 68)  # `_Part` leans on numba's internals; later versions compile in full


class _Part(JITCodeLibrary):
    """Code that is only linked into its callers.

    numba would optimise it and make machine code of it here, and again at each level of calls.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _PartCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _jit(function: F, **options: Any) -> Any:
    return numba.njit(**_OPTIONS, **options)(function)


def inner(function: F) -> F:
    """A function that only other kernels call."""
    compiler = _PartCompiler if numba.version_info.short <= _NEWEST_KNOWN else Compiler
    part = _jit(function, no_cpython_wrapper=True, pipeline_class=compiler)
    # numba would compile it once more for each constant that a caller passes.
    template_for = part.get_call_template
    part.get_call_template = lambda args, named: template_for([*map(unliteral, args)], named)
    return cast(F, part)


def entry(function: F) -> F:
    """A kernel that Python calls."""
    kernel = _jit(function)
    kernel._cache = KernelCache(function)
    return cast(F, kernel)
