"""Bias and coverage with an effect for each of 200 groups: `python -m benchmarks.short_panels`.

y = a + x + (1 + x / 2) e, with normal a and e, and x between 0 and 2 and correlated with a. The
true slope rises by 0.64 from the median to tau = 0.9. At the median the estimate is unbiased.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import qdsl

GROUPS = 200
METHODS = {"nid": {}, "ker": {}, "cluster": {"cluster": "id"}}
RISE = ndtri(0.9) / 2


def one_run(size: int, seed: int) -> dict[str, float]:
    random = np.random.default_rng([size, seed])
    group = np.arange(GROUPS).repeat(size)
    a = random.normal(size=GROUPS)[group]
    x = 2 * ndtr(0.5 * a + 0.75**0.5 * random.normal(size=len(a)))
    y = a + x + (1 + x / 2) * random.normal(size=len(a))
    frame = pd.DataFrame({"id": group, "x": x, "y": y})
    upper = qdsl.fit("y ~ x + factor(id)", frame, tau=0.9, n_jobs=1)
    results = {"rise found at 0.9": (upper.coef(0.9)["x"] - 1) / RISE}
    median = qdsl.fit("y ~ x + factor(id)", frame, n_jobs=1)
    for se, arguments in METHODS.items():
        row = median.tidy(se, n_jobs=1, **arguments).set_index("term").loc["x"]
        results[f"`{se}` covers"] = row.conf_low <= 1 <= row.conf_high
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    table = {
        size: pd.DataFrame([one_run(size, seed) for seed in range(runs)]).mean()
        for size in (3, 5, 10, 30)
    }
    print((100 * pd.DataFrame(table).rename_axis(columns="rows a group")).round().astype(int))


if __name__ == "__main__":
    main()
