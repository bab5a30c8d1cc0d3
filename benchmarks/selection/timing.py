"""The time of the forward search beside that of the adaptive lasso, on one thread."""

from __future__ import annotations

from time import perf_counter

from benchmarks.papers import tables
from benchmarks.papers.runner import Runner, fit
from benchmarks.selection.designs import SIGNAL
from benchmarks.speed import data


def timing(runner: Runner) -> str:
    censored, moderate = SIGNAL["2018 setup I"](0), SIGNAL["Moderate"](0)
    genes, tall = data.dlbcl(7399), data.tall_global(100_000, 100)
    wide = data.wide_design(200, 100_000)
    cases = {
        "Censored, 300 x 400": (censored.formula, censored.data, 5),
        "Moderate, 300 x 400": (moderate.formula, moderate.data, 5),
        "DLBCL": (genes.formula, genes.frame, 3),
        "200 x 100,000": (wide.formula, wide.frame, 1),
        "100,000 x 100, 81 levels": (tall.formula, tall.frame, 1),
    }
    rows = []
    for name, (formula, frame, repeats) in cases.items():
        seconds = []
        for option in ("select=forward", "penalty=alasso"):
            times = []
            for _ in range(repeats):
                start = perf_counter()
                fit(f"{formula}, {option}", frame)
                times.append(perf_counter() - start)
            seconds.append(min(times))
        rows.append([name, *(f"{each:.3g}" for each in seconds), f"{seconds[1] / seconds[0]:.1f}"])
    return tables.table("Seconds", ["Work", "`forward`", "Adaptive lasso", "Ratio"], rows)
