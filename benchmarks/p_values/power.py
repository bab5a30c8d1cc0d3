"""The power of the default tests at 5%, as a share of that of `nid`, in clean designs.

The inputs are normal, with correlation 0.3, and so is the noise unless it is said to be t with
three degrees of freedom. One slope is tested alone, and three together. `nid` is given the critical
value at which it rejects a true null as often as the default does.
"""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import qdsl

NOISES = {"normal": stats.norm(), "t": stats.t(3)}
SHAPES = [(100, 4, "normal"), (200, 8, "t"), (500, 4, "normal"), (1000, 12, "normal")]
TESTS = {"one": ["x0"], "three": ["x0", "x1", "x2"]}


def p_values(
    seed: int, n: int, p: int, noise: str, tau: float
) -> dict[tuple[str, str, bool], float]:
    rng, law, found = np.random.default_rng([seed, n]), NOISES[noise], {}
    x = np.sqrt(0.7) * rng.normal(size=(n, p)) + np.sqrt(0.3) * rng.normal(size=(n, 1))
    data, errors = pd.DataFrame(x).add_prefix("x"), law.rvs(n, random_state=rng)
    slope = 3 * np.sqrt(tau * (1 - tau) / n) / law.pdf(law.ppf(tau))  # for a power near 70%
    for acts in (False, True):
        fit = qdsl.fit("y ~ .", data.assign(y=acts * slope * data.x0 + errors), tau=tau, n_jobs=1)
        for (test, terms), se in product(TESTS.items(), ("default", "nid")):
            found[test, se, acts] = fit.test(terms, se=se if se == "nid" else None).p_value
    return found


def main(runs: int = 500, tuning: bool = False) -> None:
    rows, seeds = [], np.arange(runs) + 10**6 * tuning
    for shape, tau in product(SHAPES, (0.1, 0.5)):
        table = pd.DataFrame([p_values(seed, *shape, tau) for seed in seeds]).fillna(1.0)
        for test in TESTS:
            size, power = ((table[test, "default", acts] < 0.05).mean() for acts in (False, True))
            null, acting = table[test, "nid", False], table[test, "nid", True]
            of_nid = (acting <= null.quantile(size)).mean()
            rows.append((*shape, tau, test, size, (null < 0.05).mean(), power, power / of_nid))
    columns = ["n", "p", "noise", "tau", "slopes", "size", "size of nid", "power", "share of nid's"]
    table = pd.DataFrame(rows, columns=columns).set_index(columns[:5])
    print((100 * table).round(1).to_string())
    print((100 * table.groupby("slopes").mean()).round(1).to_string())
