"""Penalties and screening rules. None stands for "not given": the compiler fills it in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

from qdsl.ir.node import Node

Spelling = tuple[str, tuple[object, ...]]


@dataclass(frozen=True)
class Penalty(Node):
    """Written as its `spelling`, then those of the `NAMED` fields that were changed."""

    NAMED: ClassVar[tuple[str, ...]] = ()

    def spelling(self) -> Spelling:
        """The word, and the arguments that go without a name."""
        raise NotImplementedError


@dataclass(frozen=True)
class Lasso(Penalty):
    """`lasso`."""

    def spelling(self) -> Spelling:
        return "lasso", ()


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """`enet(l1=0.5)`."""

    l1: float = 0.5

    NAMED = ("l1",)

    def spelling(self) -> Spelling:
        return "enet", ()


@dataclass(frozen=True)
class Ridge(ElasticNet):
    """`ridge`."""

    l1: float = 0.0

    def spelling(self) -> Spelling:
        return "ridge", ()


@dataclass(frozen=True)
class AdaptiveLasso(Penalty):
    """`alasso(uniform, weight=inverse, init=lasso)`.

    For censored responses, `increment` is the growth of the first-stage lambda along the grid (a
    number >= 0, or `cv`), and `below` says whether the levels under the tau set are tuned apart.
    `gamma` is the power of an inverse weight, `a` the constant of another, and `first` the first
    stage's lambda.
    """

    pooling: Literal["uniform", "average", "pointwise"] = "uniform"
    weight: Literal["inverse", "scad", "mcp"] = "inverse"
    init: Literal["lasso", "rq"] = "lasso"
    increment: float | Literal["cv"] | None = None
    below: Literal["separate", "shared"] | None = None
    gamma: float | None = None
    a: float | None = None
    first: float | None = None

    NAMED = ("weight", "init", "increment", "below", "gamma", "a", "first")

    def spelling(self) -> Spelling:
        return "alasso", (self.pooling,)


@dataclass(frozen=True)
class Concave(Penalty):
    """`scad(group, a=3.7)` or `mcp(pointwise, a=3)`."""

    shape: Literal["scad", "mcp"]
    pooling: Literal["group", "pointwise"] = "group"
    a: float | None = None
    init: Literal["both", "zero"] = "both"

    NAMED = ("a", "init")

    def spelling(self) -> Spelling:
        return self.shape, tuple(self.changed("pooling").values())


@dataclass(frozen=True)
class Fused(Penalty):
    """`fused(lasso)` and `fused(sup)`; `supnorm` is the sup norm without `differences`."""

    norm: Literal["lasso", "sup"] = "lasso"
    differences: bool = True
    budget: float | tuple[float, ...] | None = None

    NAMED = ("budget",)

    def spelling(self) -> Spelling:
        return ("fused", (self.norm,)) if self.differences else ("supnorm", ())


@dataclass(frozen=True)
class L0(Penalty):
    """`l0(size=5, max_size=20, bandwidth=0.3)`."""

    size: int | None = None
    max_size: int | None = None
    bandwidth: float | None = None

    NAMED = ("size", "max_size", "bandwidth")

    def spelling(self) -> Spelling:
        return "l0", ()


@dataclass(frozen=True)
class Share:
    """What one block adds to the objective."""

    penalty: Penalty
    multipliers: tuple[float, ...] = (1.0,)
    lambda_: float | None = None


@dataclass(frozen=True)
class Composed(Penalty):
    """The penalties of a formula's blocks together. Only the compiler makes one."""

    shares: tuple[Share, ...]
    grouped: bool = False

    def spelling(self) -> Spelling:
        return " + ".join(dict.fromkeys(str(share.penalty) for share in self.shares)), ()


@dataclass(frozen=True)
class NoPenalty(Penalty):
    """`penalty=none`, written out."""

    def spelling(self) -> Spelling:
        return "none", ()


@dataclass(frozen=True)
class Screen(Node):
    """`marginal(200)` or `l0(50)`: the number of candidate terms to keep."""

    method: Literal["marginal", "l0"]
    size: int
