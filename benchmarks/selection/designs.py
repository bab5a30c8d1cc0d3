"""Simulated and shuffled data whose true terms are known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from qdsl.datasets import zheng2015, zheng2018

PLAIN, CENSORED = "y ~ global(.)", "Surv(time, event) ~ global(.)"
WIDE = "tau in [0.1, 0.9]"


@dataclass(frozen=True)
class Draw:
    formula: str
    data: pd.DataFrame
    truth: frozenset[str] = frozenset()


Design = Callable[[int], Draw]


def _table(x: np.ndarray, **others: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(x.shape[1])])
    return pd.concat([table, pd.DataFrame(others)], axis=1)


def _timed(x: np.ndarray, log_time: np.ndarray, log_censoring: np.ndarray) -> pd.DataFrame:
    time, event = np.exp(np.minimum(log_time, log_censoring)), log_time <= log_censoring
    return _table(x, time=time, event=event)


def _awkward(rng: np.random.Generator, n: int, p: int = 60) -> np.ndarray:
    """Normal, log-normal, binary and rare columns, a quarter of each."""
    x = rng.normal(size=(4, n, p // 4))
    return np.hstack([x[0], np.exp(1.5 * x[1]), x[2] > 0, x[3] > 1.88])


def _noise(kind: str, seed: int) -> Draw:
    rng, n = np.random.default_rng([seed, 1]), 50 if kind == "n = 50" else 200
    x, y, options = _awkward(rng, n), rng.normal(size=n), WIDE
    others = {}
    match kind:
        case "Skewed columns":
            x = np.exp(1.5 * rng.normal(size=x.shape))
        case "Binary columns, at the median":
            x, options = rng.random(x.shape) < 0.5, "tau=0.5"
        case "Rare columns (3%)":
            x = rng.random(x.shape) < 0.03
        case "Rare columns, tau = 0.9":
            x, options = rng.random(x.shape) < 0.03, "tau=0.9"
        case "Factors of 12 uneven levels":
            x = rng.choice(list("abcdefghijkl"), (n, 20), p=np.arange(1, 13) / 78)
        case "Counts, 60% zeros":
            y = rng.poisson(0.5, n)
        case "Cauchy noise":
            y = rng.standard_cauchy(n)
        case "tau in [0.9, 0.98]":
            options = "tau in [0.9, 0.98]"
        case "tau = 0.05":
            options = "tau=0.05"
        case "Log-normal weights":
            others, options = {"w": np.exp(1.5 * rng.normal(size=n))}, f"{WIDE}, weights=w"
        case "Weights that follow the response":
            others, options = {"w": np.where(y < -0.5, 1, 8)}, f"{WIDE}, weights=w"
    return Draw(f"{PLAIN} | {options}", _table(x, y=y, **others))


def _clustered(copies: bool, seed: int) -> Draw:
    rng = np.random.default_rng([seed, 2])
    ids = (
        np.repeat(np.arange(60), 10)
        if copies
        else np.repeat(np.arange(40), rng.integers(1, 20, 40))
    )
    x, y = _awkward(rng, 60)[ids], rng.normal(size=60)[ids]
    if not copies:
        x[:, ::2] = _awkward(rng, len(ids))[:, ::2]
        y += rng.normal(size=len(ids)) + rng.normal(size=60)[ids] * x[:, 0]
    return Draw(f"{PLAIN} | {WIDE}, cluster=id", _table(x, y=y, id=ids))


def _censored(dependent: bool, seed: int) -> Draw:
    rng = np.random.default_rng([seed, 3])
    x, (log_time, noise) = _awkward(rng, 300), rng.normal(size=(2, 300))
    if dependent:
        data = _timed(x, log_time, noise + x[:, 0] + 3 * x[:, 30] - 1)
        return Draw(f"{CENSORED} | tau in [0.2, 0.6]", data)
    return Draw(f"{CENSORED} | tau in [0.1, 0.4]", _timed(x, log_time, noise - 0.74))


@cache
def survival_set(name: str) -> pd.DataFrame:
    from SurvSet.data import SurvLoader

    data = SurvLoader().load_dataset(ds_name=name)["df"].drop(columns="pid").dropna()
    return data[data.time > 0].reset_index(drop=True).copy()


def _shuffled(name: str, seed: int) -> Draw:
    data = survival_set(name)
    order = np.random.default_rng([seed, 4]).permutation(len(data))
    outcome = {column: data[column].to_numpy()[order] for column in ("time", "event")}
    return Draw(f"{CENSORED} | tau in [0.2, 0.5]", data.assign(**outcome))


def _linear(n: int, p: int, count: int, slope: float, cauchy: bool, seed: int) -> Draw:
    """Neighbouring columns correlate 0.5, and the true ones are evenly spread."""
    rng = np.random.default_rng([seed, 5])
    x = rng.normal(size=(p, n))
    for j in range(1, p):
        x[j] = 0.5 * x[j - 1] + np.sqrt(0.75) * x[j]
    true = np.arange(count) * (p // count)
    y = slope * x[true].sum(axis=0) + (rng.standard_cauchy(n) if cauchy else rng.normal(size=n))
    return Draw(f"{PLAIN} | {WIDE}", _table(x.T, y=y), frozenset(f"x{j + 1}" for j in true))


def _of_2015(setup: str, seed: int) -> Draw:
    simulation = zheng2015(setup, seed=seed)
    return Draw(f"{PLAIN} | {WIDE}", simulation.data, frozenset(simulation.support([0.1, 0.9])))


def _of_2018(setup: str, seed: int) -> Draw:
    simulation = zheng2018(setup, seed=seed)
    truth = frozenset(simulation.support([0.3, 0.7]))
    return Draw(f"{CENSORED} | tau in [0.3, 0.7]", simulation.data, truth)


_PLAIN_NOISE = (
    "Skewed columns",
    "Binary columns, at the median",
    "Rare columns (3%)",
    "Rare columns, tau = 0.9",
    "Factors of 12 uneven levels",
    "Counts, 60% zeros",
    "Cauchy noise",
    "n = 50",
    "tau = 0.05",
    "tau in [0.9, 0.98]",
    "Log-normal weights",
    "Weights that follow the response",
)
NOISE: dict[str, Design] = {
    **{kind: partial(_noise, kind) for kind in _PLAIN_NOISE},
    "60 rows, ten times each": partial(_clustered, True),
    "40 uneven clusters, random slopes": partial(_clustered, False),
    "70% censored": partial(_censored, False),
    "Censoring that follows two candidates": partial(_censored, True),
    "DLBCL, shuffled": partial(_shuffled, "DLBCL"),
    "MCLcleaned, shuffled": partial(_shuffled, "MCLcleaned"),
}
SIGNAL: dict[str, Design] = {
    "2015 setup I": partial(_of_2015, "I"),
    "2018 setup I": partial(_of_2018, "I"),
    "2018 setup III": partial(_of_2018, "III"),
    "Cauchy": partial(_linear, 200, 400, 6, 1.2, True),
    "Moderate": partial(_linear, 300, 400, 10, 0.3, False),
    "Clinical": partial(_linear, 200, 12, 6, 0.25, False),
}
