"""Calls that make one term: transforms, factors, polynomials, splines, offsets and selectors."""

from __future__ import annotations

from typing import Any, cast

from qdsl.errors import QdslError
from qdsl.ir.expressions import Call
from qdsl.ir.limits import MAX_DEGREE, MAX_SPLINE_DF
from qdsl.ir.names import BOOLEANS
from qdsl.ir.terms import Factor, Offset, Poly, Selector, Spline, Term
from qdsl.syntax.expressions import SELECTORS, argument_of, varying
from qdsl.syntax.tree import Apply, Name, Number, Prefix, Syntax, Text
from qdsl.syntax.values import Read, bind, boolean, number, numbers, whole

_degree = whole(1, MAX_DEGREE)


def variable(call: Apply) -> Term:
    name, span = call.function.text, call.span

    def arguments(positional: int, **readers: Read) -> dict[str, Any]:
        given = bind(call, {"x": argument_of(name), **readers}, positional, required=1)
        return {"argument": given.pop("x"), **given}

    if name in SELECTORS:
        given = bind(call, {"text": _pattern}, positional=1, required=1)
        return Selector(cast(Any, name), given["text"], span=span)
    match name:
        case "factor" | "C":
            return Factor(**arguments(1, ref=_level), span=span)
        case "poly":
            return Poly(**arguments(2, degree=_degree, raw=boolean), span=span)
        case "offset":
            return Offset(**arguments(1), span=span)
        case "s":
            given = arguments(1, df=whole(1, MAX_SPLINE_DF), degree=_degree, knots=_knots)
            return _checked(Spline(**given, span=span))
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


def _knots(node: Syntax, what: str) -> tuple[float, ...]:
    knots = numbers(node, what)
    if len(set(knots)) < len(knots):
        raise QdslError("a knot is listed twice", node.span, "list each knot once")
    if len(knots) > MAX_SPLINE_DF:
        raise QdslError(f"a spline takes at most {MAX_SPLINE_DF:,} knots", node.span)
    return tuple(sorted(knots))


def _checked(spline: Spline) -> Spline:
    df, degree, knots = spline.df, spline.degree, spline.knots
    if df is not None and knots and df != degree + len(knots):
        message = f"`df` is {df}, but the degree and the knots give {degree + len(knots)}"
        raise QdslError(message, spline.span, "give either `df` or `knots`")
    if df is not None and df < degree:
        message = f"a spline of degree {degree} needs `df` of {degree} or more"
        raise QdslError(message, spline.span, f"raise `df`, or add `degree={df}`")
    return spline
