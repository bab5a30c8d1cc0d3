"""Two experiments on where the 2018 paper's figures come from."""

from __future__ import annotations

from collections.abc import Iterator
from math import log, sqrt

import numpy as np

from benchmarks.papers import tables
from benchmarks.papers.measures import path_holds, selection
from benchmarks.papers.runner import Row, Runner, fit
from benchmarks.papers.zheng2018 import (
    LEVELS,
    MODEL,
    PAPER,
    RESPONSE,
    default_runs,
    published,
    published_runs,
)
from qdsl.datasets import zheng2018

N, P = 300, 400
PHI = log(log(N)) * log(P) / N
# The paper's sqrt(s n log p log log n) at s = 6. Its objective is 2n times ours.
LAMBDA_UNIT = sqrt(6 * N * log(P) * log(log(N))) / (2 * N)
SIZES = [1, 2, 4, 5, 6, 7]
CAPS = {"I": [1.0], "II": [2.0, 1.0]}


def capped(cap: float) -> str:
    lambdas = ", ".join(f"{value:.4g}" for value in LAMBDA_UNIT * np.geomspace(cap, 0.25, 15))
    return f"{published()}, lambda=c({lambdas})"


UNCENTRED = f"{RESPONSE} ~ 0 + global(one + x1:x400) | {LEVELS}, standardize=false"
# The formula, the number of rows, and whether x3 is centred.
VARIANTS = {
    "Penalised intercept": (UNCENTRED, N, False),
    "Penalised intercept, x3 centred": (UNCENTRED, N, True),
    "Free intercept, `standardize=false`": (f"{MODEL}, standardize=false", N, False),
    "Penalised intercept, published rule, cap 1": (f"{UNCENTRED}, {capped(1)}", N, False),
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


def _along_path(runner: Runner) -> Iterator[list[str]]:
    yield ["", "Price of the variables", *(f"{size * PHI:.2f}" for size in SIZES)]
    for setup in CAPS:
        runs = published_runs(runner, setup).query("method == 'uniform'").replace(np.inf, np.nan)
        deviance = [runs.criterion0 - runs[f"criterion{size}"] + size * PHI for size in SIZES]
        loss = [np.log(runs.loss0 / runs[f"loss{size}"]) for size in SIZES]
        yield [setup, "Fall in log deviance", *(tables.mean(fall, 3) for fall in deviance)]
        yield [setup, "Fall in log check loss", *map(tables.mean, loss)]


def deviance(runner: Runner) -> Iterator[str]:
    header = ["Setup", "From the empty model to size", *map(str, SIZES)]
    yield tables.table("The deviance along the path", header, _along_path(runner))
    rows = []
    for setup, caps in CAPS.items():
        for cap in caps:
            runs = runner.repeat(f"deviance-{setup}-{cap}", trial, setup, f"{MODEL}, {capped(cap)}")
            cells = tables.selection_cells(runs, PAPER[setup]["uniform"].split())
            rows.append([setup, f"{cap:g}", f"{cap * LAMBDA_UNIT:.2f}", *cells])
    header = ["Setup", "Cap", "Largest lambda", *tables.SELECTION]
    yield tables.table("The published rule on a capped grid", header, rows)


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
