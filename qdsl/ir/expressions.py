"""Expressions with one value per row: `x`, `log(y)`, `I(100 * y)`, `status == "dead"`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from qdsl.ir.node import Node

Function = Literal["I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "scale"]
Operator = Literal["+", "-", "*", "/", "^", "==", "!=", "<", "<=", ">", ">=", "&", "|"]


@dataclass(frozen=True)
class Column(Node):
    name: str


@dataclass(frozen=True)
class Constant(Node):
    value: float | str | bool


@dataclass(frozen=True)
class Call(Node):
    function: Function
    argument: Expression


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
