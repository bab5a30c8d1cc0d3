"""The size of 5% tests of a factor level with few rows: `python -m benchmarks.rare_levels`.

One model has a reference level of 300 rows and a level of each size, none with an effect. A size
counts the runs that gave a p-value; the share that gave none follows in brackets.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd

import qdsl

SIZES = [*range(1, 11), 15, 20, 40]
METHODS = {"score": {}, "nid": {}, "ker": {}, "boot": {"draws": 100}, "rank": {}}


def p_values(seed: int) -> pd.DataFrame:
    rng, sizes = np.random.default_rng(seed), np.repeat([0, *SIZES], [300, *SIZES])
    data = pd.DataFrame({"rows": sizes, "x": rng.normal(size=len(sizes))})
    data["y"] = data.x + rng.normal(size=len(data))
    fit = qdsl.fit("y ~ x + factor(rows) | tau=c(0.25, 0.5)", data, seed=seed)
    found = []
    for se, options in METHODS.items():
        if se in ("rank", "score"):  # the tests alone, since the intervals take far longer
            terms = [f"factor(rows)[{size}]" for size in SIZES]
            values = [fit.test(term, tau, se).p_value for tau in fit.taus for term in terms]
        else:
            table = fit.tidy(se, **options)
            values = table.p_value[table.term.str.startswith("factor")].tolist()
        cells = {"tau": fit.taus.repeat(len(SIZES)), "rows": SIZES * 2}
        found.append(pd.DataFrame({"se": se, **cells, "p": values}))
    return pd.concat(found)


def described(p: pd.Series) -> str:
    if p.isna().all():
        return "none"
    lost = f" ({p.isna().mean():.0%})" if p.isna().mean() >= 0.005 else ""
    return f"{100 * (p.dropna() < 0.05).mean():.0f}{lost}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    seeds = range(parser.parse_args().replications)
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    found = pd.concat(map(p_values, seeds))
    table = found.groupby(["tau", "se", "rows"], sort=False).p.agg(described).unstack(sort=False)
    print(
        "| tau, `se` | " + " | ".join(map(str, SIZES)) + " |\n" + "| --- " * (len(SIZES) + 1) + "|"
    )
    for (tau, se), row in table.iterrows():
        print(f"| {tau}, `{se}` | " + " | ".join(row) + " |")


if __name__ == "__main__":
    main()
