"""Zheng, Peng and He (2015): Tables 1, 3 and 4."""

from __future__ import annotations

import re
from collections.abc import Iterator
from math import sqrt
from typing import Any

import pandas as pd

from benchmarks.papers import tables
from benchmarks.papers.eye import Methods, eye_splits
from benchmarks.papers.measures import error_ratio, selection
from benchmarks.papers.runner import Row, Runner, fit
from qdsl.datasets import zheng2015

# Exact %, under-fitted %, true and false variables, and the error against the oracle.
PAPER = {
    "I": {
        "AW1": "90.7 0.0 6.00 0.09 1.54",
        "AW2": "93.3 0.0 6.00 0.07 1.39",
        "AW3": "93.7 0.0 6.00 0.06 1.36",
        "AW2, integral": "93.3 0.0 6.00 0.07 1.39",
        "SS(0.25)": "84.5 1.3 5.99 0.16 1.22",
        "SS(0.5)": "93.8 0.0 6.00 0.07 1.06",
        "SS(0.75)": "85.7 0.8 5.99 0.16 1.19",
        "L1-QR": "0.0 0.0 6.00 109.90 3.89",
        "PS1": "6.0 0.0 6.00 2.71 1.28",
    },
    "II": {
        "AW1": "80.5 14.8 2.84 0.04 3.62",
        "AW2": "87.8 7.7 2.91 0.05 1.83",
        "AW3": "84.8 11.5 2.87 0.04 1.92",
        "SS(0.25)": "55.7 39.9 2.42 0.10 4.48",
        "SS(0.5)": "0.0 100.0 1.99 0.00 3.07",
        "SS(0.75)": "59.5 38.8 2.51 0.05 4.26",
    },
    "III": {
        "AW1": "70.3 16.0 2.83 0.19 2.05",
        "AW2": "71.0 14.2 2.85 0.21 1.34",
        "AW3": "73.8 19.5 2.80 0.09 1.38",
        "SS(0.25)": "0.0 100.0 1.79 0.12 3.64",
        "SS(0.5)": "0.0 100.0 1.01 0.01 3.29",
        "SS(0.75)": "0.0 100.0 1.76 0.08 2.70",
    },
    "IV": {
        "AW1": "87.2 11.8 5.83 0.01 2.15",
        "AW2": "86.2 11.8 5.87 0.03 1.63",
        "AW3": "80.5 17.8 5.80 0.03 1.62",
        "SS(0.05)": "51.0 1.0 5.99 0.85 1.28",
        "L1-QR": "0.0 0.0 6.00 35.53 3.85",
        "PS1": "13.8 0.2 6.00 3.18 1.29",
    },
}
AS_PRINTED = "tune=gic(path, pool=integral), lambda=seq(0.002, 0.1, by=0.002)"
HEADER = ["Setup", "Method", *tables.SELECTION, "Error against oracle"]
EYE: Methods = {
    "Default": ("global(.) | tune=gic", None),
    "AW2": ("global(.) | tune=gic(path)", ("0.146", "0.124")),
    "PS1": ("local(.) | tune=gic(path)", ("0.151", "0.129")),
}


def trial(seed: int, setup: str, methods: list[str], design: dict[str, Any]) -> Iterator[Row]:
    simulation = zheng2015(setup, seed=seed, **design)
    levels, step = ("tau in [0.03, 0.07]", 0.005) if setup == "IV" else ("tau in [0.1, 0.9]", 0.05)
    model = "y ~ global(x1:x400)"
    formulas = {
        "Default": f"{model} | {levels}",
        "AW1": f"{model} | {levels}, penalty=alasso(pointwise), tune=gic(path)",
        "AW2": f"{model} | {levels}, penalty=alasso(uniform), tune=gic(path)",
        "AW2, integral": f"{model} | {levels}, {AS_PRINTED}",
        "AW3": f"{model} | {levels}, penalty=alasso(average), tune=gic(path)",
        "L1-QR": f"{model} | {levels}, penalty=lasso, tune=pivotal",
        "PS1": f"y ~ local(x1:x400) | {levels}, grid={step}, tune=gic(path)",
        **{f"SS({tau})": f"{model} | tau={tau}, tune=gic(path)" for tau in (0.05, 0.25, 0.5, 0.75)},
    }
    truth = simulation.support([0.1, 0.9])
    oracle = fit(f"y ~ {' + '.join(truth)} | {levels}", simulation.data)
    for method in methods:
        result = fit(formulas[method], simulation.data)
        ratio = error_ratio(result, oracle, simulation)
        yield {"method": method, **selection(result.selected, truth), "ratio": ratio}


def method_runs(runner: Runner, setup: str, method: str, **design: Any) -> pd.DataFrame:
    name = re.sub(r"[^\w.]+", "-", f"zheng2015 {setup} {method} {design}")
    return runner.repeat(name, trial, setup, [method], design)


def _rows(runner: Runner, setup: str, label: str, **design: Any) -> list[list[str]]:
    paper, rows = {} if "noise" in design else PAPER[setup], []
    for method in ["Default", *(paper or ["AW2"])]:
        runs = method_runs(runner, setup, method, **design)
        theirs = paper[method].split() if method in paper else None
        ratio = tables.beside(tables.median(runs.ratio), theirs and theirs[-1])
        cells = tables.selection_cells(runs, theirs)
        rows.append([label, method, *cells, ratio])
    return rows


def study(runner: Runner) -> Iterator[str]:
    rows = _rows(runner, "I", "I")
    for setup in ("II", "III"):
        rows += _rows(runner, setup, f"{setup}, stand-in", calibrated=True)
    yield tables.table("Table 1: tau in [0.1, 0.9]", HEADER, rows)
    rows = _rows(runner, "IV", "IV, sd 1") + _rows(runner, "IV", "IV, sd 1.41", noise=sqrt(2))
    yield tables.table("Table 3: tau in [0.03, 0.07]", HEADER, rows)
    yield from eye_splits(runner, "zheng2015", EYE, per_sd=True)
