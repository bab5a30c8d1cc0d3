"""The two sides of a formula as written. The term algebra is expanded later, against data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from qdsl.ir.expressions import Call, Column, Expression
from qdsl.ir.node import Node
from qdsl.ir.penalties import Penalty

BlockKind = Literal["global", "local", "keep", "const", "group", "by_set"]
Shape = Literal["increasing", "decreasing", "convex", "concave"]


@dataclass(frozen=True)
class Surv(Node):
    time: Expression
    event: Expression
    log: bool = True
    left: bool = False
    entry: Expression | None = None
    cause: str | None = None  # a code or a label, like `censored`
    censored: str | None = None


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
    how: Literal["starts_with", "ends_with", "contains", "in_set"]
    text: str


@dataclass(frozen=True)
class Features(Node):
    """`features()`: the columns that `join` added, or the variables of an AnnData."""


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
    df: int | Literal["auto"] | None = None
    degree: int = 3
    knots: tuple[float, ...] | None = None
    by: Column | Call | Factor | None = None
    shape: tuple[Shape, ...] = ()


@dataclass(frozen=True)
class Splines(Node):
    """`s(x1:x50)`: the spline `like`, of each of these columns."""

    columns: NameRange | PositionRange | Selector | Features | Dot
    like: Spline


@dataclass(frozen=True)
class BasisSpline(Node):
    """R's `bs()` or `ns()`. `boundary` is its `Boundary.knots`."""

    function: Literal["bs", "ns"]
    argument: Expression
    df: int | None = None
    knots: tuple[float, ...] | None = None
    degree: int = 3
    intercept: bool = False
    boundary: tuple[float, ...] | None = None
    by_quantile: bool = False  # `knots` are the levels of `quantile(argument, ...)`

    @property
    def least_df(self) -> int:
        """The number of columns without interior knots."""
        return (1 if self.function == "ns" else self.degree) + self.intercept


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
    """Only `global()` and `local()` take the settings. Several multipliers are tuned."""

    kind: BlockKind
    terms: Term
    penalty: Penalty | None = None
    multiplier: float | tuple[float, ...] | None = None
    lambda_: float | None = None

    @property
    def settings(self) -> tuple[object, ...]:
        return self.penalty, self.multiplier, self.lambda_

    @property
    def has_settings(self) -> bool:
        return self.settings != (None, None, None)


Response = Expression | Surv
Variable = Column | Call | Factor | Poly | Spline | BasisSpline
Term = (
    Variable
    | Intercept
    | Dot
    | NameRange
    | PositionRange
    | Selector
    | Features
    | Splines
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


def selecting_blocks(term: Term) -> list[Block]:
    return [block for block in blocks(term) if block.kind in ("global", "local")]


def splines(term: Term) -> list[Spline]:
    """Every `s()` that `term` adds."""
    match term:
        case Spline():
            return [term]
        case Splines():
            return [term.like]
        case Block():
            return splines(term.terms)
        case Sum():
            return [each for sign, item in term.items if sign == "+" for each in splines(item)]
    return []


def selectors(term: Term) -> list[Selector]:
    match term:
        case Selector():
            return [term]
        case Block(terms=inner) | Splines(columns=inner) | Power(base=inner):
            return selectors(inner)
        case Sum():
            return [each for _, item in term.items for each in selectors(item)]
        case Product():
            return [each for operand in term.operands for each in selectors(operand)]
    return []
