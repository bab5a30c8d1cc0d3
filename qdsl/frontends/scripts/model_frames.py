"""A script's variables within a formula: long ones become columns, and short ones constants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from qdsl.errors import QdslError
from qdsl.files.value_labels import attach, value_labels
from qdsl.frontends.checks import require_in_memory
from qdsl.frontends.scripts.assignment import with_column
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.lazy_values import Kind, Value, derived
from qdsl.frontends.scripts.literals import as_syntax, is_literal
from qdsl.frontends.scripts.objects import Matrix, flat, numbered
from qdsl.frontends.scripts.scope import Scope, column_of, constant
from qdsl.frontends.scripts.shaping import names
from qdsl.syntax.expressions import BLOCKS, FUNCTIONS, TERM_FUNCTIONS
from qdsl.syntax.rewriting import parts, walk, with_parts
from qdsl.syntax.tree import Apply, Argument, Formula, Group, Index, Infix, Member, Name, Syntax
from qdsl.syntax.values import ungrouped
from qdsl.syntax.writing import written

_OWN = (*FUNCTIONS, *TERM_FUNCTIONS, "Surv", "c", "seq")  # what a formula reads for itself
_WORDS = ("ref", "shape", "type")  # arguments that may be a bare word
_IN_KNOTS = ("quantile",)  # R keeps the knots of a spline too
_MANY = 10


def uses_variables(scope: Scope, formula: Formula) -> bool:
    nodes = (node for side in (formula.left, formula.right) if side for node, _ in walk(side))
    return any(
        isinstance(node, Member | Index)
        or (isinstance(node, Name) and _variable(scope, node))
        or (isinstance(node, Apply) and _is_outside(scope, node))
        for node in nodes
    )


def _variable(scope: Scope, name: Name) -> Value | None:
    value = scope.lookup(name.text)
    return value if value and value.kind in (Kind.VECTOR, Kind.PENDING) else None


def _is_outside(scope: Scope, call: Apply) -> bool:
    return call.function.text not in _OWN and call.function.text in scope.functions


def tell_of_constants(scope: Scope, model: Value) -> None:
    """R computes `mean(age)` in a formula anew for the rows that it predicts."""
    formula = model.call and model.call.arguments[0].value
    if not isinstance(formula, Formula) or model.data is None:
        return
    for call, _ in walk(formula.right):
        if isinstance(call, Apply) and call.function.text not in _OWN + _IN_KNOTS:
            inputs = (node.text for node, _ in walk(call) if isinstance(node, Name))
            if _is_outside(scope, call) and any(column_of(model.data, name) for name in inputs):
                return unlike_r(f"`{written(call)}` keeps its value from the rows of the fit")


class ModelFrame:
    """The table that a model reads: its `data`, with the variables that it names."""

    def __init__(self, scope: Scope, data: Value | None) -> None:
        self._given, self._outer = data, scope
        self._scope = scope.branch(data) if data else scope
        self._added: dict[str, Value] = {}
        self._n_rows = len(data.preview) if data and data.preview is not None else None

    def formula(self, formula: Formula) -> Formula:
        left = formula.left and self._rewritten(self._computed(formula.left), inside=False)
        return replace(formula, left=left, right=self._rewritten(formula.right, inside=False))

    def option(self, argument: Argument) -> Argument:
        """One that names a column, and may be given as a variable or as arithmetic."""
        node = ungrouped(argument.value)
        if argument.name and argument.name.text == "subset":
            return replace(argument, value=self._rewritten(node, inside=True))
        if isinstance(node, Name) or is_literal(node):
            return replace(argument, value=self._rewritten(node, inside=False))
        return replace(argument, value=self._column(node, self._among_columns(node)))

    def _among_columns(self, node: Syntax) -> Value:
        if self._given is None:
            return self._outer.data(node)
        return self._outer.within(self._given, lambda inner: inner.data(node))

    def _computed(self, response: Syntax) -> Syntax:
        """No prediction replays the response, so any of a script's functions may make it."""
        is_call = isinstance(response, Apply) and _is_outside(self._outer, response)
        if is_call or (isinstance(response, Infix) and response.operators[0].startswith("%")):
            return self._column(response, self._among_columns(response))
        return with_parts(response, self._computed)

    def table(self, call: Apply) -> Value:
        table = self._given
        if table is None:
            if not self._added:
                hint = 'read a table with `d <- read.csv("d.csv")`, and add `data = d`'
                raise QdslError(
                    f"`{call.function.text}()` needs its argument `data`", call.span, hint
                )
            first = next(iter(self._added.values()))
            table = derived(lambda x: numbered(pd.DataFrame(index=range(len(flat(x))))), first)
        table, added = _with_numbers(table, self._added)
        for name, values in added.items():
            require_in_memory(table.known, f"adding `{name}` to the data")
            table = with_column(table, name, derived(_fitting(name), table, values))
        return table

    def _rewritten(self, node: Syntax, inside: bool) -> Syntax:
        """`inside` the brackets of a function, where a constant can stand."""
        match node:
            case Member() | Index():
                return self._placed(node, self._outer.data(node), inside)
            case Name() if node.text not in self._added and not self._may_be_column(node.text):
                if (value := self._outer.lookup(node.text)) and isinstance(value.known, Matrix):
                    return self._spread(node, value.known)
                value = _variable(self._outer, node)
                return self._placed(node, value, inside) if value else node
            case Apply() if inside and _is_outside(self._scope, node):
                return self._folded(node) or node
            case Apply(function=Name(text=function)):
                arguments = [self._argument(a, function not in BLOCKS) for a in node.arguments]
                return replace(node, arguments=arguments)
        changed = with_parts(node, lambda part: self._rewritten(part, inside))
        if inside and isinstance(changed, Infix) and all(map(_is_constant, parts(changed))):
            has_list = ":" in changed.operators or any(isinstance(p, Apply) for p in parts(changed))
            if has_list or changed != node:
                return self._folded(node) or changed
        return changed

    def _argument(self, argument: Argument, inside: bool) -> Argument:
        if argument.name and argument.name.text in _WORDS and isinstance(argument.value, Name):
            return argument
        return replace(argument, value=self._rewritten(argument.value, inside))

    def _may_be_column(self, name: str) -> bool:
        data = self._given
        return data is not None and (data.preview is None or column_of(data, name) is not None)

    def _placed(self, node: Syntax, value: Value, inside: bool) -> Syntax:
        if value.ready and self._n_rows is None and self._given is None:
            self._n_rows = value.known.size if flat(value.known).size > 1 else None
        if inside and value.ready and flat(value.known).size != self._n_rows:
            return as_syntax(self._outer.known(node, written(node)), node.span)
        return self._column(node, value)

    def _column(self, node: Syntax, values: Value) -> Name:
        name = node.text if isinstance(node, Name) else written(node)
        self._added[name] = values
        return Name(node.span, name, quoted=True)

    def _spread(self, name: Name, matrix: Matrix) -> Syntax:
        """A matrix is a term for each column, named as in R."""
        columns = [
            self._column(
                Name(name.span, name.text + (word or str(i + 1))), constant(matrix.iloc[:, i])
            )
            for i, word in enumerate(names(matrix))
        ]
        terms = Infix(name.span, ["+"] * (len(columns) - 1), list(columns))
        return Group(name.span, terms) if len(columns) > 1 else columns[0] if columns else name

    def _folded(self, node: Syntax) -> Syntax | None:
        """Its value, such as that of `mean(age)`, unless that is one for each row."""
        if self._given is not None and self._given.preview is None:
            return None
        value = self._scope.data(node)
        if value.ready and flat(value.known).size == self._n_rows:
            return None
        return as_syntax(self._scope.known(node, written(node)), node.span)


def _with_numbers(table: Value, added: dict[str, Value]) -> tuple[Value, dict[str, Value]]:
    """The table with plain columns, such as a matrix's, added in one step; and the others."""
    frame = table.known
    if not isinstance(frame, pd.DataFrame):
        return table, added
    plain = {
        name: x.to_numpy()
        for name, x in ((name, value.known) for name, value in added.items())
        if isinstance(x, pd.Series) and len(x) == len(frame) and x.dtype.kind in "fi"
        if name not in frame.columns and not value_labels(x)
    }
    if len(plain) < _MANY:
        return table, added
    whole = pd.concat([frame.reset_index(drop=True), pd.DataFrame(plain)], axis=1)
    whole = attach(whole.set_axis(frame.index), value_labels(frame))
    return Value.of(Kind.TABLE, whole), {n: x for n, x in added.items() if n not in plain}


def _is_constant(node: Syntax) -> bool:
    return is_literal(node) or (isinstance(node, Apply) and node.function.text == "seq")


def _fitting(name: str) -> Callable[[pd.DataFrame, Any], Any]:
    def checked(frame: pd.DataFrame, values: Any) -> Any:
        if len(values) != len(frame) and not values.attrs.get("by_row"):
            raise QdslError(
                f"`{name}` has {len(values):,} values, and the data {len(frame):,} rows"
            )
        return values

    return checked
