"""The two sides of a formula as written. The term algebra is expanded later, against data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from qdsl.ir.expressions import Call, Column, Expression
from qdsl.ir.node import Node

BlockKind = Literal["global", "local", "keep", "const"]


@dataclass(frozen=True)
class Surv(Node):
    time: Expression
    event: Expression
    log: bool = True


@dataclass(frozen=True)
class Intercept(Node):
    """A literal `1` (present) or `0`."""

    present: bool


@dataclass(frozen=True)
class Dot(Node):
    """Every column that the formula does not use for something else."""


@dataclass(frozen=True)
class NameRange(Node):
    """`x1:x400` directly inside a block: one prefix and consecutive integers."""

    first: str
    last: str


@dataclass(frozen=True)
class PositionRange(Node):
    """`first..last`, in the data's order."""

    first: Column
    last: Column


@dataclass(frozen=True)
class Selector(Node):
    how: Literal["starts_with", "ends_with", "contains"]
    text: str


@dataclass(frozen=True)
class Factor(Node):
    argument: Expression
    ref: float | str | bool | None = None


@dataclass(frozen=True)
class Poly(Node):
    argument: Expression
    degree: int = 1
    raw: bool = False


@dataclass(frozen=True)
class Spline(Node):
    """`df` is None when it was not given: `degree` plus the number of `knots`, or at least 3."""

    argument: Expression
    df: int | None = None
    degree: int = 3
    knots: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Offset(Node):
    argument: Expression


@dataclass(frozen=True)
class Sum(Node):
    """Flat list of terms, each added or removed, from left to right."""

    items: tuple[tuple[Literal["+", "-"], Term], ...]


@dataclass(frozen=True)
class Product(Node):
    """Two or more operands joined by one operator, from left to right."""

    operator: Literal[":", "*", "/"]
    operands: tuple[Term, ...]


@dataclass(frozen=True)
class Power(Node):
    base: Term
    order: int


@dataclass(frozen=True)
class Block(Node):
    kind: BlockKind
    terms: Term


Response = Expression | Surv
Variable = Column | Call | Factor | Poly | Spline
Term = (
    Variable
    | Intercept
    | Dot
    | NameRange
    | PositionRange
    | Selector
    | Offset
    | Sum
    | Product
    | Power
    | Block
)


def blocks(term: Term) -> list[Block]:
    """Every block in `term`, outer ones first."""
    match term:
        case Block():
            return [term, *blocks(term.terms)]
        case Sum():
            return [block for _, item in term.items for block in blocks(item)]
        case Product():
            return [block for operand in term.operands for block in blocks(operand)]
        case Power():
            return blocks(term.base)
    return []
