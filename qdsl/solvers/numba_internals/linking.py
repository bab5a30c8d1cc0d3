"""Quicker compilation of the functions that only other kernels call."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import Type, unliteral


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


def compile_part(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"no_cpython_wrapper": True, "pipeline_class": _PartCompiler}
    part: Any = numba.njit(**options)(function)
    # numba would compile it once more for each constant that a caller passes.
    template_for = part.get_call_template
    part.get_call_template = lambda args, named: template_for([*map(unliteral, args)], named)
    return part
