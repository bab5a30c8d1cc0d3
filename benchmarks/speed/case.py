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
    released: bool = False  # with the last release of qdsl in place of this checkout
    workload: Callable[[], Workload] | None = None  # in place of the case's

    def within(self, seconds: float) -> Run:
        return replace(self, limit=seconds)


@dataclass(frozen=True)
class Case:
    title: str
    workload: Callable[[], Workload]
    runs: tuple[Run, ...]  # ratios are to the first
    judged: bool = True  # whether the shared objective is what the runs minimise


QDSL = Run("qdsl", "qdsl")
HIGHS = Run("solver=highs", "qdsl", ("highs",))
THREADS = Run("two threads", "qdsl", ("two threads",))


def twin(label: str, workload: Callable[[], Workload]) -> Run:
    """qdsl on an easier job, which should take a like time."""
    return Run(label, "qdsl", workload=workload)


def quantreg(*methods: str) -> Run:
    return Run("quantreg", "quantreg", methods)


def conquer(fastest: str) -> Run:
    kernels = sorted(("uniform", "parabolic", "Gaussian"), key=lambda kernel: kernel != fastest)
    return Run("conquer", "conquer", tuple(kernels))


def shape(n: int, p: int) -> str:
    return f"{n:,} x {p:,}"
