"""How often null p-values fall under each threshold, as a multiple of the threshold."""

import numpy as np
import pandas as pd

import qdsl
from benchmarks.scans.genotypes import NINE_LEVELS, calls, subjects

N, VARIANTS, OUTCOMES, BATCHES = 2000, 10_000, 50, 11
THRESHOLDS = np.array([1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
FORMULAS = {
    "Plain": f'each(starts_with("y_")) ~ global(features()) + c0..c9 | {NINE_LEVELS}',
    "70% censored": "Surv(time, event, log=false) ~ global(features()) + c0..c9"
    " | tau in [0.05, 0.3]",
}


def batch(seed: int, kind: str) -> pd.DataFrame:
    """New subjects and variants, with frequencies from 0.2% to 50% and 2% of calls missing."""
    random = np.random.default_rng([2402, seed])
    frequencies = np.exp(random.uniform(np.log(0.002), np.log(0.5), VARIANTS))
    table, matrix = subjects(random, N), calls(random, N, frequencies, 0.02)
    outcomes = table.c0.to_numpy()[:, None] + random.standard_t(3, (N, OUTCOMES))
    if kind == "Plain":
        table = table.join(pd.DataFrame(outcomes).add_prefix("y_"))
        found = [qdsl.scan(FORMULAS[kind], qdsl.join(table, matrix), n_jobs=1).table]
    else:
        found = []
        for times, limits in zip(outcomes.T, random.normal(-1.1, 1.5, (OUTCOMES, N)), strict=True):
            seen = table.assign(time=np.minimum(times, limits), event=times <= limits)
            found.append(qdsl.scan(FORMULAS[kind], qdsl.join(seen, matrix), n_jobs=1).table)
    tests = pd.concat(found).dropna(subset="p_value")
    frequency = frequencies[tests.term.str[1:].astype(int) - 1]
    return pd.DataFrame({"p": tests.p_value.to_numpy(), "frequency": frequency})


def report(scale: float) -> None:
    heads = " | ".join(f"{each:g}" for each in THRESHOLDS)
    print(f"| Response | Alleles | Tests | {heads} |\n" + "| --- " * 8 + "|")
    for kind in FORMULAS:
        tests = pd.concat([batch(seed, kind) for seed in range(max(round(BATCHES * scale), 1))])
        groups = {
            "All": tests,
            "Under 1%": tests[tests.frequency < 0.01],
            "Over 5%": tests[tests.frequency > 0.05],
        }
        for name, group in groups.items():
            counts = (group.p.to_numpy()[:, None] < THRESHOLDS).sum(axis=0)
            cells = " | ".join(f"{ratio:.2f}" for ratio in counts / (len(group) * THRESHOLDS))
            print(f"| {kind} | {name} | {len(group):,} | {cells} |", flush=True)
