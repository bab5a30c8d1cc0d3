"""Targets. Each says what it asks, and whether a run meets it beside its case's first run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.speed.measure import Result

_ALLOWANCE = 300  # MB, for the interpreter and its libraries


@dataclass(frozen=True)
class Target:
    text: str
    met: Callable[[Result, Result], bool]  # of this run and the first


def slower_by(factor: float) -> Target:
    return Target(f"ratio ≥ {factor:g}", lambda run, first: run.seconds >= factor * first.seconds)


def time_within(factor: float) -> Target:
    return Target(f"ratio ≤ {factor:g}", lambda run, first: run.seconds <= factor * first.seconds)


def memory_within(factor: float) -> Target:
    return Target(
        f"memory ratio ≤ {factor:g}", lambda run, first: run.megabytes <= factor * first.megabytes
    )


def seconds(most: float) -> Target:
    return Target(f"≤ {most:g} s", lambda run, _: run.seconds <= most)


def megabytes(most: float) -> Target:
    return Target(f"≤ {most:,g} MB", lambda run, _: run.megabytes <= most)


LEAN = Target(
    f"≤ 3 x data + {_ALLOWANCE} MB",
    lambda run, _: run.megabytes <= 3 * run.data_megabytes + _ALLOWANCE,
)
