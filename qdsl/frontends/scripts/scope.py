"""A script's variables, and the reading of expressions and arguments against them."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qdsl.design.table import Table
from qdsl.errors import QdslError, did_you_mean
from qdsl.frontends.batch import beside, placing
from qdsl.frontends.checks import require_in_memory
from qdsl.frontends.scripts import indexing, operators
from qdsl.frontends.scripts.advice import unknown_function
from qdsl.frontends.scripts.lazy_values import Kind, Skipped, Value, derived
from qdsl.frontends.scripts.literals import as_call, as_syntax, is_literal
from qdsl.frontends.scripts.objects import Vector, flat, labels, truths, vector
from qdsl.frontends.scripts.r_data import find_dataset
from qdsl.frontends.scripts.workspace import Workspace
from qdsl.ir.arithmetic import OPERATIONS, SIZES
from qdsl.ir.names import BOOLEANS
from qdsl.syntax import tree
from qdsl.syntax.formulas import lower
from qdsl.syntax.options import COLUMN_OPTIONS
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.rewriting import parts, walk, with_parts
from qdsl.syntax.tree import Apply, Argument, Formula, Name, Syntax
from qdsl.syntax.values import Read, boolean, check_count, ungrouped

Function = Callable[["Scope", Apply], Value]
DATA = (Kind.VECTOR, Kind.TABLE, Kind.RESULT)
_CONSTANTS: dict[str, Any] = {
    **BOOLEANS,
    **{"NA": truths([False], [True]), "NaN": math.nan, "NULL": [], "Inf": math.inf, "pi": math.pi},
}
RESERVED = (*_CONSTANTS.keys() - {"pi"}, ".")


class Scope:
    def __init__(self, file: Path, functions: Mapping[str, Function]) -> None:
        self.workspace, self.functions = Workspace(file), functions
        self.variables = {name: constant(name == "T") for name in ("T", "F")}
        self.failed: set[str] = set()  # the variables of statements that did not pass the check
        self.lost_columns = False  # whether those of an attached table are among them
        self.attached: list[Value] = []
        self._table: Value | None = None  # whose columns hide the variables
        self._seen: dict[int, tuple[Syntax, Value]] = {}

    def branch(self, table: Value | None = None) -> Scope:
        """The variables as they stand, behind the columns of `table`."""
        scope = copy(self)
        scope.variables, scope.attached = dict(self.variables), list(self.attached)
        scope._table, scope._seen = table or self._table, {}
        return scope

    def within(self, table: Value, read: Callable[[Scope], Value]) -> Value:
        """What `read` makes among the columns of `table`: now, or once they are known."""
        scope = self.branch(table)
        if table.preview is not None:
            return read(scope)

        def compute() -> Any:
            table.get()
            return read(scope).get()

        return Value(Kind.PENDING, compute)

    def next_statement(self) -> None:
        self._seen = {}

    def value(self, node: Syntax) -> Value:
        """Each node is read once, however many functions look at it."""
        if id(node) not in self._seen:
            with placing(node.span):
                self._seen[id(node)] = node, self._value(ungrouped(node))
        return self._seen[id(node)][1]

    def _value(self, node: Syntax) -> Value:
        match node:
            case Name():
                return self._variable(node)
            case tree.Number(value=value) if abs(value) >= 1e5 and abs(value) < 2**53:
                is_integer = node.span is not None and node.span.text[node.span.end - 1] == "L"
                return constant(value if is_integer else float(value))  # R writes them differently
            case tree.Number(value=value) | tree.Text(value=value):
                return constant(value)
            case Formula():
                return formula_value(replace(node, options=self.options(node.options)))
            case Apply(function=Name(text=name)):
                if name not in self.functions:
                    raise unknown_function(node.function, self.functions)
                return self.functions[name](self, node)
            case tree.Prefix():
                return derived(partial(operators.unary, node.operator), self.data(node.operand))
            case tree.Infix():
                return self._infix(node)
            case tree.Member():
                return self.functions["$"](self, as_call("$", node.span, node.owner, node.name))
            case tree.Index():
                return self._index(node)
        raise QdslError("only round brackets can group here", node.span, "a list is `c(1, 2)`")

    def _infix(self, node: tree.Infix) -> Value:
        for operand in node.operands if node.operators[0] in operators.COMPARISONS else ():
            if operand == Name(None, "NA") and not self.lookup("NA"):
                raise QdslError("nothing compares with `NA`", operand.span, "write `is.na(x)`")

        def compute(result: Any, *rest: Any) -> Any:
            for sign, operand in zip(node.operators, rest, strict=True):
                result = operators.binary(sign, result, operand)
            return result

        return derived(compute, *map(self.data, node.operands))

    def _index(self, node: tree.Index) -> Value:
        owner, (places, is_double, drop) = self.data(node.owner), self.places(node)
        if is_double:
            return derived(indexing.element, owner, *places)
        result = derived(lambda x, *picks: indexing.index(x, picks, drop), owner, *places)
        if node.arguments[1:] == [None] and owner.preview is not None:
            keep_columns(result, owner)
        return result

    def places(self, node: tree.Index) -> tuple[list[Value], bool, bool | None]:
        """What stands in the brackets, whether they are double, and `drop`."""
        match node.arguments:
            case [Argument(value=tree.Bracketed(bracket="[", arguments=[inner]))]:
                return [self.data(inner.value)], True, True
        places, drop = [], None
        for argument in node.arguments:
            if argument is None:
                places.append(Value.of(Kind.NOTHING, None))
            elif argument.name is None:
                places.append(self.data(argument.value))
            elif argument.name.text == "drop":
                drop = self.plain(boolean)(argument.value, "drop")
            else:
                raise QdslError("only `drop` is named in `[ ]`", argument.span, "compare with `==`")
        return places or [Value.of(Kind.NOTHING, None)], False, drop

    def lookup(self, name: str) -> Value | None:
        """A column in reach, a variable, or a column of an attached table."""
        if self._table and (found := column_of(self._table, name)):
            return found
        if composed(name) in self.failed:
            raise Skipped
        columns = (column_of(table, name) for table in reversed(self.attached))
        return self.variables.get(composed(name)) or next(filter(None, columns), None)

    def _variable(self, node: Name) -> Value:
        name = node.text
        if (node.quoted or name not in BOOLEANS) and (value := self.lookup(name)):
            return value
        if name in _CONSTANTS:
            return constant(_CONSTANTS[name])
        if self._table and self._table.preview is not None:
            Table(self._table.preview.rename(columns=str)).position(name, node.span)
        if (dataset := find_dataset(name, self.workspace.packages)) is not None:
            return self.variables.setdefault(name, Value.of(Kind.TABLE, dataset))
        if self.lost_columns:
            raise Skipped
        hint = did_you_mean(name[:100], self.variables.keys() - {"T", "F"})
        if name in self.functions:
            hint = f"it is a function: write `{name}(...)`"
        hint = hint or f"text goes in quotes; a variable is first given a value: `{name} <- ...`"
        raise QdslError(f"no variable named `{name}`", node.span, hint)

    def first(self, call: Apply) -> Value | None:
        """The argument that a function of several meanings is chosen by."""
        named = [a for a in call.arguments if a.name and a.name.text in _FIRST]
        given = named or [argument for argument in call.arguments if not argument.name]
        return self.value(given[0].value) if given else None

    def of_kind(self, *kinds: Kind) -> Read:
        """Reads an argument that must be a value of one of these kinds."""

        def read(node: Syntax, what: str) -> Value:
            value = self.value(node)
            if Kind.FORMULA in kinds and value.kind is Kind.VECTOR and value.ready:
                with placing(node.span):
                    value = self.value(formula_reader().read(self.text(node, what), "model"))
            if value.kind is Kind.PENDING and not set(kinds).isdisjoint(DATA):
                if set(kinds) >= set(DATA):
                    return value
                result = Value(Kind.PENDING, lambda: (value.get(), read(node, what).get())[1])
                return replace(result, sketch=value.sketch, awaited=value.awaited)
            if value.kind not in kinds:
                wanted = " or ".join(kind.value for kind in kinds if kind not in _UNSAID)
                message = f"`{what}` must be {wanted or kinds[0].value}, not {value.kind.value}"
                hint = _HOW_TO_MAKE.get(Kind.PARTS if value.kind is Kind.PARTS else kinds[0])
                raise QdslError(message, node.span, hint)
            return value

        return read

    def data(self, node: Syntax, what: str = "this") -> Value:
        """Anything to compute with."""
        return self.of_kind(*DATA)(node, what)

    def resolved(self, node: Syntax, what: str = "this") -> Syntax:
        """`node` with the values of its variables and its arithmetic in their place."""
        if is_literal(node):
            return node
        if self._is_computable(node):
            return as_syntax(self.known(node, what), node.span)
        return with_parts(node, lambda part: self.resolved(part, what))

    def _is_computable(self, node: Syntax) -> bool:
        match node:
            case Name(text=name):
                value = self.lookup(name)
                return value.kind in (Kind.VECTOR, Kind.PENDING) if value else name in BOOLEANS
            case Apply(function=Name(text=name)) if name not in ("c", "seq"):
                # Unless they are variables, `n` and `p` are left for the model's data to give.
                names = (part.text for part, _ in walk(node) if isinstance(part, Name))
                waits = name in OPERATIONS and any(x in SIZES and not self.lookup(x) for x in names)
                return name in self.functions and not waits
            case Formula() | tree.Bracketed():
                return False
        return isinstance(node, tree.Member | tree.Index) or all(
            map(self._is_computable, parts(node))
        )

    def known(self, node: Syntax, what: str) -> Vector:
        """Values that the check needs."""
        value = self.of_kind(Kind.VECTOR, Kind.TABLE)(node, what)
        if not value.ready:
            hint = "it cannot depend on a fit, or on a file that the script writes"
            raise QdslError(f"`{what}` must be known before the script runs", node.span, hint)
        check_count(value.known.size, node, what)
        return flat(value.known)

    def plain(self, read: Read) -> Read:
        """`read`, also taking variables and arithmetic."""
        return lambda node, what: read(self.resolved(node, what), what)

    def options(self, arguments: list[Argument]) -> list[Argument]:
        """Options of a model. Those that name a column do so whatever variables there are."""
        return [
            a
            if a.name and a.name.text in (*COLUMN_OPTIONS, "subset")
            else replace(a, value=self.resolved(a.value, a.name.text if a.name else "this"))
            for a in arguments
        ]

    def constant(self, node: Syntax, what: str) -> Any:
        """A number, text, true or false, or a list of them."""
        values = self.known(node, what).tolist()
        return values[0] if len(values) == 1 else values

    def text(self, node: Syntax, what: str) -> str:
        value = self.constant(node, what)
        if not isinstance(value, str):
            raise QdslError(f"`{what}` must be text in quotes", node.span)
        return value

    def word(self, node: Syntax, what: str) -> str:
        """Text, or a bare name that holds no single value, such as that of a column."""
        if isinstance(node, Name):
            value = self.lookup(node.text)
            if not (value and value.ready and value.kind is Kind.VECTOR and len(value.known) == 1):
                return node.text
        return self.text(node, what)

    def path(self, node: Syntax, what: str) -> Path:
        with placing(node.span):
            return beside(self.workspace.file, self.text(node, what))

    def output(self, node: Syntax, what: str) -> Path:
        path = self.path(node, what)
        with placing(node.span):
            self.workspace.check_output(path)
        return path


_FIRST = ("x", "object", "model")
_UNSAID = (Kind.STUDY, Kind.RESULT, Kind.PARTS)
_HOW_TO_MAKE = {
    Kind.TABLE: 'a table comes from `read.csv("file.csv")`, `subset()`, `predict()` or `coef()`',
    Kind.PARTS: "a folder or a pattern serves only `fit`, `explain`, `predict` and `score`",
    Kind.FIT: "fit a model first: `m <- fit(y ~ x, data = d)`",
    Kind.FORMULA: "a formula looks like `y ~ x + z | tau=0.5`",
}


def composed(name: str) -> str:
    """`é` is one name, whether it was saved as one character or as `e` and an accent."""
    return unicodedata.normalize("NFC", name)


def constant(values: Any) -> Value:
    return Value.of(Kind.VECTOR, vector(values))


def formula_value(formula: Formula) -> Value:
    """Its model is made only when needed, since `. ~ . + x` has none."""
    return Value(Kind.FORMULA, lambda: lower(formula), formula)


def column_of(table: Value, name: str) -> Value | None:
    preview = table.preview
    if preview is None:
        return None
    if name not in (labels(preview.columns) if preview.columns.dtype.kind in "fi" else preview):
        return None
    if table.kind is Kind.PARTS:
        return Value(
            Kind.VECTOR, partial(require_in_memory, table.known, f"computing with `{name}`")
        )
    if table.ready or name not in table.awaited:
        return Value.of(Kind.VECTOR, indexing.column(preview, name))
    return Value(Kind.VECTOR, lambda: indexing.column(table.get(), name))


def keep_columns(result: Value, source: Value) -> Value:
    """Note that `result` has some rows of `source`, so that its columns can be checked."""
    if not result.ready and source.preview is not None and source.preview.shape[1] > 1:
        result.kind, result.sketch = Kind.TABLE, source.preview
        result.awaited = frozenset(source.preview.columns)
    return result
