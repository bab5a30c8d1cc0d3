"""A script's variables and files, and the reading of arguments against them."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from qdsl.errors import QdslError, Span, did_you_mean
from qdsl.frontends.batch import beside, placing
from qdsl.frontends.outputs import check_output
from qdsl.frontends.scripts.advice import unknown_function
from qdsl.frontends.scripts.values import Kind, Value
from qdsl.ir.names import BOOLEANS
from qdsl.syntax.formulas import lower
from qdsl.syntax.options import COLUMN_OPTIONS
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.rewriting import substituted
from qdsl.syntax.tree import Apply, Argument, Formula, Name, Number, Prefix, Syntax, Text
from qdsl.syntax.values import Read, check_count, number, numbers, ungrouped, unnamed

Function = Callable[["Scope", Apply], Value]


class Scope:
    def __init__(self, file: Path, functions: Mapping[str, Function]) -> None:
        self._file, self._functions = file, functions
        self.variables = {"T": Value.of(Kind.CONSTANT, True), "F": Value.of(Kind.CONSTANT, False)}
        self._inputs = [file]
        self._writers: dict[str, Value] = {}

    def snapshot(self) -> Scope:
        """The variables as they stand, for a value that is computed after they may change."""
        scope = copy(self)
        scope.variables = dict(self.variables)
        return scope

    def value(self, node: Syntax) -> Value:
        with placing(node.span):
            return self._value(ungrouped(node))

    def _value(self, node: Syntax) -> Value:
        match node:
            case Name(text=name) if name not in BOOLEANS:
                return self._variable(name, node.span)
            case Formula():
                return formula_value(replace(node, options=self.options(node.options)))
            case Apply(function=Name(text=name)) if name not in ("c", "seq"):
                if name not in self._functions:
                    raise unknown_function(node.function, self._functions)
                return self._functions[name](self, node)
        return Value.of(Kind.CONSTANT, self.constant(node, "this value"))

    def _variable(self, name: str, span: Span | None) -> Value:
        if value := self.variables.get(composed(name)):
            return value
        hint = did_you_mean(name[:100], self.variables.keys() - {"T", "F"})
        if name in self._functions:
            hint = f"it is a function: write `{name}(...)`"
        hint = hint or f"text goes in quotes; a variable is first given a value: `{name} <- ...`"
        raise QdslError(f"no variable named `{name}`", span, hint)

    def of_kind(self, *kinds: Kind) -> Read:
        """Reads an argument that must be a value of one of these kinds."""

        def read(node: Syntax, what: str) -> Value:
            value = self.value(node)
            if Kind.FORMULA in kinds and isinstance(value.known, str):
                with placing(node.span):
                    value = self.value(formula_reader().read(value.known, "model"))
            if value.kind not in kinds:
                wanted = " or ".join(kind.value for kind in kinds)
                message = f"`{what}` must be {wanted}, not {value.kind.value}"
                raise QdslError(message, node.span, _HOW_TO_MAKE.get(kinds[0]))
            return value

        return read

    def resolved(self, node: Syntax, keep: Callable[[str], bool] = lambda name: False) -> Syntax:
        """`node` with constants in place of their names, except the names to `keep`."""

        def value_of(name: Name) -> Syntax:
            value = self.variables.get(composed(name.text))
            if value is None or value.kind is not Kind.CONSTANT or keep(name.text):
                return name
            return _as_syntax(value.known, name.span)

        return substituted(node, value_of)

    def plain(self, read: Read) -> Read:
        """`read`, also taking a variable that holds a constant."""
        return lambda node, what: read(self.resolved(node), what)

    def options(self, arguments: list[Argument]) -> list[Argument]:
        """Options of a model. Those that name a column do so whatever variables there are."""
        return [
            a
            if a.name and a.name.text in COLUMN_OPTIONS
            else replace(a, value=self.resolved(a.value))
            for a in arguments
        ]

    def constant(self, node: Syntax, what: str) -> Any:
        """A number, text, true or false, or a flat list of them."""
        match ungrouped(node):
            case Number(value=value) | Text(value=value):
                return value
            case Name(text=name) if name in BOOLEANS:
                return BOOLEANS[name]
            case Prefix(operator="-"):
                return number(self.resolved(node), what)
            case Apply(function=Name(text="seq")):
                return list(numbers(self.resolved(node), what))
            case Apply(function=Name(text="c"), arguments=arguments) if arguments:
                items: list[object] = []
                for item in unnamed(arguments):
                    items += as_list(self.constant(item, what))
                    check_count(len(items), node, what)
                return items
            case Name():
                return self.of_kind(Kind.CONSTANT)(node, what).known
        hint = "arithmetic goes in a formula or in `subset()`; a sequence is `seq(1, 9, by=1)`"
        raise QdslError(f"{what} must be a number, text or a list in `c()`", node.span, hint)

    def text(self, node: Syntax, what: str) -> str:
        value = self.constant(node, f"`{what}`")
        if not isinstance(value, str):
            raise QdslError(f"`{what}` must be text in quotes", node.span)
        return value

    def path(self, node: Syntax, what: str) -> Path:
        with placing(node.span):
            return beside(self._file, self.text(node, what))

    def output(self, node: Syntax, what: str) -> Path:
        path = self.path(node, what)
        with placing(node.span):
            check_output(path, self._inputs)
        return path

    def writing(self, path: Path, write: Callable[[], object]) -> Value:
        step = self._writers[os.path.realpath(path)] = Value(Kind.NOTHING, write)
        return step

    def reading(self, path: Path, kind: Kind, read: Callable[[], object]) -> Value:
        """A file's content: read now, or in its turn if the script writes that file first."""
        writer = self._writers.get(os.path.realpath(path))
        if writer is None:
            self._inputs.append(path)
            return Value.of(kind, read())

        def read_when_written() -> object:
            writer.get()
            return read()

        return Value(kind, read_when_written)


_HOW_TO_MAKE = {
    Kind.TABLE: 'a table comes from `read.csv("file.csv")`, `subset()`, `predict()` or `coef()`',
    Kind.FIT: "fit a model first: `m <- fit(y ~ x, data = d)`",
    Kind.FORMULA: "a formula looks like `y ~ x + z | tau=0.5`",
}


def composed(name: str) -> str:
    """`é` is one name, whether it was saved as one character or as `e` and an accent."""
    return unicodedata.normalize("NFC", name)


def formula_value(formula: Formula) -> Value:
    """Its model is made only when needed, since `. ~ . + x` has none."""
    return Value(Kind.FORMULA, lambda: lower(formula), formula)


def as_list(constant: object) -> list[Any]:
    return constant if isinstance(constant, list) else [constant]


def _as_syntax(constant: Any, span: Span | None) -> Syntax:
    match constant:
        case list():
            items = [Argument(span, _as_syntax(item, span)) for item in constant]
            return Apply(span, Name(span, "c"), items)
        case bool():
            return Name(span, str(constant).lower())
        case str():
            return Text(span, constant)
    return Number(span, constant)
