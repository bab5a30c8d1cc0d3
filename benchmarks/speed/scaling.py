"""Print the methods for which ten times the rows or columns cost over twelve times as much.

    python -m benchmarks.speed.scaling [method ...] [--all]

Time is the processor's best. Memory is the data and the peak of what Python and NumPy allocate.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import qdsl
from benchmarks.speed import data, report
from benchmarks.speed.case import shape

_MOST = 12.0
_REPEATS = 5

NINE, MIDDLE = "tau=seq(0.1, 0.9, by=0.1)", "tau in [0.3, 0.7], grid=0.05"
# The smaller shape of each pair: one that gets ten times the rows, and one ten times the columns.
PLAIN = (20_000, 10), (10_000, 16)
COUPLED = (1_000, 5), (1_000, 3)
SELECTING = (1_000, 20), (200, 500)
METHODS = {
    "median": ("y ~ .", PLAIN),
    "levels": (f"y ~ . | {NINE}", PLAIN),
    "censored": ("Surv(exp(y), event) ~ . | tau=0.5", PLAIN),
    "factor": ("y ~ . + factor(group) - group", PLAIN),
    "exact": ("y ~ . | tau in [0.4, 0.6], grid=exact", COUPLED),
    "const": (f"y ~ const(x1:x{{p}}) | {NINE}", COUPLED),
    "noncrossing": (f"y ~ . | {NINE}, noncrossing=true", COUPLED),
    "fused": (f"y ~ . | {NINE}, penalty=fused(lasso)", COUPLED),
    "supnorm": (f"y ~ . | {NINE}, penalty=supnorm", COUPLED),
    "curve": ("y ~ s(x1, df=auto) + x2:x{p}", COUPLED),
    "shape": ("y ~ s(x1, shape=increasing) + x2:x{p}", COUPLED),
    "global": (f"y ~ global(.) | {MIDDLE}", SELECTING),
    "local": ("y ~ local(.) | tau=c(0.25, 0.5, 0.75)", SELECTING),
    "censored-global": (f"Surv(exp(y), event) ~ global(.) | {MIDDLE}", SELECTING),
    "forward": (f"y ~ global(.) | {MIDDLE}, select=forward", SELECTING),
    "lasso": ("y ~ . | penalty=lasso", SELECTING),
    "scad": ("y ~ . | penalty=scad", SELECTING),
    "mcp": ("y ~ . | penalty=mcp", SELECTING),
    "l0": (f"y ~ . | {NINE}, penalty=l0", SELECTING),
    "ridge": ("y ~ . | penalty=ridge", SELECTING),
    "enet": ("y ~ . | penalty=enet", SELECTING),
}


def _frame(formula: str, n: int, p: int) -> pd.DataFrame:
    frame, random = data.simulated(n, p), np.random.default_rng(0)
    if "event" in formula:
        frame = frame.assign(event=random.random(n) < 0.8)
    if "group" in formula:
        frame = frame.assign(group=random.permutation(n) // 10)
    return frame


def measure(formula: str, n: int, p: int) -> tuple[float, float]:
    """Seconds and bytes. Tracing slows a fit, so the timed runs are apart."""
    frame = _frame(formula, n, p)
    fit = partial(qdsl.fit, formula.format(p=p), frame, n_jobs=1, progress=False)
    times: list[float] = []
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    for _ in range(_REPEATS):
        start = time.process_time()
        fit()
        times.append(time.process_time() - start)
    return min(times), peak + 8 * frame.size


def rows(name: str, every: bool) -> Iterator[str]:
    formula, (tall, wide) = METHODS[name]
    qdsl.fit(formula.format(p=3), _frame(formula, 600, 3), progress=False)  # imports, untraced
    for small, large in ((tall, (10 * tall[0], tall[1])), (wide, (wide[0], 10 * wide[1]))):
        before, after = measure(formula, *small), measure(formula, *large)
        ratios = np.divide(after, before)
        if every or ratios.max() > _MOST:
            sizes = f"{shape(*small)} to {shape(*large)}"
            yield report.line([name, sizes, f"{after[0]:.2g}", *(f"{r:.0f}" for r in ratios)])


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed.scaling", description=__doc__)
    parser.add_argument("methods", nargs="*", metavar="method", help=", ".join(METHODS))
    parser.add_argument("--all", action="store_true", help="print those that scale well too")
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - set(METHODS):
        parser.error(f"no method named {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    qdsl.fit("y ~ .", data.simulated(600, 200))  # loads the kernels, untraced
    columns = ("Method", "Shapes", "Seconds, larger", "Time ratio", "Memory ratio")
    print(report.header(columns))
    for name in arguments.methods or METHODS:
        for row in rows(name, arguments.all):
            print(row, flush=True)


if __name__ == "__main__":
    main()
