"""The rows and columns that `subset()` picks. As in R, a missing value is not true or false."""

from __future__ import annotations

import operator
from functools import reduce

import numpy as np
import pandas as pd

from qdsl.arrays import Bools
from qdsl.design.evaluation import Evaluator, columns_in, is_logical
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.ir.expressions import Expression
from qdsl.syntax.expressions import expression
from qdsl.syntax.tree import Apply, Infix, Name, Prefix, Syntax
from qdsl.syntax.values import bind, ungrouped, unnamed, word


def rows_where(condition: Syntax, frame: pd.DataFrame) -> Bools:
    with np.errstate(all="ignore"):
        return np.asarray(_truth(condition, frame).fillna(False), dtype=bool)


def _truth(node: Syntax, frame: pd.DataFrame) -> pd.Series:
    match ungrouped(node):
        case Prefix(operator="!", operand=operand):
            return ~_truth(operand, frame)
        case Infix(operators=["&" | "|" as sign, *_], operands=operands):
            join = operator.and_ if sign == "&" else operator.or_
            return reduce(join, (_truth(operand, frame) for operand in operands))
        case Infix(operators=["%in%"], operands=[left, right]):
            tests = (Infix(node.span, ["=="], [left, member]) for member in _members(right))
            return reduce(operator.or_, (_truth(test, frame) for test in tests)).fillna(False)
        case Apply(function=Name(text="is.na")) as call:
            tested = bind(call, {"x": lambda item, _: expression(item)}, 1, required=1)["x"]
            return pd.Series(~_checked(tested, frame).complete, dtype="boolean")
    return _comparison(expression(node), frame)


def _checked(tested: Expression, frame: pd.DataFrame) -> Table:
    table = Table(frame)
    for column in columns_in(tested):
        if column.name == "NA" and "NA" not in table:
            raise QdslError("nothing compares with `NA`", column.span, "write `is.na(x)`")
        table.check(column)
    return table


def _comparison(tested: Expression, frame: pd.DataFrame) -> pd.Series:
    table = _checked(tested, frame)
    values = Evaluator(table, {}).numbers(tested)
    if not is_logical(tested) and not np.isin(values, (0, 1)).all():
        raise QdslError(f"`{tested}` is not true or false", tested.span, "compare it: `x > 0`")
    truth = np.zeros(len(frame), dtype=bool)
    truth[table.complete] = values != 0
    return pd.Series(pd.arrays.BooleanArray(truth, ~table.complete))


def _members(node: Syntax) -> list[Syntax]:
    match ungrouped(node):
        case Apply(function=Name(text="c"), arguments=items) if items:
            return [member for item in unnamed(items) for member in _members(item)]
        case Name(text=name) if name.lower() not in ("true", "false"):
            hint = 'write `x %in% c(1, 2)` or `x %in% c("a", "b")`'
            raise QdslError(f"`{name}` is not a value or a list of values", node.span, hint)
    return [node]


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
    name = word(ungrouped(node))
    if name is None:
        hint = "write `select = c(a, b)`, `select = a:c` or `select = -c(id, date)`"
        raise QdslError("`select` takes the names of columns", node.span, hint)
    return table.position(name, node.span)
