"""Syntax read as R's term algebra, with the rules on where each kind of term may stand."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby, permutations, product
from typing import Any, Literal, cast

from qdsl.errors import QdslError
from qdsl.ir.expressions import Column
from qdsl.ir.limits import MAX_COLUMNS
from qdsl.ir.names import BOOLEANS, numbered_alike, split_number
from qdsl.ir.options import Options
from qdsl.ir.penalties import NoPenalty, Penalty
from qdsl.ir.terms import (
    Block,
    BlockKind,
    Dot,
    Features,
    Intercept,
    NameRange,
    PositionRange,
    Power,
    Product,
    Selector,
    Spline,
    Splines,
    Sum,
    Term,
    selecting_blocks,
)
from qdsl.syntax.expressions import BLOCKS, SELECTORS, misplaced
from qdsl.syntax.lambdas import with_sizes
from qdsl.syntax.penalties import penalty
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.tree import Apply, Group, Infix, Name, Number, Prefix, Syntax, Text, joined
from qdsl.syntax.values import Read, bind, numbers, ungrouped
from qdsl.syntax.variables import variable

_PENALISED = ("global", "local")
_GROUPS = ("group", "by_set")
_NESTABLE = {
    *(pair for other in ("global", "keep", *_GROUPS) for pair in permutations(("const", other))),
    *product(_PENALISED, _GROUPS),
}
_LONGEST_INDEX = 100  # digits


@dataclass(frozen=True)
class _Place:
    """Where a term stands. `direct` marks an item of a block's own sum, outside any brackets."""

    blocks: tuple[str, ...] = ()
    direct: bool = False
    interacting: bool = False
    removed: bool = False


def right_side(node: Syntax) -> Term:
    terms = _term(node, _Place())
    selecting = selecting_blocks(terms)
    for block in selecting:
        if block.kind != selecting[0].kind:
            hint = "`global()` selects once for all levels and `local()` at each: choose one"
            raise QdslError("one model cannot mix `global()` and `local()`", block.span, hint)
    return terms


def _term(node: Syntax, place: _Place) -> Term:
    match node:
        case Name(text=".", quoted=False):
            return Dot(span=node.span)
        case Name():
            return _column(node)
        case Number():
            return _intercept(node, place)
        case Group():
            return _term(node.inner, replace(place, direct=False))
        case Apply() if node.function.text in BLOCKS:
            return _block(node, place)
        case Apply():
            _check_place(node, place)
            return _splines(node) or variable(node)
        case Prefix(operator="-"):
            return _sum(node, ["+"], [node], place)
        case Infix(operators=["+" | "-", *_]):
            return _sum(node, ["+", *node.operators], node.operands, place)
        case Infix(operators=[":"], operands=[Name() as first, Name() as last]) if (
            place.direct and numbered_alike(first.text, last.text)
        ):
            return _name_range(node, first.text, last.text)
        case Infix(operators=[":" | "*" | "/", *_]):
            return _product(node, place)
        case Infix(operators=["^"], operands=[base, order]):
            return Power(_operand(base, place), _order(order), span=node.span)
        case Infix(operators=[".."], operands=[Name() as first, Name() as last]):
            return PositionRange(_column(first), _column(last), span=node.span)
        case Infix(operators=["|", *_]):
            hint = "options go last, outside all brackets; a logical `or` goes inside `I()`"
            raise QdslError("`|` cannot join terms", node.span, hint)
        case Infix() | Prefix():
            hint = "wrap it in `I()`, as in `I(x > 0)`"
            raise QdslError("a condition is not a term by itself", node.span, hint)
        case Text():
            hint = f"a column name goes in backticks: `{node.value[:60]}`"
            raise QdslError("text in quotes is not a term", node.span, hint)
    raise misplaced(node)


def _column(name: Name) -> Column:
    if not name.quoted and (name.text in BOOLEANS or name.text == "."):
        hint = "a column of that name goes in backticks"
        raise QdslError(f"`{name.text}` is not a column", name.span, hint)
    return Column(name.text, span=name.span)


def _intercept(node: Number, place: _Place) -> Intercept:
    if node.value not in (0, 1) or place.interacting:
        hint = "arithmetic goes inside `I()`, and a column named by a number goes in backticks"
        message = "a number is not a term, except `0` or `1` for the intercept"
        if node.value in (0, 1):
            message = "the intercept cannot be part of an interaction"
        raise QdslError(message, node.span, hint)
    if place.blocks:
        message = f"the intercept cannot stand inside `{place.blocks[-1]}()`"
        raise QdslError(message, node.span, "write `0` or `- 1` outside the brackets")
    return Intercept(node.value == 1, span=node.span)


def _sum(node: Syntax, signs: list[str], operands: list[Syntax], place: _Place) -> Sum:
    items: list[tuple[Literal["+", "-"], Term]] = []
    removed = replace(place, removed=True)
    for sign, operand in zip(signs, operands, strict=True):
        if isinstance(operand, Prefix) and operand.operator == "-":
            # R drops the intercept for `x + -1`, but silently keeps `z` in `x + z + -z`.
            if sign == "-" or (items and not isinstance(operand.operand, Number)):
                raise QdslError("two signs in a row", operand.span, "keep one of them")
            sign, operand = "-", operand.operand
        term = _term(operand, place if sign == "+" else removed)
        items.append(("+" if sign == "+" else "-", term))
    return Sum(tuple(items), span=node.span)


def _operand(node: Syntax, place: _Place) -> Term:
    if isinstance(node, Prefix) and node.operator == "-":
        hint = "remove an interaction after the other terms: `a * b - a:b`"
        raise QdslError("a minus sign cannot be part of an interaction", node.span, hint)
    return _term(node, replace(place, direct=False, interacting=True))


def _product(node: Infix, place: _Place) -> Term:
    result = _operand(node.operands[0], place)
    steps = zip(node.operators, node.operands[1:], strict=True)
    for operator, run in groupby(steps, key=lambda step: step[0]):
        operands = [operand for _, operand in run]
        result = Product(
            cast(Literal[":", "*", "/"], operator),
            (result, *[_operand(operand, place) for operand in operands]),
            span=joined(node.span, operands[-1].span),
        )
    return result


def _order(node: Syntax) -> int:
    order = ungrouped(node)
    if not isinstance(order, Number) or not 1 <= order.value <= MAX_COLUMNS or order.value % 1:
        message = "among terms, `^` takes the order of interactions, a whole number from 1"
        raise QdslError(message, node.span, "a power goes inside `I()`, as in `I(x^0.5)`")
    return int(order.value)


def _name_range(node: Infix, first: str, last: str) -> NameRange:
    (prefix, start), (_, stop) = split_number(first), split_number(last)
    if max(len(start), len(stop)) > _LONGEST_INDEX or int(stop) - int(start) >= MAX_COLUMNS:
        raise QdslError(f"this range has more than {MAX_COLUMNS:,} columns", node.span)
    if int(stop) < int(start):
        hint = f"write `{last}:{first}` for the range, or `({first}:{last})` for an interaction"
        raise QdslError("this range runs backwards", node.span, hint)
    padded = str(int(stop)).zfill(len(start))
    if stop != padded:
        hint = f"pad both alike, as in `{first}:{prefix}{padded}`, or use `{first}..{last}`"
        raise QdslError("the ends of this range are padded differently", node.span, hint)
    return NameRange(first, last, span=node.span)


def _check_place(call: Apply, place: _Place) -> None:
    name, span = call.function.text, call.span
    if name in ("s", "offset") and place.interacting:
        hint = "add it as a term of its own"
        if name == "s":
            hint += "; `s(x, by=g)` is a curve for each level of `g`"
        raise QdslError(f"`{name}()` cannot be part of an interaction", span, hint)
    for block in place.blocks:
        hint = f"write it outside: `{block}(...) + {name}(...)`"
        if name == "s" and block == "local":
            message = "a curve is selected for all levels or none, so `local()` cannot hold `s()`"
            raise QdslError(message, span, hint)
        if name == "offset":
            message = f"an offset has no coefficient, so it cannot stand inside `{block}()`"
            raise QdslError(message, span, hint)


def _block(call: Apply, place: _Place) -> Block:
    kind, span = call.function.text, call.function.span
    if place.interacting:
        hint = f"put the interaction inside: `{kind}(a * b)`"
        raise QdslError(f"`{kind}()` cannot be part of an interaction", span, hint)
    if place.removed:
        hint = f"remove the terms themselves: `{kind}(. - x)`"
        raise QdslError(f"`{kind}()` cannot be subtracted", span, hint)
    for outer in place.blocks:
        if (outer, kind) not in _NESTABLE:
            hint = f"write them side by side: `{outer}(...) + {kind}(...)`"
            if outer == kind:
                hint = "remove the inner one"
            if outer in _GROUPS and kind in _PENALISED:
                hint = f"turn it round: `{kind}({outer}(...))`"
            raise QdslError(f"`{kind}()` cannot stand inside `{outer}()`", span, hint)
    if not call.arguments:
        raise QdslError(f"`{kind}()` is empty", call.span, f"list its terms: `{kind}(a + b)`")
    for index, argument in enumerate(call.arguments):
        is_setting = index and argument.name and kind in _PENALISED
        if (index or argument.name) and not is_setting:
            hint = f"join terms with `+`, and put options after `|`: `{kind}(a + b) | tau=0.5`"
            raise QdslError(f"`{kind}()` takes one sum of terms", argument.span, hint)
    terms = _term(call.arguments[0].value, _Place((*place.blocks, kind), direct=True))
    return Block(cast(BlockKind, kind), terms, *_settings(call), span=call.span)


def _settings(call: Apply) -> tuple[Any, ...]:
    for name in (argument.name for argument in call.arguments if argument.name):
        if name.text in Options.__annotations__ and name.text not in _SETTINGS:
            hint = f"put options after `|`: `{call.function.text}(a + b) | {name.text}=...`"
            raise QdslError(f"`{name.text}` is an option of the whole model", name.span, hint)
    given = bind(replace(call, arguments=call.arguments[1:]), _SETTINGS, positional=0)
    if "multiplier" in given and "lambda" in given:
        message = "a block with its own `lambda` has no use for a `multiplier`"
        raise QdslError(message, call.span, "remove one of the two")
    return tuple(map(given.get, _SETTINGS))


def _penalty(node: Syntax, what: str) -> Penalty:
    if isinstance(node, Text):
        node = formula_reader().read(node.value, "value")
    own: Penalty = penalty(node, what)
    if isinstance(own, NoPenalty):
        raise QdslError("a block of candidates needs a penalty", node.span, "use `keep()` instead")
    return own


def _multiplier(node: Syntax, what: str) -> float | tuple[float, ...]:
    values = tuple(dict.fromkeys(numbers(node, what)))
    if min(values) <= 0:
        hint = "use `keep()` for terms without a penalty"
        raise QdslError(f"`{what}` must be greater than 0", node.span, hint)
    return values[0] if len(values) == 1 else values


def _lambda(node: Syntax, what: str) -> float:
    value, *others = with_sizes(node, what)
    if others:
        hint = "to tune a block apart, use `multiplier=c(0.5, 1, 2)`"
        raise QdslError("a block's own `lambda` is one number", node.span, hint)
    return value


_SETTINGS: dict[str, Read] = {"penalty": _penalty, "multiplier": _multiplier, "lambda": _lambda}


def _splines(call: Apply) -> Splines | None:
    """`s()` of a range, a selector or `.`; None for any other call."""
    if call.function.text != "s" or not call.arguments or call.arguments[0].name:
        return None
    first, *rest = call.arguments
    match first.value:
        case Name(text=".", quoted=False) | Infix(operators=[":" | ".."]):
            pass
        case Apply(function=Name(text=name)) if name in (*SELECTORS, "features"):
            pass
        case _:
            return None
    columns = _term(first.value, _Place(direct=True))
    if not isinstance(columns, NameRange | PositionRange | Selector | Features | Dot):
        return None
    any_column = replace(first, value=Name(first.span, "x"))
    like = variable(replace(call, arguments=[any_column, *rest]))
    return Splines(columns, cast(Spline, like), span=call.span)
