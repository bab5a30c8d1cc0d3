"""Sherwood and Wang (2016): the quantile rows of Tables 1 to 4, and Table 7."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.papers import tables
from benchmarks.papers.measures import selection
from benchmarks.papers.runner import Row, Runner, fit
from qdsl.datasets import sherwood2016

RUNS = 100
SPLINES = "s(z1) + s(z2)"
FROM_ZERO = "scad(init=zero), tune=qbic(paper)"
FLOORED = "lambda=seq(0.05, 0.3, by=0.005)"
# By p, Q-SCAD and Q-LASSO: exact %, true and false variables, x1 %, AADE and MSE.
PAPER = {
    ("normal", 0.5): {
        100: ("88 4.00 0.20 0 0.16 0.03", "0 4.00 12.88 13 0.16 0.13"),
        300: ("96 4.00 0.04 0 0.15 0.02", "0 4.00 15.93 7 0.16 0.14"),
        600: ("94 4.00 0.06 0 0.15 0.02", "1 4.00 21.86 6 0.16 0.16"),
    },
    ("t3", 0.5): {
        100: ("95 4.00 0.07 0 0.16 0.03", "1 4.00 13.09 17 0.17 0.15"),
        300: ("97 4.00 0.05 0 0.17 0.03", "0 4.00 18.42 8 0.18 0.18"),
        600: ("94 3.98 0.06 0 0.16 0.04", "1 4.00 20.81 3 0.18 0.23"),
    },
    ("heteroscedastic", 0.7): {
        100: ("70 4.84 0.21 84 0.17 0.05", "0 4.97 13.86 97 0.24 0.15"),
        300: ("61 4.77 0.20 77 0.20 0.06", "0 4.97 18.54 97 0.27 0.18"),
        600: ("48 4.59 0.16 59 0.26 0.08", "0 4.89 23.26 89 0.31 0.24"),
    },
    ("heteroscedastic", 0.9): {
        100: ("91 4.93 0.06 98 0.24 0.30", "0 5.00 12.94 100 0.49 0.73"),
        300: ("81 5.00 0.26 100 0.19 0.24", "0 5.00 16.33 100 0.62 0.92"),
        600: ("77 4.94 0.34 100 0.21 0.29", "0 4.97 19.79 100 0.74 1.15"),
    },
}
# Exact %, true and false variables, and the L2 error.
TABLE_7 = {
    300: {"Q-group": "49 4 1.01 0.14", "Q-ind": "45 4 0.98 0.17", "Oracle": "100 4 0 0.06"},
    600: {"Q-group": "56 4 1.2 0.15", "Q-ind": "34 3.99 1.51 0.17", "Oracle": "100 4 0 0.07"},
}


def trial(seed: int, error: str, tau: float, p: int) -> Iterator[Row]:
    simulation = sherwood2016(error, p=p, seed=seed)
    data, true = simulation.data, simulation.coef(tau).drop("Intercept")
    x = data[true.index]
    curve = simulation.quantile(tau) - x @ true
    methods = {"Q-SCAD, default": "scad"}
    if tau != 0.5 or p < 300:  # otherwise the two rules have one price
        methods["Q-SCAD, published"] = "scad, tune=qbic(paper)"
    if tau == 0.9:
        methods["Q-SCAD, from zero"] = FROM_ZERO
        methods["Q-SCAD, from zero, lambda >= 0.05"] = f"{FROM_ZERO}, {FLOORED}"
    for method, penalty in {**methods, "Q-LASSO": "lasso"}.items():
        model = fit(f"y ~ global(x1:x{p}) + {SPLINES} | tau={tau}, penalty={penalty}", data)
        slopes = model.coef(tau)[true.index]
        yield {
            "method": method,
            **selection(model.selected, simulation.support(tau)),
            "x1": "x1" in model.selected,
            "aade": np.abs(model.predict(data).iloc[:, 0] - x @ slopes - curve).mean(),
            "mse": ((slopes - true) ** 2).sum(),
        }


def group_trial(seed: int, n: int, p: int) -> Iterator[Row]:
    simulation = sherwood2016("t3", n, p, seed)
    true, truth = simulation.coef([0.5, 0.7, 0.9]).drop("Intercept"), simulation.support(0.5)
    rest = f"{SPLINES} | tau=c(0.5, 0.7, 0.9)"
    group = f"y ~ global(x1:x{p}) + {rest}, penalty=scad(group)"
    formulas = {
        "Q-group": group,
        "Q-group, published": f"{group}, tune=qbic(paper)",
        "Q-ind": f"y ~ local(x1:x{p}) + {rest}, penalty=scad",
        "Oracle": f"y ~ {' + '.join(truth)} + {rest}",
    }
    for method in formulas if n < 300 else ("Q-group", "Q-group, published", "Oracle"):
        slopes = fit(formulas[method], simulation.data).coef().reindex(true.index, fill_value=0.0)
        yield {
            "method": method,
            **selection(slopes.index[slopes.any(axis=1)], truth),
            "l2": ((slopes.to_numpy() - true.to_numpy()) ** 2).sum(axis=0).mean(),
        }


def _single_levels(runner: Runner) -> Iterator[list[object]]:
    for (error, tau), by_p in PAPER.items():
        for p, (scad, lasso) in by_p.items():
            name = f"sherwood-{error}-{tau}-{p}"
            results = runner.repeat(name, trial, error, tau, p, times=RUNS)
            for method, runs in tables.by_method(results):
                theirs = (lasso if method == "Q-LASSO" else scad).split()
                ours = [tables.percent(runs.exact), tables.mean(runs["true"])]
                ours += [tables.mean(runs["false"]), tables.percent(runs.x1)]
                ours += [tables.mean(runs.aade), tables.mean(runs.mse)]
                yield [f"{error}, {tau}", p, method, *map(tables.beside, ours, theirs)]


def _several_levels(runner: Runner) -> Iterator[list[object]]:
    for n, p in (50, 300), (50, 600), (100, 300), (300, 300):
        results = runner.repeat(f"sherwood-group-{n}-{p}", group_trial, n, p, times=RUNS)
        for method, runs in tables.by_method(results):
            theirs = TABLE_7[p][method.split(",")[0]].split()
            ours = [tables.percent(runs.exact), *(tables.mean(runs[c]) for c in ("true", "false"))]
            ours.append(tables.mean(runs.l2))
            cells = map(tables.beside, ours, theirs) if n != 100 else ours
            yield [n, p, method, *cells]


def study(runner: Runner) -> Iterator[str]:
    counts = ["Method", "Exact, %", "True", "False"]
    header = ["Errors, tau", "p", *counts, "x1, %", "AADE", "MSE"]
    yield tables.table("Tables 1 to 4: n = 300", header, _single_levels(runner))
    header = ["n", "p", *counts, "L2 error"]
    yield tables.table("Table 7: tau = 0.5, 0.7 and 0.9", header, _several_levels(runner))
