"""The columns that `subset(select=)` picks."""

from __future__ import annotations

import pandas as pd

from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.syntax.tree import Apply, Infix, Name, Number, Prefix, Syntax
from qdsl.syntax.values import ungrouped, unnamed, whole, word


def columns_named(node: Syntax, frame: pd.DataFrame) -> list[int]:
    """The positions of `a`, `a:b` or `c(...)`; with minus signs, of all the others."""
    table = Table(frame)
    kept, dropped = [], set()
    for position, wanted in _signed_columns(node, table):
        if wanted:
            kept.append(position)
        else:
            dropped.add(position)
    if kept and dropped:
        raise QdslError("`select` either keeps columns or drops them", node.span, "use one sign")
    if len(set(kept)) < len(kept):
        unlike_r("`select` takes a column only once")
    return list(dict.fromkeys(kept)) or [i for i in range(frame.shape[1]) if i not in dropped]


def _signed_columns(node: Syntax, table: Table) -> list[tuple[int, bool]]:
    match ungrouped(node):
        case Prefix(operator="-", operand=operand):
            return [(place, not wanted) for place, wanted in _signed_columns(operand, table)]
        case Apply(function=Name(text="c"), arguments=items) if items:
            return [pair for item in unnamed(items) for pair in _signed_columns(item, table)]
        case Infix(operators=[":" | ".."], operands=ends) if len(ends) == 2:
            first, last = (_position(end, table) for end in ends)
            step = 1 if first <= last else -1
            return [(place, True) for place in range(first, last + step, step)]
    return [(_position(node, table), True)]


def _position(node: Syntax, table: Table) -> int:
    if isinstance(ungrouped(node), Number):
        return int(whole(1, len(table.names))(node, "select")) - 1
    name = word(ungrouped(node))
    if name is None:
        hint = "write `select = c(a, b)`, `select = a:c` or `select = -c(id, date)`"
        raise QdslError("`select` takes the names of columns", node.span, hint)
    return table.position(name, node.span)
