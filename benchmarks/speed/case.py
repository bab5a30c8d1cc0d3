"""What a case is, and the solvers that cases set beside qdsl."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from benchmarks.speed.workload import Workload


@dataclass(frozen=True)
class Run:
    """One solver on a case. Of its `settings`, list the fastest first."""

    label: str
    adapter: str
    settings: tuple[str, ...] = ("",)
    limit: float = 120.0  # seconds for one timed call
    released: bool = False  # with the first release of qdsl in place of this one

    def within(self, seconds: float) -> Run:
        return replace(self, limit=seconds)


@dataclass(frozen=True)
class Case:
    title: str
    workload: Callable[[], Workload]
    runs: tuple[Run, ...]  # ratios are to the first
    judged: bool = True  # whether the shared objective is what the runs minimise


QDSL = Run("qdsl", "qdsl")
RELEASE = Run("first release", "qdsl", released=True)
HIGHS = Run("solver=highs", "qdsl", ("highs",))


def quantreg(*methods: str) -> Run:
    return Run("quantreg", "quantreg", methods)


def conquer(fastest: str) -> Run:
    kernels = sorted(("uniform", "parabolic", "Gaussian"), key=lambda kernel: kernel != fastest)
    return Run("conquer", "conquer", tuple(kernels))


def shape(n: int, p: int) -> str:
    return f"{n:,} x {p:,}"
