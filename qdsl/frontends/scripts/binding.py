"""A Python function as a function of scripts, with R's rules for matching arguments.

In its name and parameters `_` stands for `.`. A parameter annotated `bool`, `int`, `float` or `str`
takes one such value, `Vector` takes a table as its values, and `*items` takes the rest as `Item`s.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from inspect import Parameter, signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdsl.errors import QdslError
from qdsl.frontends.scripts.lazy_values import Value, derived
from qdsl.frontends.scripts.objects import Fields, doubt_table, flat, vector
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.syntax.tree import Apply, Argument, Name
from qdsl.syntax.values import bind
from qdsl.syntax.writing import written

_WANTED = {"bool": "TRUE or FALSE", "int": "a whole number", "float": "a number", "str": "text"}
# R's arguments that scripts lack, which a function of any number of values would take for one.
_LACKING = {
    "c": "use.names recursive",
    "cat": "labels",
    "cbind": "deparse.level stringsAsFactors check.names row.names",
    "data.frame": "check.rows fix.empty.names",
    "expand.grid": "KEEP.OUT.ATTRS",
    "file.path": "fsep",
    "message": "appendLF domain",
    "order": "na.last method",
    "paste": "recycle0",
    "paste0": "recycle0",
    "rbind": "deparse.level stringsAsFactors make.row.names factor.exclude",
    "table": "deparse.level useNA exclude dnn",
}


class Item(NamedTuple):
    name: str | None
    argument: Argument
    value: Any

    def values(self, function: str) -> pd.Series:
        doubt_table(self.value, function)
        return flat(self.value)

    @property
    def label(self) -> str:
        return self.name or re.sub(r" ([:/^]) ", r"\1", written(self.argument.value))


def r_name(name: str) -> str:
    return name if name == "ordered_result" else name.rstrip("_").replace("_", ".")


def builtins(*functions: Callable[..., Any]) -> dict[str, Function]:
    return {r_name(function.__name__): builtin(function) for function in functions}


def builtin(function: Callable[..., Any]) -> Function:
    def apply(scope: Scope, call: Apply) -> Value:
        compute, inputs = bound(function, scope, call)
        return derived(compute, *inputs)

    return apply


def completed(call: Apply, names: Collection[str]) -> Apply:
    """`call` with its abbreviated arguments written out, as `length` for `length.out`."""

    def full(argument: Argument) -> Argument:
        if argument.name is None or argument.name.text in names:
            return argument
        found = [name for name in names if name.startswith(argument.name.text)]
        name = Name(argument.name.span, found[0]) if len(found) == 1 else argument.name
        return replace(argument, name=name)

    return replace(call, arguments=list(map(full, call.arguments)))


def bound(
    function: Callable[..., Any], scope: Scope, call: Apply
) -> tuple[Callable[..., Any], list[Value]]:
    """The call as a function of the values of its arguments, and those arguments."""
    listed = signature(function).parameters.values()
    parameters = {r_name(p.name): p for p in listed if p.kind is not Parameter.VAR_POSITIONAL}
    rest: list[Argument] = []
    if len(parameters) < len(listed):
        own = [a for a in call.arguments if a.name and a.name.text in parameters]
        rest = [a for a in call.arguments if not (a.name and a.name.text in parameters)]
        call = replace(call, arguments=own)
        for name in (a.name for a in rest if a.name):
            if name.text in _LACKING.get(call.function.text, "").split():
                message = f"`{call.function.text}()` has no argument `{name.text}` here"
                raise QdslError(message, name.span, "leave it out")
    positional = sum(p.kind is Parameter.POSITIONAL_OR_KEYWORD for p in parameters.values())
    required = sum(p.default is Parameter.empty for p in parameters.values())
    readers = dict.fromkeys(parameters, scope.data)
    given = bind(completed(call, parameters), readers, positional, required)

    def compute(*values: Any) -> Any:
        for name, value in zip(given, values, strict=False):
            if str(parameters[name].annotation).startswith("Vector"):
                doubt_table(value, f"{call.function.text}()")
        named = {
            parameters[name].name: _converted(value, name, str(parameters[name].annotation))
            for name, value in zip(given, values, strict=False)
        }
        others = zip(rest, values[len(given) :], strict=True)
        items = [Item(a.name.text if a.name else None, a, value) for a, value in others]
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # R gives NaN
                result = function(*items, **named)
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            message = f"`{call.function.text}()` cannot take these arguments"
            hint = "check their kinds and lengths with `str()`"
            raise QdslError(message, call.span, hint) from error
        return (
            result
            if result is None or isinstance(result, pd.DataFrame | Fields)
            else vector(result)
        )

    return compute, [*given.values(), *(scope.data(argument.value) for argument in rest)]


def _converted(value: Any, name: str, annotation: str) -> Any:
    kind = annotation.removesuffix(" | None")
    if kind == "Vector":
        return flat(value)
    if kind == "pd.DataFrame" and not isinstance(value, pd.DataFrame):
        raise QdslError(f"`{name}` must be a table or a matrix")
    if kind not in _WANTED:
        return value
    values = flat(value).tolist()
    if not values and kind != annotation:
        return None
    one = values[0] if len(values) == 1 else None
    is_number = isinstance(one, int | float) and np.isfinite(float(one))
    if not (isinstance(one, str) if kind == "str" else is_number):
        raise QdslError(f"`{name}` must be {_WANTED[kind]}")
    convert: Any = {"bool": bool, "int": int, "float": float, "str": str}[kind]
    return convert(one)
