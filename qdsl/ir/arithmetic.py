"""Arithmetic in options. That with `n` or `p` stays as it was written until it meets the data."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from qdsl.errors import QdslError, Span
from qdsl.ir.expressions import Call, Chain, Column, Constant, Expression, Unary
from qdsl.ir.node import Node

OPERATIONS: dict[str, Callable[..., float]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"^": math.pow, "abs": abs},
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log2", "log10", "log1p")},
}
SIZES = ("n", "p")


@dataclass(frozen=True)
class Arithmetic(Node):
    """A number that depends on `n`, the rows used, or on `p`, the candidate columns."""

    expression: Expression

    def at(self, sizes: Mapping[str, int]) -> float:
        def value(part: Expression) -> float:
            match part:
                case Column():
                    return float(sizes[part.name])
                case Constant():
                    return float(part.value)
                case Unary():
                    return -value(part.operand)
                case Call():
                    return computed(part.function, [value(part.argument)], self.span)
            assert isinstance(part, Chain)
            total = value(part.first)
            for sign, operand in part.rest:
                total = computed(sign, [total, value(operand)], self.span)
            return total

        return value(self.expression)


def computed(operation: str, values: list[float], span: Span | None) -> float:
    """What is a short decimal but for rounding becomes that, so that `3 * 0.1` is the level 0.3."""
    try:
        result = OPERATIONS[operation](*values)
    except (ArithmeticError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        shown = f" {operation} ".join(f"{value:g}" for value in values)
        shown = shown if values[1:] else f"{operation}({shown})"
        raise QdslError(f"{shown} is not a finite number", span)
    short = float(f"{result:.12g}")
    return short if abs(short - result) <= 2 * math.ulp(result) else result
