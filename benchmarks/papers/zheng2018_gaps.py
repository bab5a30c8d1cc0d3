"""Two experiments on where the 2018 paper's figures come from."""

from __future__ import annotations

from collections.abc import Iterator
from math import log

import numpy as np

from benchmarks.papers import tables
from benchmarks.papers.measures import path_holds, selection
from benchmarks.papers.runner import Row, Runner, fit
from benchmarks.papers.zheng2018 import (
    LEVELS,
    MODEL,
    RESPONSE,
    default_runs,
    published,
)
from benchmarks.papers.zheng2018 import trial as path_trial
from qdsl.datasets import zheng2018

N, P = 300, 400
PHI = log(log(N)) * log(P) / N
SIZES = [1, 2, 4, 5, 6, 7]
# From far above the lambda that empties the model.
UNBOUNDED = "lambda=c(" + ", ".join(f"{value:.4g}" for value in np.geomspace(3, 0.12, 40)) + ")"

UNCENTRED = f"{RESPONSE} ~ 0 + global(one + x1:x400) | {LEVELS}, standardize=false"
# The formula, the number of rows, and whether x3 is centred.
VARIANTS = {
    "Penalised intercept": (UNCENTRED, N, False),
    "Penalised intercept, x3 centred": (UNCENTRED, N, True),
    "Free intercept, `standardize=false`": (f"{MODEL}, standardize=false", N, False),
    "Penalised intercept, published rule": (f"{UNCENTRED}, {published()}", N, False),
    "tau in [0.1, 0.8]": (MODEL.replace(LEVELS, "tau in [0.1, 0.8]"), N, False),
    "n = 600": (MODEL, 2 * N, False),
}


def trial(seed: int, setup: str, formula: str, n: int = N, centre: bool = False) -> Iterator[Row]:
    simulation = zheng2018(setup, n=n, seed=seed)
    data, truth = simulation.data.assign(one=1.0), simulation.support([0.3, 0.7])
    if centre:
        data["x3"] -= data.x3.mean()
    model = fit(formula, data)
    yield {**selection(set(model.selected) - {"one"}, truth), "on_path": path_holds(model, truth)}


def deviance(runner: Runner) -> Iterator[str]:
    rows: list[list[str]] = [["", "Price of the variables", *(f"{s * PHI:.2f}" for s in SIZES), ""]]
    for setup in "I", "II":
        formulas = {"uniform": f"{MODEL}, {published()}, {UNBOUNDED}"}
        runs = runner.repeat(f"deviance-{setup}", path_trial, setup, formulas)
        runs = runs.replace(np.inf, np.nan)
        deviance = [runs.criterion0 - runs[f"criterion{size}"] + size * PHI for size in SIZES]
        loss = [np.log(runs.loss0 / runs[f"loss{size}"]) for size in SIZES]
        falls = [tables.mean(fall, 3) for fall in deviance]
        rows.append([setup, "Fall in log deviance", *falls, tables.percent(runs.exact)])
        rows.append([setup, "Fall in log check loss", *map(tables.mean, loss), ""])
    header = ["Setup", "From the empty model to size", *map(str, SIZES), "Exact, %"]
    yield tables.table("The deviance along a path with no upper bound", header, rows)


def setup3(runner: Runner) -> Iterator[str]:
    variants = {"None": default_runs(runner, "III")}
    for number, (name, variant) in enumerate(VARIANTS.items()):
        variants[name] = runner.repeat(f"setup3-{number}", trial, "III", *variant)
    rows = [
        [name, tables.percent(runs.on_path), *tables.selection_cells(runs)]
        for name, runs in variants.items()
    ]
    header = ["Change from the default", "On path, %", *tables.SELECTION]
    yield tables.table("What setup III depends on", header, rows)
