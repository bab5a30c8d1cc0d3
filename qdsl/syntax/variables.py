"""Calls that make one term: transforms, factors, polynomials, splines, offsets and selectors."""

from __future__ import annotations

from typing import Any, cast

from qdsl.errors import QdslError
from qdsl.ir.expressions import Call, Column
from qdsl.ir.limits import MAX_DEGREE
from qdsl.ir.names import BOOLEANS
from qdsl.ir.terms import Factor, Features, Offset, Poly, Selector, Term
from qdsl.syntax.expressions import SELECTORS, argument_of, recoded_factor, varying
from qdsl.syntax.splines import basis_spline, spline
from qdsl.syntax.tree import Apply, Name, Number, Prefix, Syntax, Text
from qdsl.syntax.values import Read, bind, boolean, number, ungrouped, whole

_degree = whole(1, MAX_DEGREE)


def variable(call: Apply) -> Term:
    name, span = call.function.text, call.span

    def arguments(positional: int, **readers: Read) -> dict[str, Any]:
        given = bind(call, {"x": argument_of(name), **readers}, positional, required=1)
        return {"argument": given.pop("x"), **given}

    if recoded := recoded_factor(call):
        return recoded
    if name in SELECTORS:
        given = bind(call, {"text": _pattern}, positional=1, required=1)
        return Selector(cast(Any, name), given["text"], span=span)
    match name:
        case "factor" | "C":
            return Factor(**arguments(1, ref=_level), span=span)
        case "poly":
            return Poly(**arguments(2, degree=_degree, raw=boolean), span=span)
        case "features":
            return Features(**bind(call, {}, positional=0), span=span)
        case "offset":
            return Offset(**arguments(1), span=span)
        case "s":
            return spline(call, _by)
        case "bs" | "ns":
            return basis_spline(call)
    return cast(Call, varying(call, "this term"))


def _pattern(node: Syntax, _: str) -> str:
    if not isinstance(node, Text) or not node.value:
        hint = 'for example `starts_with("g_")`'
        raise QdslError("a selector takes part of a name, in quotes", node.span, hint)
    return node.value


def _level(node: Syntax, what: str) -> float | str | bool:
    match node:
        case Text():
            return node.value
        case Name():
            return node.text if node.quoted else BOOLEANS.get(node.text, node.text)
        case Number() | Prefix():
            return number(node, what)
    raise QdslError("`ref` must be one level", node.span, 'for example `ref="control"` or `ref=2`')


def _by(node: Syntax, _: str) -> Column | Call | Factor:
    call = ungrouped(node)
    by = variable(call) if isinstance(call, Apply) else varying(node, "`by`")
    if isinstance(by, Column | Call | Factor):
        return by
    if isinstance(call, Apply):
        hint = "for example `by=sex`, `by=factor(arm)` or `by=log(dose)`"
        raise QdslError("`by` takes one factor or one number", node.span, hint)
    return Call("I", varying(node, "`by`"), span=node.span)
