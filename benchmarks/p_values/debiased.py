"""How often the 95% interval of `debiased` covers one term's slope among many candidates, in %.

In the first three designs the term is an unpenalised treatment, from strong to mild confounding.
On real genes it is each of five that act, the idle gene most correlated with each, and two idle
ones at random. A missing interval counts as a miss.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import qdsl
from benchmarks.p_values.designs import RESPONSES, confounded, genes, sparse

CONFOUNDING = {"strong": (0.1, 0.8), "medium": (0.3, 0.6), "mild": (0.6, 0.3)}
DRAWS = {"plain": {}, "censored": {"draws": 100}}


def intervals(seed: int, response: str) -> Iterator[tuple[str, pd.Series, float]]:
    """The design, a row of the table, and the true slope."""
    rng, (left, tau) = np.random.default_rng(seed), RESPONSES[response]
    for name, shares in CONFOUNDING.items():
        fit = qdsl.fit(f"{left} ~ d + global(x0:x299)", confounded(rng, *shares), tau=tau, n_jobs=1)
        yield f"{name} confounding", fit.debiased("d", **DRAWS[response]).iloc[0], 0.5
    data, slopes = sparse(rng, genes())
    acting, idle = np.flatnonzero(slopes), np.flatnonzero(slopes == 0)
    nearest = idle[np.abs(genes()[:, acting].T @ genes())[:, idle].argmax(axis=1)]
    kinds = {"acting genes": acting, "nearest genes": nearest, "idle genes": rng.choice(idle, 2)}
    fit = qdsl.fit(f"{left} ~ global(starts_with('x'))", data, tau=tau, n_jobs=1)
    for name, columns in kinds.items():
        for _, row in fit.debiased(slopes.index[columns], **DRAWS[response]).iterrows():
            yield name, row, slopes[row.term]


def main(runs: int = 300, tuning: bool = False) -> None:
    rows = [
        {
            "response": response,
            "design": design,
            "covers": 100.0 * (row.conf_low <= true <= row.conf_high),
            "p_global under 5%": 100.0 * (row.p_global < 0.05),
            "bias": (row.estimate - true) * (np.sign(true) or 1),
            "width": row.conf_high - row.conf_low,
        }
        for response in RESPONSES
        for seed in np.arange(runs) + 10**6 * tuning
        for design, row, true in intervals(seed, response)
    ]
    table = pd.DataFrame(rows).groupby(["response", "design"], sort=False).mean()
    print(table.round(2).to_string())
