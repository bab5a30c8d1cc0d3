"""R's functions of several arguments: `ifelse`, `pmin`, `pmax`, and those that make factors."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, cast

from qdsl.errors import QdslError
from qdsl.ir.expressions import Call, Constant, Expression, Function, Setting
from qdsl.ir.limits import MAX_LEVELS
from qdsl.ir.names import BOOLEANS
from qdsl.syntax.tree import Apply, Name, Number, Prefix, Syntax, Text
from qdsl.syntax.values import Read, bind, boolean, number, numbers, ungrouped, unnamed, whole

Reader = Callable[[Syntax], Expression]
_QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)


def r_call(call: Apply, expression: Reader) -> Call:
    name = call.function.text
    function = cast(Function, name)

    def read(node: Syntax, _: str) -> Expression:
        return expression(node)

    def factor(node: Syntax, _: str) -> Expression:
        inner = ungrouped(node)
        is_factor = isinstance(inner, Apply) and inner.function.text == "factor"
        return r_call(cast(Apply, inner), expression) if is_factor else expression(node)

    readers: dict[str, Read]
    match name:
        case "pmin" | "pmax":
            if len(call.arguments) < 2 or any(argument.name for argument in call.arguments):
                hint = f"write `{name}(x, 10)` or `{name}(x, z)`"
                raise QdslError(f"`{name}()` takes two or more values, unnamed", call.span, hint)
            first, *more = (expression(argument.value) for argument in call.arguments)
            return Call(function, first, tuple(more), span=call.span)
        case "ifelse":
            given = bind(call, dict.fromkeys(("test", "yes", "no"), read), 3, required=3)
            return Call(function, given["test"], (given["yes"], given["no"]), span=call.span)
        case "relevel":
            readers, positional, required = {"x": factor, "ref": _reference}, 2, 2
        case "factor":
            readers, positional, required = {"x": read, "levels": _list, "labels": _list}, 3, 1
        case _:
            readers = {"x": read, "breaks": lambda node, _: node, "labels": _cut_labels}
            readers |= {"include.lowest": boolean, "right": boolean, "dig.lab": whole(1, 17)}
            positional, required = 3, 2
    given = bind(call, readers, positional, required)
    argument, more = given.pop("x"), []
    if name == "cut":
        breaks = ungrouped(given.pop("breaks"))
        if isinstance(breaks, Apply) and breaks.function.text == "quantile":
            more = [_quantile(breaks, read)]
        elif isinstance(breaks, Number):
            more = [Constant(float(whole(2, MAX_LEVELS)(breaks, "breaks")))]
        else:
            given["breaks"] = _breaks(breaks)
    settings = tuple((key, given[key]) for key in readers if key in given)
    return Call(function, argument, tuple(more), settings, span=call.span)


def _scalar(node: Syntax, what: str) -> float | str | bool:
    match ungrouped(node):
        case Text(value=value):
            return value
        case Name(text=text, quoted=False) if text in BOOLEANS:
            return BOOLEANS[text]
        case Number() | Prefix():
            return number(node, what)
    raise QdslError(f"`{what}` takes numbers, or text in quotes", node.span)


def _reference(node: Syntax, what: str) -> float | str | bool:
    value = _scalar(node, what)
    return float(whole(1, 10**9)(node, what)) if isinstance(value, float) else value


def _members(node: Syntax) -> list[Syntax]:
    match ungrouped(node):
        case Apply(function=Name(text="c"), arguments=items) if items:
            return unnamed(items)
    return [node]


def _list(node: Syntax, what: str) -> Setting:
    values: list[Any] = []
    for item in _members(node):
        values += numbers(item, what) if isinstance(item, Apply) else [_scalar(item, what)]
    if what == "levels" and len(set(values)) < len(values):
        raise QdslError("a level is listed twice", node.span, "list each level once")
    return tuple(values)


def _cut_labels(node: Syntax, what: str) -> Setting:
    is_false = isinstance(node, Name) and BOOLEANS.get(node.text) is False
    return False if is_false else _list(node, what)


def _breaks(node: Syntax) -> Setting:
    breaks: list[float] = []
    for item in _members(node):
        match ungrouped(item):
            case Name(text="Inf"):
                breaks.append(math.inf)
            case Prefix(operator="-", operand=Name(text="Inf")):
                breaks.append(-math.inf)
            case _:
                breaks += numbers(item, "breaks")
    if len(set(breaks)) < max(2, len(breaks)):
        hint = "write `c(0, 40, 60, Inf)`, or a number of intervals"
        raise QdslError("`breaks` must be two or more different numbers", node.span, hint)
    return tuple(sorted(breaks))


def _quantile(call: Apply, read: Read) -> Call:
    given = bind(call, {"x": read, "probs": numbers, "na.rm": boolean}, 2, required=1)
    levels = tuple(sorted(given.get("probs", _QUARTILES)))
    if len(levels) < 2 or levels[0] < 0 or levels[-1] > 1:
        raise QdslError("`probs` must be two or more numbers from 0 to 1", call.span)
    return Call("quantile", given["x"], settings=(("probs", levels),), span=call.span)
