"""How often the defaults reject on 120 public sets whose response is shuffled, in %.

Shares of slopes are averaged over the fits, so that a wide set counts no more than a narrow one.
Rates are among the p-values that were given.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

import qdsl
from benchmarks.p_values.public import TAUS, data_sets, shuffled

SETS = 120


def outcomes(runs: int, tuning: bool, sets: int = SETS) -> Iterator[dict[str, object]]:
    for number, (name, data) in enumerate(data_sets(sets, tuning)):
        rng = np.random.default_rng(number)
        for _, tau, grows in product(range(runs), TAUS, (False, True)):
            fit = qdsl.fit("y ~ .", shuffled(data, tau, grows, rng), tau=tau, n_jobs=1)
            row = {"set": name, "spread": "growing" if grows else "one", "tau": tau}
            try:
                table = fit.tidy(n_jobs=1)
                slopes, terms = table.p_value[1:], list(dict.fromkeys(table.term[1:]))
                joint = pd.Series([fit.test(terms, n_jobs=1).p_value])
            except qdsl.QdslError:
                yield row | {"no p-value": 1.0}
                continue
            for (kind, p), level in product([("slopes", slopes), ("joint", joint)], (0.05, 0.001)):
                row[f"{kind} at {level:.1%}"] = (p.dropna() < level).mean()
            yield row | {
                "no p-value": slopes.isna().mean(),
                "by nid": table.attrs["method"] == "nid",
            }


def main(runs: int = 3, tuning: bool = False) -> None:
    table = pd.DataFrame(outcomes(runs, tuning)).astype({"by nid": float})
    print(f"{table['set'].nunique()} sets, {len(table):,} fits")
    print((100 * table.groupby(["spread", "tau"]).mean(numeric_only=True)).round(1).to_string())
    print((100 * table.drop(columns="tau").mean(numeric_only=True)).round(2).to_string())
