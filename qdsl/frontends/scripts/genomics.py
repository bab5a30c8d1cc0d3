"""`join` and `scan` in scripts."""

from __future__ import annotations

from qdsl.frontends import genomics
from qdsl.frontends.scripts import models
from qdsl.frontends.scripts.lazy_values import Kind, Value
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.scripts.scoring import Plottable
from qdsl.scanning.candidates import refuse_unscannable
from qdsl.syntax.formulas import lower
from qdsl.syntax.tree import Apply, Syntax
from qdsl.syntax.values import bind


def join(scope: Scope, call: Apply) -> Value:
    def table_or_file(node: Syntax, what: str) -> Value:
        if scope.value(node).kind is not Kind.VECTOR:
            return scope.of_kind(Kind.TABLE)(node, what)
        path = scope.path(node, what)
        return scope.workspace.reading(path, Kind.RESULT, lambda: path)

    readers = {"table": table_or_file, "features": table_or_file, "id": scope.text}
    given = bind(call, readers, positional=3, required=2)
    sides = given.pop("table"), given.pop("features")

    def joined() -> object:
        return genomics.join(*(side.get() for side in sides), **given).to_pandas()

    if all(side.ready for side in sides):
        return Value.of(Kind.TABLE, joined())
    return Value(Kind.TABLE, joined)


def scan(scope: Scope, call: Apply) -> Value:
    formula, data, _ = models.described(scope, call)
    refuse_unscannable(model := lower(formula))
    return Plottable(Kind.RESULT, lambda: genomics.scan(model, data.get()))


FUNCTIONS: dict[str, Function] = {"join": join, "scan": scan}
