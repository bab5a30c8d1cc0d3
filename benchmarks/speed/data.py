"""The workloads. Simulated data are setup I of Zheng, Peng and He (2015) unless stated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

import qdsl
from benchmarks.speed.workload import Workload
from qdsl.arrays import Floats
from tests.real_data import r_data, survival_set

HEADLINE = "Surv(time,event) ~ global(x1:x{p}) + s(age) | tau in [0.3,0.7], penalty=alasso(uniform)"
DECILES = tuple(np.arange(1, 10) / 10)


def simulated(n: int, p: int) -> pd.DataFrame:
    # The design has at least 16 columns; any beyond `p` become part of the noise.
    return qdsl.datasets.zheng2015("I", n=n, p=max(p, 16)).data.iloc[:, : p + 1]


def plain(n: int, p: int, taus: tuple[float, ...] = (0.5,)) -> Workload:
    return Workload(simulated(n, p), options={"tau": taus}, taus=taus)


def neighbours(random: np.random.Generator, n: int, p: int) -> Floats:
    """Normal columns, (p, n), of which each correlates 0.5 with the next."""
    columns = random.normal(size=(p, n))
    for j in range(1, p):
        columns[j] = 0.5 * columns[j - 1] + 0.75**0.5 * columns[j]
    return columns


def dense(n: int, p: int, slopes: int) -> pd.DataFrame:
    """Many slopes near 0.3 at random places, neighbours that correlate 0.5, and t3 noise."""
    random = np.random.default_rng(0)
    columns = neighbours(random, n, p)
    sizes = random.choice([-1, 1], slopes) * random.uniform(0.2, 0.4, slopes)
    y = sizes @ columns[random.choice(p, slopes, replace=False)] + random.standard_t(3, n)
    return pd.DataFrame(np.vstack([y, columns]).T, columns=["y", *(f"x{j + 1}" for j in range(p))])


def lasso_path(n: int, p: int, lowest: float, slopes: int = 0) -> Workload:
    """50 lambdas, from the one that selects nothing down to the share `lowest` of it."""
    frame = dense(n, p, slopes) if slopes else simulated(n, p)
    y, X = frame["y"].to_numpy(), frame.iloc[:, 1:].to_numpy()
    # conquer always standardises, so only on standardised columns do all solve one problem.
    X = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    largest = np.abs((0.5 - (y < np.median(y))) @ X).max() / n
    lambdas = tuple(largest * np.geomspace(1, lowest, 50))
    options = {"penalty": "lasso", "lambda_": lambdas, "tune": "bic", "standardize": False}
    frame = pd.DataFrame(np.column_stack([y, X]), columns=frame.columns)
    return Workload(frame, options=options, lambdas=lambdas)


def tall_global(n: int, p: int) -> Workload:
    return Workload(simulated(n, p), "y ~ global(.) | tau in [0.1, 0.9]")


def wide_design(n: int, p: int) -> Workload:
    return Workload(simulated(n, p), "y ~ global(.) | tau in [0.3, 0.7]")


def wide_median(n: int, p: int) -> Workload:
    return Workload(simulated(n, p), options={"penalty": "lasso", "tune": "bic"})


def cross_validated(n: int, p: int) -> Workload:
    return Workload(simulated(n, p), options={"penalty": "lasso", "tune": "cv(folds=10)"})


def validated(n: int, p: int) -> Workload:
    return replace(wide_design(n, p), options={"folds": 10}, task="validate")


def diamonds(step: int) -> Workload:
    columns = ["price", "carat", "depth", "table", "cut", "color", "clarity"]
    frame = r_data("ggplot2", "diamonds")[columns].iloc[::step]
    return Workload(frame, "price ~ .", {"tau": DECILES}, taus=DECILES)


def small_fits(count: int) -> Workload:
    return Workload(simulated(90 * count, 3), "y ~ x1 + x2 + x3", pieces=count)


def bootstrap(n: int, p: int, draws: int) -> Workload:
    return Workload(simulated(n, p), draws=draws)


def headline(n: int, p: int) -> Workload:
    frame = qdsl.datasets.zheng2018("I", n=n, p=p).data
    frame = frame.assign(age=np.random.default_rng(0).uniform(30, 80, n))
    return Workload(frame, HEADLINE.format(p=p))


def dlbcl(genes: int) -> Workload:
    frame = survival_set("DLBCL")
    columns = frame.columns.drop(["time", "event"])[:genes]
    frame = frame[["time", "event", *columns]]
    return Workload(frame, "Surv(time, event) ~ global(.) | tau in [0.3, 0.7]")


def growth(p: int, taus: tuple[float, ...]) -> Workload:
    """Scaled as for Table 3 of Jiang, Bondell and Wang (2014). The budgets are those qdsl tries."""
    barro = r_data("quantreg", "barro")
    y, X = 100 * barro.pop("y.net"), barro.iloc[:, :p]
    frame = pd.concat([y.rename("y"), (X - X.mean()) / X.std()], axis=1)
    options = {"tau": taus, "penalty": "fused(lasso)", "tune": "bic"}
    fit = qdsl.fit("y ~ .", frame, **options)
    budgets, chosen = tuple(fit.path["budget"]), int(fit.path["criterion"].argmin())
    return Workload(frame, options=options, taus=taus, budgets=budgets, judged_budget=chosen)


def scad(n: int, p: int) -> Workload:
    frame = qdsl.datasets.sherwood2016(n=n, p=p).data
    return Workload(frame, f"y ~ global(x1:x{p}) + s(z1) + s(z2) | penalty=scad")


def subsets(n: int, p: int) -> Workload:
    return Workload(simulated(n, p), "y ~ global(.) | tau=seq(0.1, 0.9, by=0.1), penalty=l0")
