"""How often 95% intervals cover, and 5% tests reject a truth: `python -m benchmarks.coverage`.

Each replication gives the share of its intervals that cover, or of its tests that reject. The table
has the mean of those shares in %, with its Monte Carlo standard error. A missing interval counts as
a miss, and a missing p-value as a rejection.
"""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import qdsl
from qdsl.inference import infer, reusing_inference

Truth = Callable[[float, str], float]
Shares = Iterator[tuple[str, float]]

DRAWS = 100
QUARTILES = "tau=c(0.25, 0.5, 0.75)"
INTERVAL = "tau in [0.2, 0.8], grid=0.05"


def inside(table: pd.DataFrame, truth: Truth, limits: str = "conf") -> pd.Series:
    true = np.array([truth(tau, term) for tau, term in zip(table.tau, table.term, strict=True)])
    return (table[f"{limits}_low"] <= true) & (true <= table[f"{limits}_high"])


def band_share(table: pd.DataFrame, truth: Truth) -> float:
    return inside(table, truth, "band").groupby(table.term).all().mean()


def rejects(tests: Iterable[Any]) -> float:
    return np.mean([not test.p_value >= 0.05 for test in tests])


def linear(rng: np.random.Generator, n: int, spread: float) -> tuple[pd.DataFrame, Truth]:
    """y = 1 + x1 + x2 - x3 + (1 + spread * x1) e, with normal e. The factor `g` has no effect."""
    data = pd.DataFrame(
        {"x1": rng.uniform(0, 2, n), "x2": rng.normal(size=n), "x3": rng.integers(2, size=n)}
    )
    data["y"] = 1 + data.x1 + data.x2 - data.x3 + (1 + spread * data.x1) * rng.normal(size=n)
    data["g"] = rng.choice(list("abc"), n)

    def truth(tau: float, term: str) -> float:
        z = ndtri(tau)
        return {"Intercept": 1 + z, "x1": 1 + spread * z, "x2": 1, "x3": -1}.get(term, 0.0)

    return data, truth


def plain(seed: int, n: int, spread: float) -> Shares:
    data, truth = linear(np.random.default_rng(seed), n, spread)
    fit = qdsl.fit(f"y ~ x1 + x2 + x3 | {QUARTILES}", data, seed=seed)
    for se in ("nid", "iid", "ker", "rank"):
        yield f"`{se}`", inside(fit.tidy(se), truth).mean()
    yield "`boot`", inside(fit.tidy(draws=DRAWS), truth).mean()
    if not spread:
        yield "size of `test_constant`", rejects([fit.test_constant()])
        yield "size with `boot`", rejects([fit.test_constant(draws=DRAWS)])


def after_fit(
    seed: int, censored: bool = False, weighted: bool = False, se: str | None = None
) -> Shares:
    """With growing spread. A fifth of the rows weigh five times as much, or 30% are censored."""
    rng = np.random.default_rng(seed)
    data, truth = linear(rng, 300 if censored else 500, 0.5)
    limit = rng.normal(3, 2, len(data)) if censored else np.inf
    data = data.assign(time=np.minimum(data.y, limit), event=data.y <= limit)
    data["w"] = np.where(rng.random(len(data)) < 0.2, 5.0, 1.0)
    response = "Surv(time, event, log=false)" if censored else "y"
    levels = "tau in [0.2, 0.6], grid=0.02" if censored else QUARTILES
    options = {"seed": seed, "weights": "w"} if weighted else {"seed": seed}
    small, fit = (
        qdsl.fit(f"{response} ~ x1 * x3 + x2{more} | {levels}", data, **options)
        for more in ("", " + g")
    )
    how = {"draws": DRAWS} if censored else {"se": se} if se else {}
    if censored:
        table = fit.tidy(**how)
        yield "`boot`", inside(table, truth).mean()
        yield "band", band_share(table, truth)
    if weighted and not se:
        line = qdsl.fit(f"y ~ x1 + x2 + x3 | {levels}", data, **options)
        for method in ("nid", "iid", "rank"):
            yield f"`{method}`", inside(line.tidy(method), truth).mean()
    new = data.head(5)
    table = fit.predictions(new, **how).rename(columns={"row": "term"})
    means = 1 + new.x1 + new.x2 - new.x3
    yield (
        "`predictions`",
        inside(table, lambda tau, i: means[i] + (1 + new.x1[i] / 2) * ndtri(tau)).mean(),
    )
    table = pd.concat([fit.effects("x1", by="x3", **how), fit.effects("x3", **how)])
    yield "`effects`", inside(table, truth).mean()
    each = fit.taus[[0, len(fit.taus) // 2, -1]]
    yield "size of `test` at one level", rejects(fit.test("g", tau, **how) for tau in each)
    yield "of `anova` at all", rejects([qdsl.anova(small, fit, **how)])
    if not how:
        curved = qdsl.fit(f"y ~ x1 * x3 + x2 + I(x1^2) + I(x1^3) | {levels}", data, **options)
        yield "against a cubic", rejects([qdsl.anova(small, curved)])


def bands(seed: int) -> Shares:
    data, truth = linear(np.random.default_rng(seed), 300, 0.5)
    table = qdsl.fit(f"y ~ x1 + x2 + x3 | {INTERVAL}", data, seed=seed).tidy(draws=DRAWS)
    yield "band", band_share(table, truth)


def clustered(seed: int) -> Shares:
    """40 clusters of 8 rows, which share `x1`, the idle `z` and half of the noise's variance."""
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(40), 8)
    data = pd.DataFrame({"id": cluster, "x1": rng.normal(size=40)[cluster]})
    data["x2"], data["z"] = rng.normal(size=320), rng.normal(size=40)[cluster]
    data["y"] = data.x1 + data.x2 + (rng.normal(size=40)[cluster] + rng.normal(size=320)) / 2**0.5

    def truth(tau: float, term: str) -> float:
        return ndtri(tau) if term == "Intercept" else float(term != "z")

    fit = qdsl.fit(f"y ~ x1 + x2 + z | {QUARTILES}, cluster=id", data, seed=seed)
    table = fit.tidy(draws=DRAWS)
    yield "`cluster`", inside(fit.tidy(), truth).mean()
    yield "`boot`", inside(table, truth).mean()
    yield "band", band_share(table, truth)
    yield "`nid`, which ignores them", inside(fit.tidy("nid"), truth).mean()
    yield "size of `test` at one level", rejects(fit.test("z", tau) for tau in fit.taus)
    yield "at all", rejects([fit.test("z", draws=DRAWS)])


def conformal(seed: int) -> Shares:
    """A line through 50 rows of a skewed, widening parabola; 99 rows calibrate."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, 649)
    data = pd.DataFrame({"x": x, "y": x**2 + np.abs(x) * rng.standard_exponential(len(x))})
    fit, new = qdsl.fit("y ~ x | tau=c(0.025, 0.975)", data[:50]), data[149:]
    for name, held_out in (("`predict_interval`", None), ("with `calibration`", data[50:149])):
        limits = fit.predict_interval(new, 0.95, held_out)
        yield name, new.y.between(limits.low, limits.high).mean()


def splines(seed: int) -> Shares:
    rng, at = np.random.default_rng(seed), np.linspace(0.05, 0.95, 10)
    data = pd.DataFrame({"x": rng.normal(size=300), "z": rng.random(300)})
    curve = np.sin(2 * np.pi * data.z)
    data["y"] = data.x + curve + rng.normal(size=300)
    fit = qdsl.fit(f"y ~ x + s(z, df=5) | {QUARTILES}", data, seed=seed)
    true = np.sin(2 * np.pi * at) - curve.mean()
    for se, how in (("nid", {}), ("boot", {"draws": DRAWS})):
        _, low, high = infer(fit._record, fit._training, se, **how).smooth_band("z", at)
        yield f"curve by `{se}`", ((low <= true) & (true <= high)).mean()


def selected(seed: int, slope: float, options: str) -> Shares:
    """Five of 100 independent normal columns act, so leaving one out changes no other slope."""
    rng, names = np.random.default_rng(seed), [f"x{j}" for j in range(1, 101)]
    data = pd.DataFrame(rng.normal(size=(400, 100)), columns=names)
    data["y"] = slope * data[names[:5]].sum(axis=1) + rng.normal(size=400)
    fit = qdsl.fit(f"y ~ global(x1:x100) | {QUARTILES}{options}", data, seed=seed)
    for name, how in (("ignoring it", {}), ("`split`", {"split": True, "draws": DRAWS})):
        table = fit.tidy(**how).query("term != 'Intercept'")
        if len(table):
            yield name, inside(table, lambda _, term: slope * (term in names[:5])).mean()


DESIGNS: dict[str, Callable[[int], Shares]] = {
    "Equal spread, n = 200": partial(plain, n=200, spread=0.0),
    "Growing spread, n = 200": partial(plain, n=200, spread=0.5),
    "Growing spread, n = 1,000": partial(plain, n=1000, spread=0.5),
    "13 levels, n = 300": bands,
    "40 clusters of 8": clustered,
    "Interaction, n = 500": after_fit,
    "Weighted, n = 500": partial(after_fit, weighted=True),
    "The same by `nid`": partial(after_fit, weighted=True, se="nid"),
    "Censored, 21 levels, n = 300": partial(after_fit, censored=True),
    "Wrong model, n = 50": conformal,
    "Spline, n = 300": splines,
    "Selection, slopes 1": partial(selected, slope=1.0, options=""),
    "Selection, slopes 0.1, lasso": partial(
        selected, slope=0.1, options=", penalty=lasso, lambda=0.055"
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the designs whose name holds this text")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.replications)
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    print("| Design | Coverage or size, % |\n| --- | --- |")
    for design in (name for name in DESIGNS if arguments.only in name):
        shares = defaultdict(list)
        for seed in seeds:
            with reusing_inference():
                for method, share in DESIGNS[design](seed):
                    shares[method].append(100.0 * share)
        found = (f"{m} {np.mean(v):.1f} ± {pd.Series(v).sem():.1f}" for m, v in shares.items())
        print(f"| {design} | {'; '.join(found)} |", flush=True)


if __name__ == "__main__":
    main()
