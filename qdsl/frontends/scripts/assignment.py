"""What stands left of `<-`: a name, or a part of what a name holds."""

from __future__ import annotations

from functools import partial

import numpy as np

from qdsl.errors import QdslError
from qdsl.frontends.scripts import indexing
from qdsl.frontends.scripts.lazy_values import Kind, Value, derived
from qdsl.frontends.scripts.scope import RESERVED, Scope, composed
from qdsl.syntax.tree import Apply, Argument, Index, Member, Name, Syntax


def assigned_name(target: Syntax) -> str:
    match target:
        case Name(text=name):
            if name in RESERVED:
                raise QdslError(f"`{name}` cannot name a variable", target.span)
            return composed(name)
        case Member() | Index():
            return assigned_name(target.owner)
        case Apply(function=Name(text=name), arguments=[only]) if name in indexing.SETTERS:
            return assigned_name(only.value)
    hint = "assign to `x`, `d$x`, `x[i]`, `names(d)` or `levels(f)`; compare with `==`"
    raise QdslError("this cannot be assigned to", target.span, hint)


def assign(scope: Scope, target: Syntax, value: Value) -> Value:
    """Returns all that the variable then holds."""
    if isinstance(target, Name):
        scope.variables[composed(target.text)] = value
        scope.failed.discard(composed(target.text))
        return value
    if value.kind in (Kind.FIT, Kind.FORMULA):
        raise QdslError(f"{value.kind.value} needs a name of its own", target.span)
    match target:
        case Member(owner=owner):
            table = scope.of_kind(Kind.TABLE)(owner, "this")
            return assign(scope, owner, with_column(table, target.name.text, value))
        case Index(owner=owner):
            places, _, _ = scope.places(target)
            old = scope.data(owner)
            whole = derived(
                lambda x, new, *at: indexing.with_values(x, at, new), old, value, *places
            )
            return assign(scope, owner, whole)
        case Apply(function=function, arguments=[Argument(value=owner)]):
            rename = partial(indexing.renamed, function.text)
            return assign(scope, owner, derived(rename, scope.data(owner), value))
    raise AssertionError("`assigned_name` refuses any other target")


def with_column(table: Value, name: str, values: Value) -> Value:
    """If the values wait for a fit, the other columns can still be checked and used."""
    result = derived(
        lambda x, new: indexing.with_column(x, name, new), table, values, kind=Kind.TABLE
    )
    if not result.ready and table.preview is not None:
        awaited = frozenset() if table.ready else table.awaited
        if values.ready and len(awaited) < table.preview.shape[1]:
            result.sketch = indexing.with_column(table.preview, name, values.known)
            result.awaited = awaited - {name}
        else:
            result.sketch = table.preview.copy(deep=False)
            result.sketch[name], result.awaited = np.nan, awaited | {name}
    return result
