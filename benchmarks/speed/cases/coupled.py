"""Levels that are fitted together, the exact process, and the elastic net."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import qdsl
from benchmarks.speed import data
from benchmarks.speed.case import QDSL, Case, conquer, shape
from benchmarks.speed.workload import Workload

NINE = "tau=seq(0.1, 0.9, by=0.1)"
L1 = 0.5


def model(formula: str, n: int, p: int) -> Workload:
    _compile()
    return Workload(data.simulated(n, p), formula.format(p=p))


def elastic_path(n: int, p: int) -> Workload:
    _compile()
    lasso = data.lasso_path(n, p, 0.05)
    lambdas = tuple(value / L1 for value in lasso.lambdas)
    options = lasso.options | {"penalty": f"enet(l1={L1})", "lambda_": lambdas}
    return replace(lasso, options=options, lambdas=lambdas, l1=L1)


def _compile() -> None:
    """Fill numba's cache, so that a job that is timed only once does not pay for that."""
    for penalty in ("ridge", "l0"):
        qdsl.fit("y ~ .", data.simulated(50, 3), penalty=penalty, progress=False)


def cases(quick: bool) -> dict[str, Case]:
    def case(title: str, formula: str, n: int, p: int) -> Case:
        if quick:
            n, p = min(n, 60), min(p, 4)
        build = partial(model, formula, n, p)
        return Case(f"{title}, {shape(n, p)}", build, (QDSL,), judged=False)

    def elastic(n: int, p: int, kernel: str) -> Case:
        if quick:
            n, p = min(n, 60), min(p, 80)
        title = f"Elastic net path to 5%, {shape(n, p)}"
        return Case(title, partial(elastic_path, n, p), (QDSL, conquer(kernel)))

    exact = "y ~ . | tau in [0.1, 0.9], grid=exact"
    const, fused = f"y ~ const(x1:x{{p}}) | {NINE}", f"y ~ . | {NINE}, penalty=fused(lasso)"
    noncrossing = f"y ~ global(.) | {NINE}, noncrossing=true"
    return {
        "const": case("`const()`, 9 levels", const, 50_000, 10),
        "fused-tall": case("`fused(lasso)`, 9 levels", fused, 5_000, 10),
        "noncrossing": case("`global()`, `noncrossing`, 9 levels", noncrossing, 200, 400),
        "l0-tall": case("`l0`, 9 levels", f"y ~ . | {NINE}, penalty=l0", 20_000, 100),
        "exact": case("`grid=exact`", exact, 5_000, 5),
        "exact-tall": case("`grid=exact`", exact, 50_000, 5),
        "enet": elastic(200, 400, "parabolic"),
        "enet-square": elastic(2_000, 2_000, "uniform"),
    }
