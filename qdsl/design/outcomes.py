"""The models that `each(...) ~ terms` stands for."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

import pandas as pd

from qdsl.design.selections import selected
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.ir.expressions import Column
from qdsl.ir.model import Each, Model
from qdsl.ir.rewriting import replaced
from qdsl.ir.terms import Dot, PositionRange, Sum, Term


def each_outcome(model: Model, frame: pd.DataFrame) -> dict[str, Model]:
    """By outcome, its model; `.` leaves all the outcomes out. Only the table's names are read.

    A model without `each()` is the only one, under the name of its response.
    """
    if (each := model.each) is None:
        return {str(model.response): model}
    table = Table(frame)
    positions = _positions(each.terms, table)
    if not positions:
        raise QdslError("`each()` is left with no column", each.span)
    rest = Sum((("+", Dot()), *(("-", run) for run in _runs(sorted(positions), table.names))))
    model = replace(model, terms=replaced(model.terms, Dot, lambda _: rest))

    def of(name: str) -> Model:
        column = Column(name, span=each.span)
        return replace(model, response=replaced(model.response, Each, lambda _: column))

    return {table.names[position]: of(table.names[position]) for position in positions}


def _positions(term: Term, table: Table) -> list[int]:
    if isinstance(term, Column):
        return [table.position(term.name, term.span)]
    if not isinstance(term, Sum):
        return list(selected(term, table))  # type: ignore[arg-type]
    found: dict[int, None] = {}
    for sign, item in term.items:
        named = dict.fromkeys(_positions(item, table))
        found = found | named if sign == "+" else {at: None for at in found if at not in named}
    return list(found)


def _runs(positions: list[int], names: list[str]) -> list[Term]:
    """Neighbouring columns as ranges, so that the formula stays short."""
    groups = groupby(enumerate(positions), lambda pair: pair[1] - pair[0])
    runs = [[Column(names[position]) for _, position in run] for _, run in groups]
    return [PositionRange(run[0], run[-1]) if run[1:] else run[0] for run in runs]
