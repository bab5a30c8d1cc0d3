"""Penalties and screening rules. None stands for "not given": the compiler fills it in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from qdsl.ir.node import Node


@dataclass(frozen=True)
class Lasso(Node):
    """`lasso`."""


@dataclass(frozen=True)
class AdaptiveLasso(Node):
    """`alasso(uniform, weight=inverse, init=lasso)`.

    For censored responses, `increment` is the growth of the first-stage lambda along the grid (a
    number >= 0, or `cv`), and `below` says whether the levels under the tau set are tuned apart.
    """

    pooling: Literal["uniform", "average", "pointwise"] = "uniform"
    weight: Literal["inverse", "scad", "mcp"] = "inverse"
    init: Literal["lasso", "rq"] = "lasso"
    increment: float | Literal["cv"] | None = None
    below: Literal["separate", "shared"] | None = None


@dataclass(frozen=True)
class Concave(Node):
    """`scad(group, a=3.7)` or `mcp(pointwise, a=3)`."""

    shape: Literal["scad", "mcp"]
    pooling: Literal["group", "pointwise"] = "group"
    a: float | None = None


@dataclass(frozen=True)
class Fused(Node):
    """`fused(lasso)` and `fused(sup)`; `supnorm` is the sup norm without `differences`."""

    norm: Literal["lasso", "sup"] = "lasso"
    differences: bool = True
    budget: float | tuple[float, ...] | None = None


@dataclass(frozen=True)
class L0(Node):
    """`l0(size=5, max_size=20, bandwidth=0.3)`."""

    size: int | None = None
    max_size: int | None = None
    bandwidth: float | None = None


@dataclass(frozen=True)
class NoPenalty(Node):
    """`penalty=none`, written out."""


@dataclass(frozen=True)
class Screen(Node):
    """`marginal(200)` or `l0(50)`: the number of candidate terms to keep."""

    method: Literal["marginal", "l0"]
    size: int


Penalty = Lasso | AdaptiveLasso | Concave | Fused | L0 | NoPenalty
