"""Literal values and the arguments of calls, checked against what their place allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.ir.limits import MAX_LEVELS
from qdsl.ir.names import BOOLEANS
from qdsl.syntax.arithmetic import evaluated, is_arithmetic, is_list
from qdsl.syntax.tree import Apply, Argument, Bracketed, Group, Name, Number, Prefix, Syntax, Text

# Reads a value; the string is the name that messages call it by.
Read = Callable[[Syntax, str], Any]

_SEQ_DIGITS = 12


def suggestion(word: str, known: Collection[str]) -> str:
    """The nearest known word, or else all of them."""
    return did_you_mean(word[:100], known) or f"choose from {listing(list(known), len(known))}"


def ungrouped(node: Syntax) -> Syntax:
    while isinstance(node, Group):
        node = node.inner
    return node


def number(node: Syntax, what: str) -> float:
    return float(_signed(node, what)) + 0.0  # adding zero turns -0.0 into 0.0


def _signed(node: Syntax, what: str) -> float:
    match ungrouped(node):
        case Number(value=value):
            return value
        case Prefix(operator="-", operand=operand):
            return -_signed(operand, what)
        case inner if is_arithmetic(inner):
            if is_list(inner):
                raise QdslError(f"`{what}` must be one number", node.span)
            return numbers(inner, what)[0]
    raise QdslError(f"`{what}` must be a number", node.span)


def above(bound: float, *, inclusive: bool = False) -> Read:
    """Reads a number greater than `bound`."""

    def read(node: Syntax, what: str) -> float:
        value = number(node, what)
        if value < bound or (value == bound and not inclusive):
            wanted = f"{bound:g} or more" if inclusive else f"greater than {bound:g}"
            raise QdslError(f"`{what}` must be {wanted}, not {value:g}", node.span)
        return value

    return read


non_negative = above(0, inclusive=True)


def whole(lowest: int, highest: int) -> Read:
    """Reads an integer from `lowest` to `highest`."""

    def read(node: Syntax, what: str) -> int:
        value = _signed(node, what)
        if value != int(value) or not lowest <= value <= highest:
            wanted = f"a whole number from {lowest:,} to {highest:,}"
            raise QdslError(f"`{what}` must be {wanted}, not {value:g}", node.span)
        return int(value)

    return read


def word(node: Syntax) -> str | None:
    """The text of a name or a string."""
    if isinstance(node, Name):
        return node.text
    return node.value if isinstance(node, Text) else None


def one_of(*choices: str) -> Read:
    """Reads one of a few words, quoted or not."""

    def read(node: Syntax, what: str) -> str:
        text = word(node)
        if text is None:
            raise QdslError(f"`{what}` must be one of {listing(choices, len(choices))}", node.span)
        if text not in choices:
            raise QdslError(f"`{what}` cannot be `{text}`", node.span, suggestion(text, choices))
        return text

    return read


def number_or(choice: str, read_number: Read) -> Read:
    """Reads a number, or one word that stands in for it."""

    def read(node: Syntax, what: str) -> object:
        text = word(node)
        if text not in (None, choice):
            hint = did_you_mean(text or "", [choice])
            raise QdslError(f"`{what}` must be a number or `{choice}`", node.span, hint)
        return text or read_number(node, what)

    return read


def boolean(node: Syntax, what: str) -> bool:
    text = word(node) or ""
    if text not in BOOLEANS:
        hint = did_you_mean(text, ["true", "false"])
        raise QdslError(f"`{what}` must be `true` or `false`", node.span, hint)
    return BOOLEANS[text]


def bind(
    call: Apply, readers: Mapping[str, Read], positional: int, required: int = 0
) -> dict[str, Any]:
    """The values of a call's arguments by name, matched as R does: named first, then in order.

    The first `positional` of `readers` may go unnamed, and the first `required` must be given.
    """
    function, names = call.function.text, list(readers)
    given: dict[str, Syntax] = {}
    for argument in call.arguments:
        if argument.name is None:
            continue
        name, span = argument.name.text, argument.name.span
        if name not in readers:
            hint = suggestion(name, names) if names else "it takes no arguments"
            raise QdslError(f"`{function}()` has no argument `{name}`", span, hint)
        if name in given:
            raise QdslError(f"`{name}` is given twice", span, "keep one of them")
        if argument.sign != "=":
            raise QdslError(f"`{name}` takes `=`, not `in`", argument.span)
        given[name] = argument.value
    free = [name for name in names[:positional] if name not in given]
    for argument in call.arguments:
        if argument.name is None:
            if not free:
                hint = _usage(function, names, positional)
                raise QdslError(f"too many arguments for `{function}()`", argument.span, hint)
            given[free.pop(0)] = argument.value
    for name in names[:required]:
        if name not in given:
            hint = _usage(function, names, positional)
            raise QdslError(f"`{function}()` needs its argument `{name}`", call.span, hint)
    return {name: readers[name](value, name) for name, value in given.items()}


def _usage(function: str, names: Sequence[str], positional: int) -> str:
    parameters = [*names[:positional], *(f"{name}=" for name in names[positional:])]
    return f"it is written `{function}({', '.join(parameters)})`"


def unnamed(arguments: Sequence[Argument]) -> list[Syntax]:
    for argument in arguments:
        if argument.name:
            raise QdslError("the items of a list take no names", argument.name.span)
    return [argument.value for argument in arguments]


def check_count(count: float, node: Syntax, what: str) -> None:
    if count > MAX_LEVELS:
        raise QdslError(f"`{what}` has more than {MAX_LEVELS:,} values", node.span, "use fewer")


def numbers(node: Syntax, what: str, read: Read = number) -> tuple[float, ...]:
    """A number, `c(...)`, `{...}` or `seq(...)`, with `read` checking each member."""
    match ungrouped(node):
        case Apply(function=Name(text="seq")) as call:
            return tuple(read(Number(call.span, value), what) for value in _sequence(call, what))
        case (
            Apply(function=Name(text="c"), arguments=items)
            | Bracketed(bracket="{", arguments=items)
        ):
            if not items:
                raise QdslError(f"`{what}` needs at least one number", node.span)
            values: list[float] = []
            for item in unnamed(items):
                values += numbers(item, what, read)
                check_count(len(values), node, what)
            return tuple(values)
        case inner if is_arithmetic(inner):
            found = evaluated(inner, lambda operand: numbers(operand, what))
            return tuple(read(Number(node.span, value), what) for value in found)
        case Number() | Prefix():
            return (read(node, what),)
    hint = "a list is written `c(0.25, 0.5)` or `seq(0.1, 0.9, by=0.1)`"
    raise QdslError(f"`{what}` must be a number or a list of numbers", node.span, hint)


def candidates(node: Syntax, what: str) -> float | tuple[float, ...]:
    """One non-negative number, or a list of them to tune over."""
    values = numbers(node, what, non_negative)
    return values if is_list(node) else values[0]


def _sequence(call: Apply, what: str) -> list[float]:
    readers = {"from": number, "to": number, "by": number, "length.out": whole(2, MAX_LEVELS)}
    given = bind(call, readers, positional=3, required=2)
    if ("by" in given) == ("length.out" in given):
        hint = "for example `seq(0.1, 0.9, by=0.1)`"
        raise QdslError("`seq()` needs either `by` or `length.out`", call.span, hint)
    start, distance = given["from"], given["to"] - given["from"]
    if math.isinf(distance):
        raise QdslError("the ends of this `seq()` are too far apart", call.span)
    if "by" in given:
        step = given["by"]
        if step == 0 or distance / step < 0:
            raise QdslError(f"steps of {step:g} never lead from `from` to `to`", call.span)
        check_count(distance / step, call, what)
        count = math.floor(distance / step + 1e-10) + 1
        check_count(count, call, what)
    else:
        count = given["length.out"]
        step = distance / (count - 1)
    # Twelve decimals, or more for a sequence so fine that they would merge its members.
    digits = max(_SEQ_DIGITS, 6 - math.floor(math.log10(abs(step) or 1)))
    return [round(start + index * step, digits) for index in range(count)]
