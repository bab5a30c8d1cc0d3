"""How often 95% intervals and bands cover the truth: `python -m benchmarks.coverage`.

Each replication gives the share of its intervals that cover. The table has the mean of those
shares and its Monte Carlo standard error. A missing interval counts as a miss.
"""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

import qdsl

Truth = Callable[[float, str], float]
Shares = Iterator[tuple[str, float]]

QUARTILES = "tau=c(0.25, 0.5, 0.75)"
INTERVAL = "tau in [0.2, 0.8], grid=0.05"


def inside(table: pd.DataFrame, truth: Truth, limits: str = "conf") -> pd.Series:
    true = np.array([truth(tau, term) for tau, term in zip(table.tau, table.term, strict=True)])
    return (table[f"{limits}_low"] <= true) & (true <= table[f"{limits}_high"])


def band_share(table: pd.DataFrame, truth: Truth) -> float:
    return inside(table, truth, "band").groupby(table.term).all().mean()


def linear(rng: np.random.Generator, n: int, spread: float) -> tuple[pd.DataFrame, Truth]:
    """y = 1 + x1 + x2 - x3 + (1 + spread * x1) e, with normal e."""
    data = pd.DataFrame(
        {"x1": rng.uniform(0, 2, n), "x2": rng.normal(size=n), "x3": rng.integers(2, size=n)}
    )
    data["y"] = 1 + data.x1 + data.x2 - data.x3 + (1 + spread * data.x1) * rng.normal(size=n)

    def truth(tau: float, term: str) -> float:
        z = ndtri(tau)
        return {"Intercept": 1 + z, "x1": 1 + spread * z, "x2": 1, "x3": -1}[term]

    return data, truth


def plain(seed: int, n: int, spread: float) -> Shares:
    data, truth = linear(np.random.default_rng(seed), n, spread)
    fit = qdsl.fit(f"y ~ x1 + x2 + x3 | {QUARTILES}", data, seed=seed)
    for se in ("nid", "iid", "ker", "boot"):
        yield f"`{se}`", inside(fit.tidy(se), truth).mean()
    if not spread:
        yield "`test_constant` accepts", fit.test_constant().p_value > 0.05
        yield "`test_constant`, `boot`, accepts", fit.test_constant(se="boot").p_value > 0.05


def bands(seed: int) -> Shares:
    data, truth = linear(np.random.default_rng(seed), 300, 0.5)
    table = qdsl.fit(f"y ~ x1 + x2 + x3 | {INTERVAL}", data, seed=seed).tidy("boot")
    yield "band", band_share(table, truth)


def clustered(seed: int) -> Shares:
    """40 clusters of 8 rows, which share `x1` and half of the noise's variance."""
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(40), 8)
    data = pd.DataFrame({"id": cluster, "x1": rng.normal(size=40)[cluster]})
    data["x2"] = rng.normal(size=320)
    data["y"] = data.x1 + data.x2 + (rng.normal(size=40)[cluster] + rng.normal(size=320)) / 2**0.5

    def truth(tau: float, term: str) -> float:
        return ndtri(tau) if term == "Intercept" else 1.0

    fit = qdsl.fit(f"y ~ x1 + x2 | {QUARTILES}", data, seed=seed)
    table = fit.tidy(cluster="id")
    yield "`cluster=`", inside(table, truth).mean()
    yield "`cluster=`, band", band_share(table, truth)
    yield "`nid`, clusters ignored", inside(fit.tidy(), truth).mean()


def censored(seed: int) -> Shares:
    """About 30% of the rows are censored."""
    rng = np.random.default_rng(seed)
    data, truth = linear(rng, 300, 0.5)
    limit = rng.normal(3, 2, len(data))
    data = data.assign(time=np.exp(np.minimum(data.y, limit)), event=data.y <= limit)
    table = qdsl.fit("Surv(time, event) ~ x1 + x2 + x3 | tau in [0.2, 0.6]", data, seed=seed).tidy()
    yield "`boot`", inside(table, truth).mean()
    yield "band", band_share(table, truth)


def splines(seed: int) -> Shares:
    from qdsl.inference import infer

    rng, at = np.random.default_rng(seed), np.linspace(0.05, 0.95, 10)
    data = pd.DataFrame({"x": rng.normal(size=300), "z": rng.random(300)})
    curve = np.sin(2 * np.pi * data.z)
    data["y"] = data.x + curve + rng.normal(size=300)
    fit = qdsl.fit(f"y ~ x + s(z, df=5) | {QUARTILES}", data, seed=seed)
    true = np.sin(2 * np.pi * at) - curve.mean()
    for se in ("nid", "boot"):
        _, low, high = infer(fit._record, fit._training, se).smooth_band("z", at)
        yield f"curve, `{se}`", ((low <= true) & (true <= high)).mean()


def selected(seed: int, slope: float, options: str) -> Shares:
    """Five of 100 independent normal columns act, so leaving one out changes no other slope."""
    rng, names = np.random.default_rng(seed), [f"x{j}" for j in range(1, 101)]
    data = pd.DataFrame(rng.normal(size=(400, 100)), columns=names)
    data["y"] = slope * data[names[:5]].sum(axis=1) + rng.normal(size=400)
    fit = qdsl.fit(f"y ~ global(x1:x100) | {QUARTILES}{options}", data, seed=seed)
    for name, split in (("ignores selection", False), ("sample split", True)):
        table = fit.tidy(split=split).query("term != 'Intercept'")
        if len(table):
            yield name, inside(table, lambda _, term: slope * (term in names[:5])).mean()


DESIGNS: dict[str, Callable[[int], Shares]] = {
    "Equal spread, n = 200": partial(plain, n=200, spread=0.0),
    "Growing spread, n = 200": partial(plain, n=200, spread=0.5),
    "Growing spread, n = 1,000": partial(plain, n=1000, spread=0.5),
    "13 levels, n = 300": bands,
    "40 clusters of 8": clustered,
    "Censored, 41 levels, n = 300": censored,
    "Spline, n = 300": splines,
    "Selection, slopes 1": partial(selected, slope=1.0, options=""),
    "Selection, slopes 0.1, lasso": partial(
        selected, slope=0.1, options=", penalty=lasso, lambda=0.055"
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the designs whose name holds this text")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.replications)
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    print("| Design | Method | Coverage, % | Against 93 to 97 |\n| --- | --- | --- | --- |")
    for design in (name for name in DESIGNS if arguments.only in name):
        shares = defaultdict(list)
        for seed in seeds:
            for method, share in DESIGNS[design](seed):
                shares[method].append(100.0 * share)
        for method, values in shares.items():
            mean, error = round(np.mean(values), 1), pd.Series(values).sem()
            gap = "**too low**" if mean < 93 else "**too high**" if mean > 97 else "within"
            print(f"| {design} | {method} | {mean:.1f} ± {error:.1f} | {gap} |", flush=True)


if __name__ == "__main__":
    main()
