"""Outcomes with known slopes, on many correlated columns."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.selection.designs import survival_set

RESPONSES = {"plain": ("y", 0.5), "censored": ("Surv(time, event)", 0.4)}  # and the level


def chained(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    """Normal columns, each with correlation 0.5 to the one before it."""
    x = rng.standard_normal((n, p))
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + np.sqrt(0.75) * x[:, j]
    return x


@cache
def genes() -> np.ndarray:
    """The 4,919 expression columns of 295 breast tumours in SurvSet's `DBCD`, standardised."""
    x = survival_set("DBCD").filter(like="num_").to_numpy(float)
    return (x - x.mean(axis=0)) / x.std(axis=0)


def table_of(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """`y` is also a log time, of which about 28% are censored."""
    limit = rng.normal(1.6, 2, len(y))
    outcomes = {"y": y, "time": np.exp(np.minimum(y, limit)), "event": y <= limit}
    columns = pd.DataFrame(x, columns=[f"x{j}" for j in range(x.shape[1])])
    return pd.concat([columns, pd.DataFrame(outcomes)], axis=1)


def confounded(rng: np.random.Generator, of_y: float, of_d: float) -> pd.DataFrame:
    """250 x 300. One index explains these shares of the outcome and of `d`, whose slope is 0.5."""
    x = chained(rng, 250, 300)
    index = x @ np.arange(1.0, 301) ** -2 / 1.21
    d = index * np.sqrt(of_d / (1 - of_d)) + rng.standard_normal(250)
    y = 0.5 * d + index * np.sqrt(of_y / (1 - of_y)) + rng.standard_normal(250)
    return table_of(x, y, rng).assign(d=d)


def sparse(rng: np.random.Generator, x: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
    """Five columns act, with slopes of 0.5 and either sign. Also gives every column's slope."""
    slopes = np.zeros(x.shape[1])
    slopes[rng.choice(len(slopes), 5, replace=False)] = rng.choice([-0.5, 0.5], 5)
    data = table_of(x, x @ slopes + rng.standard_normal(len(x)), rng)
    return data, pd.Series(slopes, data.columns[: len(slopes)])
