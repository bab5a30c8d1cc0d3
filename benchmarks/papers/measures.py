"""What one fit got right."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.papers.runner import Row, fit
from qdsl.datasets import Simulation


def selection(selected: Iterable[str], truth: Iterable[str]) -> Row:
    chosen, true = set(selected), set(truth)
    return {
        "true": len(chosen & true),
        "false": len(chosen - true),
        "exact": chosen == true,
        "under": not true <= chosen,
    }


def selections(formulas: Mapping[str, str], data: pd.DataFrame, truth: list[str]) -> Iterator[Row]:
    for method, formula in formulas.items():
        yield {"method": method, **selection(fit(formula, data).selected, truth)}


def path_holds(model: Any, truth: Iterable[str]) -> bool:
    """Whether some lambda selects exactly these x columns; a penalised constant may join them."""
    true, path = set(truth), model.path
    for lambda_ in path["lambda"][path["size"].between(len(true), len(true) + 1)]:
        slopes = model.coef(lambda_=lambda_).filter(regex=r"^x\d", axis=0)
        if set(slopes.index[slopes.fillna(0).any(axis=1)]) == true:
            return True
    return False


def error_ratio(model: Any, oracle: Any, simulation: Simulation) -> float:
    """The slopes' L1 error against the oracle's. One level stands for the whole interval."""
    taus = model.taus if len(model.taus) > 1 else oracle.taus
    truth = simulation.coef(taus).drop("Intercept")

    def error(estimate: Any) -> float:
        nearest = np.abs(estimate.taus - taus[:, None]).argmin(axis=1)
        values = estimate.coef().reindex(truth.index, fill_value=0.0).to_numpy()[:, nearest]
        return float(np.abs(values - truth.to_numpy()).sum())

    return error(model) / error(oracle)


def held_out(
    seed: int, formulas: Mapping[str, str], data: pd.DataFrame, n_train: int
) -> Iterator[Row]:
    """Every method on one random split."""
    order = np.random.default_rng(seed).permutation(len(data))
    train, test = data.iloc[order[:n_train]], data.iloc[order[n_train:]]
    for method, formula in formulas.items():
        model = fit(formula, train)
        yield {"method": method, "loss": model.score(test), "size": len(model.selected)}
