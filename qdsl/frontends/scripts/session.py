"""The housekeeping of an R script: packages, data sets, options and variables."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from qdsl.errors import QdslError, QdslWarning
from qdsl.frontends.scripts.lazy_values import Kind, Value, later, nothing
from qdsl.frontends.scripts.r_data import find_dataset, no_dataset
from qdsl.frontends.scripts.scope import Function, Scope, composed
from qdsl.frontends.scripts.table_functions import unread
from qdsl.syntax.tree import Apply, Argument, Name, Syntax
from qdsl.syntax.values import bind, boolean, whole, word


def _name(node: Syntax, what: str) -> str:
    if not (text := word(node)):
        raise QdslError(f"`{what}` must be a name", node.span)
    return text


def library(scope: Scope, call: Apply) -> Value:
    """No package is loaded: this only brings its data sets into reach."""
    readers = {
        "package": _name,
        **dict.fromkeys(("quietly", "warn.conflicts"), scope.plain(boolean)),
    }
    scope.workspace.packages.append(bind(call, readers, 1, required=1)["package"])
    return nothing()


def data(scope: Scope, call: Apply) -> Value:
    named = replace(call, arguments=[a for a in call.arguments if a.name])
    package = bind(named, {"package": _name}, positional=0).get("package")
    packages = [package] if package else scope.workspace.packages
    for name in (_name(a.value, "data") for a in call.arguments if not a.name):
        if (frame := find_dataset(name, packages)) is None:
            scope.failed.add(name)
            raise no_dataset(name, packages)
        scope.variables[name] = Value.of(Kind.TABLE, frame)
    return nothing()


def rm(scope: Scope, call: Apply) -> Value:
    match call.arguments:
        case [Argument(name=Name(text="list"), value=Apply(function=Name(text="ls")))]:
            names = list(scope.variables.keys() - {"T", "F"})
        case _:
            names = [composed(_name(argument.value, "rm")) for argument in call.arguments]
    for name in names:
        scope.variables.pop(name, None)
    return nothing()


def options(scope: Scope, call: Apply) -> Value:
    readers = {"digits": scope.plain(whole(1, 17))}
    digits = bind(call, readers, positional=0).get("digits", 7)
    return Value(Kind.NOTHING, lambda: setattr(scope.workspace.console, "digits", digits))


def _only(scope: Scope, call: Apply) -> Value:
    return scope.value(bind(call, {"expr": unread}, 1, required=1)["expr"])


def invisible(scope: Scope, call: Apply) -> Value:
    return later(lambda _: None, _only(scope, call), kind=Kind.NOTHING)


def suppress_warnings(scope: Scope, call: Apply) -> Value:
    with warnings.catch_warnings(action="ignore", category=QdslWarning):
        value = _only(scope, call)

    def compute() -> Any:
        with warnings.catch_warnings(action="ignore", category=QdslWarning):
            return value.get()

    return value if value.ready else replace(value, compute=compute)


FUNCTIONS: dict[str, Function] = {
    **{function.__name__: function for function in (library, data, rm, options, invisible)},
    **dict.fromkeys(("suppressMessages", "suppressPackageStartupMessages"), _only),
    "require": library,
    "suppressWarnings": suppress_warnings,
}
