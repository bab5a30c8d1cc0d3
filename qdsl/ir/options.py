"""Everything after the `|`. None stands for "not given": the compiler fills it in."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from qdsl.errors import Span
from qdsl.ir.expressions import Column, Expression
from qdsl.ir.node import Node
from qdsl.ir.penalties import Penalty, Screen
from qdsl.ir.sets import File, PenaltyWeights, Sets

Rule = Literal[
    "gic",
    "gic(refit)",
    "gic(path)",
    "gic(deviance)",
    "qbic",
    "qbic(paper)",
    "ebic",
    "bic",
    "aic",
    "cv",
    "pivotal",
]
Missing = Literal["drop", "error", "impute"]
SolverName = Literal["auto", "simplex", "highs", "cvxpy"]


@dataclass(frozen=True)
class TauSet(Node):
    """Listed levels or closed intervals (never both), sorted, disjoint and inside (0, 1)."""

    points: tuple[float, ...] = ()
    intervals: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Tuning(Node):
    rule: Rule
    folds: int | Column = 5  # these three are for `cv`
    repeats: int = 1
    choice: Literal["min", "one_se"] = "min"
    phi: float | None = None  # for `gic(path)` and `gic(deviance)`
    pool: Literal["mean", "integral"] = "mean"
    C: float | None = None  # for `ebic`
    c: float | None = None  # for `pivotal`
    alpha: float | None = None

    @property
    def fold_column(self) -> Column | None:
        return self.folds if isinstance(self.folds, Column) else None


@dataclass(frozen=True)
class Forward(Node):
    """Selection by tests. At most one of the two error rates is given."""

    alpha: float | None = None
    fdr: float | None = None


@dataclass(frozen=True)
class LevelLambdas(Node):
    """One lambda for each of these levels."""

    taus: tuple[float, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class Options:
    tau: TauSet | None = None
    grid: float | Literal["exact"] | None = None
    penalty: Penalty | None = None
    # Any of its numbers may be `Arithmetic`, which the compiler replaces before it reads them.
    lambda_: float | tuple[float, ...] | LevelLambdas | None = None
    tune: Tuning | None = None
    standardize: bool | None = None
    refit: bool | Literal["union", "pattern"] | None = None
    screen: Screen | None = None
    noncrossing: bool | None = None
    weights: Column | None = None
    start: float | None = None
    missing: Missing | None = None
    solver: SolverName | None = None
    seed: int | None = None
    select: Forward | None = None
    cluster: Column | None = None
    subset: Expression | None = None
    sets: File | Sets | None = None
    penalty_weights: File | PenaltyWeights | None = None
    spans: tuple[tuple[str, Span], ...] = field(default=(), compare=False, repr=False)

    def span_of(self, name: str) -> Span | None:
        """Where the option with this field name was written, if it was written in a formula."""
        return dict(self.spans).get(name)
