"""Held-out loss of ridge and the elastic net beside the lasso, and the noise that fusion keeps."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import qdsl
from qdsl.arrays import Floats
from qdsl.methods.scoring import Scorer, check_loss
from tests.real_data import survival_set

PENALTIES = ("lasso", "enet", "ridge")
FOLDS = 5


def held_out(formula: str, data: pd.DataFrame, penalty: str, repeats: int) -> Floats:
    """Each row's quantile by a fit, tuning included, that did not see it: (repeats, n)."""
    quantiles = np.empty((repeats, len(data)))
    for seed in range(repeats):
        fold_of = np.random.default_rng(seed).permutation(len(data)) % FOLDS
        for fold in range(FOLDS):
            fit = qdsl.fit(formula, data[fold_of != fold], penalty=penalty, progress=False)
            quantiles[seed, fold_of == fold] = np.ravel(fit.predict(data[fold_of == fold]))
    return quantiles


def row(title: str, scorer: Scorer, tau: float, quantiles: list[Floats]) -> str:
    """In brackets is the standard error, over the rows, of the difference from the lasso."""
    residuals = [scorer.y - np.minimum(each, scorer.limit) for each in quantiles]
    lasso, *others = (check_loss(r, np.array([tau])).mean(0) * scorer.weights for r in residuals)
    errors = [(loss - lasso).std() / np.sqrt(len(loss)) for loss in others]
    cells = [f"{loss.mean():.4f} ({error:.4f})" for loss, error in zip(others, errors, strict=True)]
    return f"| {title} | {lasso.mean():.4f} | {' | '.join(cells)} |"


def eye(path: Path) -> str:
    data = pd.read_csv(path)
    scorer = Scorer.of(data["trim32"].to_numpy(), None, np.ones(len(data)))
    quantiles = [held_out("trim32 ~ .", data, penalty, 4) for penalty in PENALTIES]
    return row("Eye data, 120 x 200, median", scorer, 0.5, quantiles)


def dlbcl() -> str:
    data, formula = survival_set("DLBCL"), "Surv(time, event) ~ . | tau=0.3, grid=0.05"
    times, events = data[["time", "event"]].to_numpy(float).T
    scorer = Scorer.of(np.log(times), events, np.ones(len(data)))
    quantiles = [np.log(held_out(formula, data, penalty, 1)) for penalty in PENALTIES]
    return row("DLBCL, 240 x 7,399, censored, tau 0.3", scorer, 0.3, quantiles)


def noise_kept(options: str, runs: int = 20) -> str:
    """Three slopes of 1 among 40 independent normal columns, 200 rows and the quartiles."""
    noise = signal = 0
    for seed in range(100, 100 + runs):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(200, 40))).add_prefix("x")
        data["y"] = data[["x0", "x1", "x2"]].sum(axis=1) + rng.normal(size=200)
        fit = qdsl.fit(f"y ~ . | tau=c(0.25, 0.5, 0.75), {options}", data, progress=False)
        true = len({"x0", "x1", "x2"} & set(fit.selected))
        noise, signal = noise + len(fit.selected) - true, signal + true
    return f"{options}: {noise / runs:.1f} of 37 noise columns, {signal / runs:.1f} of 3 true ones"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.penalties", description=__doc__)
    parser.add_argument("--eye", type=Path, help="a CSV of the eye data, with `trim32`")
    path = parser.parse_args().eye
    print(f"| Held-out loss | {' | '.join(f'`{name}`' for name in PENALTIES)} |\n{'| --- ' * 4}|")
    print(eye(path) if path else "| The eye data need `--eye` | | | |", flush=True)
    print(dlbcl(), end="\n\n", flush=True)
    for options in ("fused(sup)", "fused(lasso)", "fused(sup), tune=ebic", "fused(sup), tune=gic"):
        print(noise_kept(f"penalty={options}"), flush=True)


if __name__ == "__main__":
    main()
