"""Zheng, Peng and He (2018): Table 1."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from benchmarks.papers import tables
from benchmarks.papers.measures import error_ratio, path_holds, selection
from benchmarks.papers.runner import Row, Runner, fit
from qdsl.datasets import zheng2018

RESPONSE, LEVELS = "Surv(time, event)", "tau in [0.3, 0.7]"
MODEL = f"{RESPONSE} ~ global(x1:x400) | {LEVELS}"

# Exact %, under-fitted %, true and false variables, and the error against the oracle.
PAPER = {
    "I": {
        "pointwise": "98.0 1.0 5.99 0.01 2.54",
        "average": "97.0 1.0 5.99 0.02 1.58",
        "uniform": "98.5 0.5 6.00 0.01 1.54",
    },
    "II": {
        "pointwise": "88.5 5.5 5.95 0.07 1.52",
        "average": "91.0 4.5 5.96 0.05 1.29",
        "uniform": "93.0 2.0 5.98 0.06 1.26",
    },
    "III": {
        "pointwise": "82.5 11.0 4.89 0.87 1.57",
        "average": "81.5 12.0 4.87 0.08 1.13",
        "uniform": "81.5 11.0 4.88 0.10 1.14",
    },
    "IV": {"uniform": "77.0 21.0 4.78 0.03 1.16"},
    "V": {
        "pointwise": "98.0 0.0 6.00 0.02 2.13",
        "average": "98.5 0.0 6.00 0.02 1.98",
        "uniform": "99.5 0.0 6.00 0.01 1.75",
    },
}


def published(pooling: str = "uniform") -> str:
    return f"penalty=alasso({pooling}, weight=scad), tune=gic(deviance)"


def trial(seed: int, setup: str, formulas: dict[str, str]) -> Iterator[Row]:
    simulation = zheng2018(setup, seed=seed)
    data, truth = simulation.data, simulation.support([0.3, 0.7])
    oracle = fit(f"{RESPONSE} ~ {' + '.join(truth)} | {LEVELS}", data)
    for method, formula in formulas.items():
        model = fit(formula, data)
        lowest = model.path.groupby("size").criterion.min()
        yield {
            "method": method,
            **selection(model.selected, truth),
            "on_path": path_holds(model, truth),
            "ratio": error_ratio(model, oracle, simulation),
            "censored": 1 - data.event.mean(),
            **{f"criterion{size}": lowest.get(size) for size in range(9)},
            **{
                f"loss{size}": model.path.loss[model.path["size"] == size].min()
                for size in range(9)
            },
        }


def default_runs(runner: Runner, setup: str) -> pd.DataFrame:
    return runner.repeat(f"zheng2018-{setup}-default", trial, setup, {"Default": MODEL})


def published_runs(runner: Runner, setup: str) -> pd.DataFrame:
    formulas = {pooling: f"{MODEL}, {published(pooling)}" for pooling in PAPER[setup]}
    return runner.repeat(f"zheng2018-{setup}-published", trial, setup, formulas)


def study(runner: Runner) -> Iterator[str]:
    rows = []
    for setup, paper in PAPER.items():
        results = pd.concat([default_runs(runner, setup), published_runs(runner, setup)])
        for method, runs in tables.by_method(results):
            theirs = paper[method].split() if method in paper else None
            rows.append(
                [
                    f"{setup}, {'stand-in, ' if setup == 'IV' else ''}{runs.censored.mean():.0%}",
                    f"Published, {method}" if theirs else method,
                    len(runs),
                    *tables.selection_cells(runs, theirs),
                    tables.percent(runs.on_path),
                    tables.beside(tables.median(runs.ratio), theirs and theirs[-1]),
                ]
            )
    header = ["Setup, censored", "Method", "Runs", *tables.SELECTION, "On path, %"]
    yield tables.table("Table 1: tau in [0.3, 0.7]", [*header, "Error against oracle"], rows)
