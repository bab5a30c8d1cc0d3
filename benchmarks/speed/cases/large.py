"""Whole selections on large studies, and a censored fit at two sizes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.speed import data
from benchmarks.speed.case import QDSL, Case, shape, twin
from benchmarks.speed.workload import Workload


def headline(n: int, p: int) -> Workload:
    """Six slopes, a wave in age, and a third of the rows censored."""
    random = np.random.default_rng(0)
    columns, age = data.neighbours(random, n, p), random.uniform(30, 80, n)
    effects = [1, -1, 0.5, -0.5, 0.3, 0.3] @ columns[:60:10] + np.sin(age / 10)
    failure = np.exp(effects + random.normal(size=n))
    censoring = np.exp(1.5 + 2 * random.normal(size=n))
    outcome = {"age": age, "time": np.minimum(failure, censoring), "event": failure <= censoring}
    return Workload(_table(columns.T, outcome), data.HEADLINE.format(p=p))


def genotypes(n: int, p: int) -> Workload:
    """Counts of alleles whose frequencies are 5% to 50%. Five of them act."""
    random = np.random.default_rng(0)
    counts = random.binomial(2, random.uniform(0.05, 0.5, p), (n, p)).astype(np.int8)
    y = 0.6 * counts[:, :5].sum(axis=1) + random.normal(size=n)
    return Workload(_table(counts, {"y": y}), "y ~ global(.) | tau=c(0.25, 0.5, 0.75)")


def censored(n: int, p: int) -> Workload:
    event = np.random.default_rng(0).random(n) < 0.8
    work = data.plain(n, p)
    return replace(work, frame=work.frame.assign(event=event), formula="Surv(exp(y), event) ~ .")


def _table(X: np.ndarray, others: dict[str, np.ndarray]) -> pd.DataFrame:
    inputs = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(X.shape[1])])
    return pd.concat([inputs, pd.DataFrame(others)], axis=1)


def cases(quick: bool) -> dict[str, Case]:
    study, typed = ((100, 60), (100, 300)) if quick else ((3_000, 4_000), (1_000, 100_000))
    tall = (2_000, 3) if quick else (200_000, 10)
    selection = f"`global()`, 3 levels, {shape(*typed)} genotypes"
    return {
        "headline-large": Case(
            f"Censored `global()` with a spline, {shape(*study)}",
            partial(headline, *study),
            (QDSL,),
            judged=False,
        ),
        "genotypes": Case(selection, partial(genotypes, *typed), (QDSL,), judged=False),
        "saving": Case(
            "Saving that fit",
            lambda: replace(genotypes(*typed), task="save"),
            (QDSL,),
            judged=False,
        ),
        "censored-tall": Case(
            f"Censored median, {shape(*tall)}",
            partial(censored, *tall),
            (QDSL, twin("a tenth of the rows", partial(censored, tall[0] // 10, tall[1]))),
            judged=False,
        ),
    }
