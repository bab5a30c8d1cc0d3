"""Bias, error and coverage of the forms of `Surv()`: `python -m benchmarks.survival`.

Each study has a known truth. Coverage is that of the bootstrap's 95% intervals.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

import qdsl

FIRST_SEED = 1000


def delayed_entry(rng: np.random.Generator, draws: int) -> list[pd.DataFrame]:
    """1,100 subjects, of whom those are seen who outlive their entry. Nobody enters at zero."""
    data = pd.DataFrame({"a": rng.integers(0, 2, 1100), "b": rng.uniform(size=1100)})
    lived = np.exp(0.5 * (data.a - data.b) + (0.5 + 0.3 * data.a) * rng.normal(size=1100))
    entry = rng.uniform(0, 1.6, 1100)
    end = entry + rng.uniform(0, 5, 1100)
    data = data.assign(entry=entry, time=np.minimum(lived, end), event=lived <= end)[lived > entry]
    truth = {"Intercept": 0.0, "a": 0.5, "b": -0.5}
    return [
        errors("entry", "Surv(entry, time, event) ~ a + b", data, truth, draws),
        errors("entry ignored", "Surv(time, event) ~ a + b", data, truth, 0),
    ]


def causes(rng: np.random.Generator, draws: int) -> list[pd.DataFrame]:
    """600 subjects, of whom 60% fail of the first cause. `b` acts on the other cause alone."""
    data = pd.DataFrame({"a": rng.integers(0, 2, 600), "b": rng.normal(size=600)})
    first = rng.random(600) < 0.6
    lived = np.exp(np.where(first, 0.5 * data.a, data.b) + 0.6 * rng.normal(size=600))
    end = rng.uniform(0, 6, 600)
    data = data.assign(time=np.minimum(lived, end), status=np.where(lived <= end, 2 - first, 0))
    truth = {"Intercept": 0.6 * norm.ppf(0.3 / 0.6), "a": 0.5, "b": 0.0}
    return [
        errors("cause", "Surv(time, status, cause=1) ~ a + b | tau=0.3", data, truth, draws),
        errors("other cause censored", "Surv(time, status == 1) ~ a + b | tau=0.3", data, truth, 0),
    ]


def shared_slope(rng: np.random.Generator, draws: int) -> list[pd.DataFrame]:
    """300 subjects and five levels. `a` has one slope, and `b` a changing one."""
    data = pd.DataFrame({"a": rng.normal(size=300), "b": rng.uniform(size=300)})
    lived = data.a + data.b + (0.5 + data.b) * rng.normal(size=300)
    end = rng.uniform(-1.5, 4.5, 300)
    data = data.assign(time=np.exp(np.minimum(lived, end)), event=lived <= end)
    formula = "Surv(time, event) ~ {} + b | tau=seq(0.1, 0.5, by=0.1)"
    return [
        errors("shared slope", formula.format("const(a)"), data, {"a": 1.0}, draws),
        errors("levels apart", formula.format("a"), data, {"a": 1.0}, 0),
    ]


def errors(
    name: str, formula: str, data: pd.DataFrame, truth: dict[str, float], draws: int
) -> pd.DataFrame:
    fit = qdsl.fit(formula, data, n_jobs=1)
    if draws:
        table = fit.tidy(draws=draws, n_jobs=1)
    else:
        table = fit.coef().stack().rename("estimate").reset_index()
    table = table[table.term.isin(truth)]
    true = table.term.map(truth)
    covered = (table.conf_low <= true) & (true <= table.conf_high) if draws else np.nan
    return table.assign(model=name, error=table.estimate - true, covered=covered)


STUDIES = {"entry": delayed_entry, "causes": causes, "shared": shared_slope}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--draws", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    for study in given.studies:
        seeds = range(FIRST_SEED, FIRST_SEED + given.runs)
        runs = [STUDIES[study](np.random.default_rng(seed), given.draws) for seed in seeds]
        table = pd.concat([part for run in runs for part in run]).groupby(["model", "term"])
        summary = table.agg(
            bias=("error", "mean"),
            rmse=("error", lambda error: np.sqrt(np.mean(error**2))),
            coverage=("covered", lambda covered: 100 * covered.astype(float).mean()),
        )
        print(summary.round(3), flush=True)


if __name__ == "__main__":
    main()
