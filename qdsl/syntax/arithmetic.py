"""Arithmetic on the numbers of options, one by one as in R: `(1:9) / 10`, `sqrt(log(p) / n)`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qdsl.errors import QdslError
from qdsl.ir.arithmetic import OPERATIONS, computed
from qdsl.ir.expressions import Call, Chain, Constant, Expression, Unary
from qdsl.ir.limits import MAX_LEVELS
from qdsl.syntax.tree import Apply, Bracketed, Group, Infix, Prefix, Syntax

_RUNS = ({"+", "-"}, {"*", "/"})  # operators that a chain holds side by side


def is_arithmetic(node: Syntax) -> bool:
    match node:
        case Infix():
            return all(sign in OPERATIONS or sign == ":" for sign in node.operators)
        case Prefix():
            return node.operator == "-"
    return isinstance(node, Apply) and node.function.text in OPERATIONS


def is_list(node: Syntax) -> bool:
    """Whether it is written as several numbers, even if those turn out to be one."""
    match node:
        case Group(inner=inner) | Prefix(operand=inner):
            return is_list(inner)
        case Infix():
            return ":" in node.operators or any(map(is_list, node.operands))
        case Apply() if is_arithmetic(node):
            return any(is_list(argument.value) for argument in node.arguments)
    return isinstance(node, Apply | Bracketed)


def evaluated(node: Syntax, values_of: Callable[[Syntax], Sequence[Any]]) -> list[Any]:
    """The numbers of arithmetic `node`. Where `values_of` gives an expression, so does this."""
    if isinstance(node, Prefix):
        operands = values_of(node.operand)
        return [0.0 - x if isinstance(x, float) else Unary("-", x) for x in operands]
    if isinstance(node, Apply):
        name: Any = node.function.text
        if len(node.arguments) != 1 or node.arguments[0].name:
            raise QdslError(f"here `{name}()` takes one number", node.span)
        return [
            computed(name, [x], node.span) if isinstance(x, float) else Call(name, x)
            for x in values_of(node.arguments[0].value)
        ]
    assert isinstance(node, Infix)
    total = list(values_of(node.operands[0]))
    for sign, operand in zip(node.operators, node.operands[1:], strict=True):
        other = list(values_of(operand))
        if sign == ":":
            total = _whole_numbers(total, other, node)
            continue
        if len(total) != len(other) and min(len(total), len(other)) > 1:
            message = f"these lists have {len(total):,} and {len(other):,} numbers"
            raise QdslError(message, node.span, "make them equally long, or one a single number")
        places = range(max(len(total), len(other)))
        total = [_joined(sign, total[i % len(total)], other[i % len(other)], node) for i in places]
    return total


def _whole_numbers(first: list[Any], last: list[Any], node: Syntax) -> list[float]:
    """R would take `0.1:0.9` for the one number 0.1."""
    ends = [*first, *last]
    if len(ends) != 2 or not all(isinstance(end, float) and end.is_integer() for end in ends):
        hint = "write `(1:9) / 10` or `seq(0.1, 0.9, by=0.1)`, or for an interval `in [0.1, 0.9]`"
        raise QdslError("`:` goes from one whole number to another", node.span, hint)
    start, stop = map(int, ends)
    if abs(stop - start) >= MAX_LEVELS:
        raise QdslError(f"this range has more than {MAX_LEVELS:,} values", node.span, "use fewer")
    step = 1 if start <= stop else -1
    return [float(value) for value in range(start, stop + step, step)]


def _joined(sign: Any, left: Any, right: Any, node: Syntax) -> float | Expression:
    if isinstance(left, float) and isinstance(right, float):
        return computed(sign, [left, right], node.span)
    step = ((sign, _expression(right)),)
    if isinstance(left, Chain) and any({sign, left.rest[0][0]} <= run for run in _RUNS):
        return Chain(left.first, left.rest + step)
    return Chain(_expression(left), step)


def _expression(value: float | Expression) -> Expression:
    if not isinstance(value, float):
        return value
    return Unary("-", Constant(-value)) if value < 0 else Constant(value + 0.0)
