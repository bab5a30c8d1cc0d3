"""Simulated rows, and a formula for every kind of model that the first release could fit.

The rows are continuous, and no level times a count of rows is a whole number, so every optimum
is unique.
"""

import numpy as np
import pandas as pd

TWO = "tau=c(0.31, 0.73)"
THREE = "tau=c(0.31, 0.53, 0.73)"
INTERVAL = "tau in [0.31, 0.71], grid=0.1"
SURVIVAL = "tau in [0.21, 0.41], grid=0.05"
FEW = "lambda=c(0.2, 0.06, 0.02)"
ALL = "y ~ x1..x6"
SURV = "Surv(time, event)"

# These are also saved and pickled.
KINDS = {
    "plain": f"y ~ x1 + x2 + arm | {THREE}",
    "transforms": "log(time) ~ log2(age) + log10(w) + log1p(w) + exp(x1) + sqrt(age) + abs(x2) "
    f'+ scale(x3) + I(-x4^2 / 2) + I(age >= 60 & arm != "low") + offset(x5) | {TWO}',
    "polynomials": f"I(100 * y) ~ poly(x1, 2) + poly(x2, 2, raw=true) | {TWO}",
    "factors": f'y ~ x1 * C(arm, ref="low") + factor(dose) / x2 + smoker | {TWO}',
    "splines": f"y ~ s(age) + s(x1, df=4, degree=2) + s(x2, knots=c(-0.5, 0.5)) | {TWO}",
    "weighted": f"y ~ x1 + x2 | {TWO}, weights=w",
    "incomplete": f"y ~ x1 + `lab value` | {TWO}, missing=drop",
    "interval": f"y ~ x1 + x2 | {INTERVAL}",
    "exact": "y ~ x1 + x2 | tau in [0.41, 0.47], grid=exact",
    "const": f"y ~ x1 + const(x2) | {THREE}",
    "noncrossing": "y ~ x1 + x2 + x3 | tau=c(0.51, 0.52, 0.53), noncrossing=true",
    "lasso": f"{ALL} | {TWO}, penalty=lasso",
    "global": f"y ~ global(x1:x6) + s(age) + arm | {INTERVAL}",
    "local": f"y ~ local(x1:x6) | {TWO}",
    "scad": f"{ALL} | {TWO}, penalty=scad",
    "mcp": f"{ALL} | {TWO}, penalty=mcp(pointwise, a=2.5), {FEW}",
    "fused": f"y ~ x1..x3 | {THREE}, penalty=fused(lasso), {FEW}",
    "supnorm": f"y ~ x1..x3 | {THREE}, penalty=supnorm(budget=c(0.7, 1.9))",
    "l0": f"{ALL} | {TWO}, penalty=l0(max_size=3)",
    "screened": f"{ALL} | {TWO}, penalty=lasso, {FEW}, screen=marginal(4), refit=true",
    "censored": f"{SURV} ~ x1 + x2 + s(age) | {SURVIVAL}",
    "censored global": f"{SURV} ~ global(x1:x6) | {SURVIVAL}, start=0.11",
    "censored local": f"{SURV} ~ local(x1:x6) | tau=c(0.21, 0.41), grid=0.05, start=0.11, {FEW}",
}

FORMULAS = {
    **KINDS,
    "defaults": "y ~ x1 + x2",
    "algebra": f"y ~ (x1 + x2 + x3)^2 - x1:x3 + 0 | {TWO}",
    "selectors": f'y ~ starts_with("x") - ends_with("6") + contains("ag") - 1 | {TWO}',
    "dot": f"y ~ . - time - event - `lab value` - site - status | {TWO}",
    "braces": "y ~ x1 | tau={0.31, 0.73}, missing=error",
    "sequence": "y ~ x1 | tau=seq(0.11, 0.91, by=0.2)",
    "default grid": "y ~ x1 + x2 | tau in [0.31, 0.51]",
    "union": "y ~ x1 | tau in [0.11, 0.21] + [0.71, 0.81], grid=0.05",
    "highs": f"y ~ x1 + x2 | {TWO}, solver=highs",
    "simplex": f"y ~ x1 + x2 | {TWO}, solver=simplex",
    "cvxpy": f"{ALL} | tau=0.31, penalty=lasso, lambda=0.05, solver=cvxpy",
    "keep": f"y ~ keep(x6) + x1..x5 | {TWO}, penalty=lasso, lambda=0.1, standardize=false",
    "exact lasso": f"{ALL} | tau in [0.41, 0.44], grid=exact, penalty=lasso, lambda=0.05",
    "average": f"{ALL} | {TWO}, penalty=alasso(average, weight=scad), {FEW}",
    "pointwise": f"{ALL} | {TWO}, penalty=alasso(pointwise, weight=mcp, init=rq), {FEW}",
    "uniform": f"{ALL} | {TWO}, penalty=alasso(uniform, weight=inverse, init=lasso), {FEW}",
    "grouped scad": f"{ALL} | {TWO}, penalty=scad(group, a=3), lambda=0.1",
    "fused sup": f"y ~ x1..x3 | {THREE}, penalty=fused(sup, budget=1.3)",
    "sized l0": f"{ALL} | {TWO}, penalty=l0(size=2, bandwidth=0.5)",
    "l0 screen": f"{ALL} | {TWO}, penalty=none, screen=l0(3)",
    "pivotal": f"{ALL} | {TWO}, penalty=lasso, tune=pivotal, seed=3",
    **{
        f"tuned by {rule}": f"{ALL} | {TWO}, penalty=lasso, {FEW}, tune={rule}"
        for rule in (
            *("gic", "gic(refit)", "gic(path)", "qbic", "qbic(paper)", "ebic", "bic", "aic"),
            "cv(folds=3), seed=2",
        )
    },
    "weighted selection": f"y ~ global(x1:x6) | {TWO}, weights=w, {FEW}",
    "censored by name": f'Surv(y, status == "dead", log=false) ~ x1 + x2 | {SURVIVAL}',
    "censored default grid": f"{SURV} ~ x1 + x2 | tau=0.41",
    "censored default start": f"{SURV} ~ global(x1:x6) | {SURVIVAL}, {FEW}",
    "censored deviance": f"{SURV} ~ global(x1:x6) | {SURVIVAL}, start=0.11, {FEW}, "
    "tune=gic(deviance), penalty=alasso(increment=0.001, below=separate)",
}


def simulate():
    """Made rows.csv."""
    rng, n = np.random.default_rng(2024), 97
    rows = pd.DataFrame(rng.normal(size=(n, 6)), columns=[f"x{j}" for j in range(1, 7)])
    y = 1 + 1.5 * rows.x1 - rows.x2 + rng.normal(size=n) * np.exp(0.3 * rows.x3)
    censoring = rng.normal(4, 1.5, n)
    return rows.assign(
        y=y,
        time=np.exp(np.minimum(y, censoring)),
        event=(y <= censoring).astype(int),
        status=np.where(y <= censoring, "dead", "alive"),
        age=rng.uniform(30, 80, n),
        w=rng.uniform(0.5, 2, n),
        arm=rng.choice(["high", "low", "none"], n),
        dose=rng.choice([1, 2], n),
        smoker=rng.random(n) < 0.5,
        site=np.arange(n) % 25,
        **{"lab value": np.where(np.arange(n) < 4, np.nan, rng.normal(size=n))},
    ).round(6)
