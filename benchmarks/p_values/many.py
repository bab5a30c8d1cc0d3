"""`debiased("all")` on about 300 x 5,000, where five columns act: error rates in %, and its time.

`p_adjusted` under 5% should name any idle column in at most 5% of the runs. Under
`select=forward(fdr=0.1)`, at most a tenth of the columns under 10% should be idle.
"""

from __future__ import annotations

from itertools import product
from time import process_time

import numpy as np
import pandas as pd

import qdsl
from benchmarks.p_values.designs import RESPONSES, chained, genes, sparse
from qdsl.methods.selection.error_rates import adjusted


def outcome(seed: int, response: str, columns: str) -> dict[str, float]:
    rng, left = np.random.default_rng(seed), RESPONSES[response][0]
    data, slopes = sparse(rng, genes() if columns == "genes" else chained(rng, 300, 5000))
    start = process_time()
    fit = qdsl.fit(f"{left} ~ global(starts_with('x')) | tau in [0.2, 0.6]", data, n_jobs=1)
    fitted = process_time()
    table = fit.debiased("all", n_jobs=1)
    seconds = process_time() - fitted
    true = slopes[table.term].to_numpy()
    covers = (table.conf_low <= true) & (true <= table.conf_high)
    tests, acts = table.drop_duplicates("term").set_index("term").loc[slopes.index], slopes != 0
    found = tests.p_adjusted < 0.05
    by_rate = adjusted(tests.p_global.to_numpy(), for_fdr=True) < 0.1
    return {
        "any false": 100.0 * found[~acts].any(),
        "found": 100 * found[acts].mean(),
        "false share": 100 * (by_rate & ~acts).sum() / max(by_rate.sum(), 1),
        "covers idle": 100 * covers[true == 0].mean(),
        "covers acting": 100 * covers[true != 0].mean(),
        "fit, s": fitted - start,
        "times the fit": seconds / (fitted - start),
    }


def main(runs: int = 100, tuning: bool = False) -> None:
    seeds, means = np.arange(runs) + 10**6 * tuning, {}
    for case in product(RESPONSES, ("simulated", "genes")):
        means[case] = pd.DataFrame([outcome(seed, *case) for seed in seeds]).mean()
    print(pd.DataFrame(means).round(1).to_string())
