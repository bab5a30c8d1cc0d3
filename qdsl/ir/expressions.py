"""Expressions with one value per row: `x`, `log(y)`, `I(100 * y)`, `status == "dead"`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from qdsl.ir.node import Node

Elementwise = Literal["log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"]
Combining = Literal["ifelse", "pmin", "pmax"]
Categorising = Literal["as.factor", "factor", "relevel", "cut"]
Function = Literal[Elementwise, "I", "scale", Combining, Categorising, "quantile", "is.na"]
Setting = float | str | bool | tuple[float | str | bool, ...]
Operator = Literal["+", "-", "*", "/", "^", "==", "!=", "<", "<=", ">", ">=", "&", "|"]


@dataclass(frozen=True)
class Column(Node):
    name: str


@dataclass(frozen=True)
class Constant(Node):
    value: float | str | bool


@dataclass(frozen=True)
class Pi(Constant):
    """`pi`, within `sin()` and `cos()`."""

    value: float = math.pi


@dataclass(frozen=True)
class Call(Node):
    """`function(argument, *more, **settings)`.

    `quantile` stands only as the breaks of `cut`, and `is.na` only in `subset`.
    """

    function: Function
    argument: Expression
    more: tuple[Expression, ...] = ()
    settings: tuple[tuple[str, Setting], ...] = ()


@dataclass(frozen=True)
class Unary(Node):
    operator: Literal["-", "!"]
    operand: Expression


@dataclass(frozen=True)
class Chain(Node):
    """`first op operand op operand ...` at one precedence, from left to right.

    Flat, so that a long sum does not recurse. A power or a comparison has one item in `rest`.
    """

    first: Expression
    rest: tuple[tuple[Operator, Expression], ...]


Expression = Column | Constant | Call | Unary | Chain
