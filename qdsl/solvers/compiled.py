"""How kernels are compiled: allocation-free, without the GIL, and cached where that is possible."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import Type, unliteral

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


class _Recalling:
    """A typing context that resolves each call once.

    numba tries every overload of an operator anew at each use, and again in each round.
    """

    def __init__(self, context: Any) -> None:
        self._context = context
        self._known: dict[tuple[Any, ...], Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, named: Any) -> Any:
        if named or not all(isinstance(each, Type) for each in args):
            return self._context.resolve_function_type(function, args, named)
        if (call := (function, *args)) not in self._known:
            self._known[call] = self._context.resolve_function_type(function, args, named)
        return self._known[call]


class _PartCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.typingctx = _Recalling(self.state.typingctx)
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
