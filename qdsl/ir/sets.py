"""What is known of the columns beforehand: written out, or named as a file."""

from __future__ import annotations

from dataclasses import dataclass

from qdsl.ir.node import Node


@dataclass(frozen=True)
class File(Node):
    """A path in quotes. It is read when the model meets its data."""

    path: str


@dataclass(frozen=True)
class Sets(Node):
    """`list(WNT=c("a", "b"))`."""

    members: tuple[tuple[str, tuple[str, ...]], ...]


@dataclass(frozen=True)
class PenaltyWeights(Node):
    """`c(a=0.5, b=0)`."""

    weights: tuple[tuple[str, float], ...]
