"""`each(y1..y20)` in a response: one model for each of those columns."""

from __future__ import annotations

from dataclasses import replace

from qdsl.errors import QdslError
from qdsl.ir.expressions import Column
from qdsl.ir.model import Each
from qdsl.ir.rewriting import replaced
from qdsl.ir.terms import Block, NameRange, PositionRange, Response, Selector, Sum, Term
from qdsl.syntax.expressions import response
from qdsl.syntax.rewriting import walk, with_parts
from qdsl.syntax.terms import right_side
from qdsl.syntax.tree import Apply, Argument, Infix, Name, Syntax
from qdsl.syntax.values import unnamed

_EXAMPLE = 'write `each(a, b)`, `each(y1..y20)` or `each(starts_with("y_"))`'


def left_side(node: Syntax) -> Response:
    calls = [x for x, _ in walk(node) if isinstance(x, Apply) and x.function.text == "each"]
    if not calls:
        return response(node)
    call, *others = calls
    if others:
        raise QdslError("a response holds one `each()`", call.span, "write a model for each set")
    each = _each(call)

    def named(part: Syntax) -> Syntax:
        return Name(call.span, each.name, True) if part is call else with_parts(part, named)

    return replaced(response(named(node)), Column, lambda x: each if x.name == each.name else x)


def _each(call: Apply) -> Each:
    """Its columns are named as a block's are, so `y1:y20` is a range."""
    listed = unnamed(call.arguments)
    if not listed:
        raise QdslError("`each()` is empty", call.span, _EXAMPLE)
    joined = Infix(call.span, ["+"] * (len(listed) - 1), listed) if listed[1:] else listed[0]
    keep = replace(call.function, text="keep")
    block = right_side(Apply(call.span, keep, [Argument(call.span, joined)]))
    assert isinstance(block, Block)
    _require_columns(block.terms)
    return Each("each" + str(block).removeprefix("keep"), block.terms, span=call.span)


def _require_columns(term: Term) -> None:
    if isinstance(term, Sum):
        for _, item in term.items:
            _require_columns(item)
    elif not isinstance(term, Column | NameRange | PositionRange | Selector):
        hint = f"{_EXAMPLE}; a transform goes around it, as in `log(each(a, b))`"
        raise QdslError("`each()` takes only columns", term.span, hint)
