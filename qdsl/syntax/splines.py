"""The arguments of `s()`, `bs()` and `ns()`."""

from __future__ import annotations

from typing import Any, cast, get_args

from qdsl.errors import QdslError
from qdsl.ir.expressions import Expression
from qdsl.ir.limits import MAX_DEGREE, MAX_SPLINE_DF
from qdsl.ir.terms import BasisSpline, Shape, Spline
from qdsl.syntax.expressions import argument_of
from qdsl.syntax.tree import Apply, Name, Syntax
from qdsl.syntax.values import (
    Read,
    bind,
    boolean,
    number_or,
    numbers,
    one_of,
    ungrouped,
    unnamed,
    whole,
)

_SHAPES = get_args(Shape)
_degree, _df = whole(1, MAX_DEGREE), whole(1, MAX_SPLINE_DF)


def spline(call: Apply, read_by: Read) -> Spline:
    readers = {"x": argument_of("s"), "df": number_or("auto", _df), "degree": _degree}
    readers |= {"knots": _knots, "by": read_by, "shape": _shape}
    given = bind(call, readers, positional=1, required=1)
    node = Spline(given.pop("x"), **given, span=call.span)
    _check_size(node, node.degree)
    return node


def basis_spline(call: Apply) -> BasisSpline:
    """The arguments have R's names and order."""
    name = call.function.text
    readers = {"x": argument_of(name), "df": _df, "knots": lambda node, _: node}
    readers |= {"degree": _degree} if name == "bs" else {}
    readers |= {"intercept": boolean, "Boundary.knots": _boundary}
    given = bind(call, readers, positional=len(readers), required=1)
    given["boundary"] = given.pop("Boundary.knots", None)
    match knots := given.get("knots"):
        case Apply(function=Name(text="quantile")):
            given |= {"knots": _knot_levels(knots, given["x"]), "by_quantile": True}
        case _ if knots is not None:
            given["knots"] = _knots(knots, "knots")
    node = BasisSpline(cast(Any, name), given.pop("x"), **given, span=call.span)
    _check_size(node, node.least_df)
    return node


def _knots(node: Syntax, what: str) -> tuple[float, ...]:
    knots = numbers(node, what)
    if len(set(knots)) < len(knots):
        raise QdslError("a knot is listed twice", node.span, "list each knot once")
    if len(knots) > MAX_SPLINE_DF:
        raise QdslError(f"a spline takes at most {MAX_SPLINE_DF:,} knots", node.span)
    return tuple(sorted(knots))


def _knot_levels(call: Apply, argument: Expression) -> tuple[float, ...]:
    readers = {"x": argument_of("quantile"), "probs": _knots, "na.rm": boolean}
    given = bind(call, readers, positional=2, required=2)
    if given["x"] != argument or not 0 < min(given["probs"]) <= max(given["probs"]) < 1:
        message = "knots can be quantiles of the spline's own input, at levels between 0 and 1"
        raise QdslError(message, call.span, "for example `ns(x, knots=quantile(x, c(0.3, 0.7)))`")
    return given["probs"]


def _boundary(node: Syntax, what: str) -> tuple[float, ...]:
    if len(ends := _knots(node, what)) != 2:
        raise QdslError(f"`{what}` takes two numbers", node.span, "for example `c(0, 100)`")
    return ends


def _shape(node: Syntax, what: str) -> tuple[Shape, ...]:
    match ungrouped(node):
        case Apply(function=Name(text="c"), arguments=[_, *_] as arguments):
            items = unnamed(arguments)
        case single:
            items = [single]
    shapes = {one_of(*_SHAPES)(item, what) for item in items}
    for one, other in (_SHAPES[:2], _SHAPES[2:]):
        if {one, other} <= shapes:
            message = f"a curve cannot be both `{one}` and `{other}`"
            raise QdslError(message, node.span, "keep one of them")
    return tuple(shape for shape in _SHAPES if shape in shapes)


def _check_size(node: Spline | BasisSpline, least: int) -> None:
    df, knots = node.df, node.knots
    if not isinstance(df, int):
        return
    if knots and df != least + len(knots):
        message = f"`df` is {df}, but the degree and the knots give {least + len(knots)}"
        raise QdslError(message, node.span, "give either `df` or `knots`")
    if df < least:
        message = f"a spline of degree {node.degree} needs `df` of {least} or more"
        lower = f", or add `degree={df}`" if least == node.degree else ""
        raise QdslError(message, node.span, f"raise `df`{lower}")
