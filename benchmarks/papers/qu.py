"""Qu, Hao and Sun's sparse composite regression: recovery, and their Table 1."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.papers import tables
from benchmarks.papers.eye import Methods, eye_splits
from benchmarks.papers.measures import selections
from benchmarks.papers.runner import Row, Runner
from qdsl.datasets import zheng2015

EYE: Methods = {"SCQR": ("global(.) | penalty=l0", ("0.028", "0.020"))}


def trial(seed: int, p: int) -> Iterator[Row]:
    simulation = zheng2015("I", p=p, seed=seed)
    formula = f"y ~ global(x1:x{p}) | tau in [0.1, 0.9], grid=0.05, penalty=l0"
    return selections({"l0": formula}, simulation.data, simulation.support(0.5))


def study(runner: Runner) -> Iterator[str]:
    rows = []
    for p in (1_000, 10_000):
        runs = runner.repeat(f"qu-{p}", trial, p)
        rows.append([f"{p:,}", *tables.selection_cells(runs)])
    yield tables.table("Recovery in the 2015 setup I", ["p", *tables.SELECTION], rows)
    yield from eye_splits(runner, "qu", EYE, per_sd=False)
