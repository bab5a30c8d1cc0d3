"""`n` and `p` in a lambda: the rows used and the candidate columns, once those are known."""

from __future__ import annotations

from dataclasses import replace

from qdsl.errors import QdslError
from qdsl.ir.arithmetic import Arithmetic
from qdsl.ir.model import Model
from qdsl.ir.rewriting import found_in, replaced
from qdsl.ir.terms import Dot, blocks


def waiting_for_sizes(model: Model) -> list[Arithmetic]:
    settings = tuple(replace(block, terms=Dot()) for block in blocks(model.terms))
    options = model.options
    return list(found_in((options.lambda_, options.penalty, options.tune, settings), Arithmetic))


def with_stand_ins(model: Model) -> Model:
    """Distinct numbers in their place, for the checks that need no data."""
    if not (waiting := waiting_for_sizes(model)):
        return model
    return replaced(model, Arithmetic, lambda node: 1 / (1 + waiting.index(node)))


def with_sizes(model: Model, n: int, p: int) -> Model:
    def value(node: Arithmetic) -> float:
        where = f"with n = {n:,} and p = {p:,}"
        try:
            number = node.at({"n": n, "p": p})
        except QdslError as error:
            raise QdslError(f"{where}, {error.message}", node.span) from None
        if number < 0:
            raise QdslError(f"{where}, this value is {number:g}; it must be 0 or more", node.span)
        return number

    return replaced(model, Arithmetic, value)
