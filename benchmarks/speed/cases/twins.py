"""Awkward inputs, each beside an easy twin that should take a like time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.speed.case import QDSL, Case, shape, twin
from benchmarks.speed.workload import Workload

QUARTILES = "tau=c(0.25, 0.5, 0.75)"
_BESIDE_A_FACTOR = {
    "curve": ("`df=auto`", "y ~ x1 + factor(g) + s(z, df=auto)"),
    "noncrossing": ("`noncrossing`", f"y ~ x1 + x2 + factor(g) | {QUARTILES}, noncrossing=true"),
    "enet": ("`enet`", "y ~ global(x1 + x2 + z) + factor(g) | penalty=enet, lambda=0.01"),
}


def _normal(n: int, p: int) -> tuple[pd.DataFrame, np.random.Generator]:
    random = np.random.default_rng(0)
    return pd.DataFrame(random.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)]), random


def grouped(formula: str, n: int) -> Workload:
    """Ten rows to a group."""
    frame, random = _normal(n, 2)
    z, g = random.uniform(0, 3, n), random.integers(n // 10, size=n)
    y = frame["x1"] + np.sin(2 * z) + random.normal(size=n // 10)[g] / 2 + random.normal(size=n)
    return Workload(frame.assign(z=z, g=g, y=y), formula)


def censored_enet(n: int, p: int, awkward: bool) -> Workload:
    frame, random = _normal(n, p)
    y, limit = frame["x1"] + frame["x2"] + random.normal(size=n), 1.5 + random.normal(size=n)
    frame = frame.assign(time=np.exp(np.minimum(y, limit)), event=y < limit)
    return Workload(frame, f"Surv(time, event) ~ . | penalty={'enet' if awkward else 'lasso'}")


def tied_curve(n: int, p: int, awkward: bool) -> Workload:
    random = np.random.default_rng(0)
    b, z = random.integers(2, size=n), random.uniform(0, 3, n)
    y = 1.6 * b - 0.8 + np.sin(2 * z) + 1.6 * random.normal(size=n)
    frame = pd.DataFrame({"y": y.round().clip(-1, 3) if awkward else y, "b": b, "z": z})
    return Workload(frame, f"y ~ b + s(z, df=auto) | {QUARTILES}")


def near_exact(n: int, p: int, awkward: bool) -> Workload:
    frame, random = _normal(n, p)
    y = frame["x1"] + 2 * frame["x2"] - frame["x3"]
    frame = frame.assign(y=y).round(8) if awkward else frame.assign(y=y + random.normal(size=n))
    return Workload(frame, "y ~ . | penalty=scad")


def repeated_rows(n: int, p: int, awkward: bool) -> Workload:
    frame, random = _normal(n, p)
    frame = frame.assign(y=1.5 * frame["x1"] - frame["x2"] + random.normal(size=n))
    frame = pd.concat([frame[: n // 2]] * 2, ignore_index=True) if awkward else frame
    return Workload(frame, f"y ~ global(.) | {QUARTILES}, select=forward(fdr=0.2)")


def script_matrix(n: int, p: int, awkward: bool) -> Workload:
    frame, random = _normal(n, p)
    frame.insert(0, "y", 2 * frame["x1"] + random.normal(size=n))
    on_matrix = "X <- as.matrix(d[, -1]); y <- d$y; m <- fit(y ~ global(X))"
    script = on_matrix if awkward else "m <- fit(y ~ global(.), data = d)"
    return Workload(frame, script, task="script")


def cases(quick: bool) -> dict[str, Case]:
    def pair(title: str, easy: str, build: Callable[..., Workload], n: int, p: int) -> Case:
        if quick:
            n, p = min(n, 200), min(p, 20)
        runs = QDSL, twin(easy, partial(build, n, p, False))
        return Case(f"{title}, {shape(n, p)}", partial(build, n, p, True), runs, judged=False)

    n = 2_000 if quick else 30_000
    return {
        f"factor-{name}": Case(
            f"{label} beside a factor, {n:,} rows",
            partial(grouped, formula, n),
            (QDSL, twin("a tenth of the rows", partial(grouped, formula, n // 10))),
            judged=False,
        )
        for name, (label, formula) in _BESIDE_A_FACTOR.items()
    } | {
        "censored-enet": pair("Censored `enet`", "`lasso`", censored_enet, 1_000, 5),
        "tied-curve": pair("`df=auto` on five values", "not rounded", tied_curve, 100_000, 2),
        "near-exact": pair("SCAD, exact to 8 decimals", "with noise", near_exact, 300, 400),
        "repeated-rows": pair("`forward`, rows twice", "distinct rows", repeated_rows, 250, 400),
        "script-matrix": pair("A matrix in a script", "a table", script_matrix, 120, 5_000),
    }
