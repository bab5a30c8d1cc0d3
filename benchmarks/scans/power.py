"""Power at a genome-wide threshold, beside a linear model's t-test of the same variant."""

import numpy as np
from scipy import stats

import qdsl
from benchmarks.scans.genotypes import NINE_LEVELS, calls, subjects

N, RUNS, THRESHOLD, FREQUENCY = 2000, 400, 5e-8, 0.3
SPREAD = 0.15  # each allele multiplies the noise by exp(SPREAD)
NOISES = {"Normal": stats.norm(), "t3": stats.t(3)}


def p_values(seed: int, noise, spread: bool) -> tuple[float, float]:
    """Of the scan and of the linear model. A shift is sized to give the latter 80% power."""
    random = np.random.default_rng([2401, seed])
    table, variant = subjects(random, N), calls(random, N, np.array([FREQUENCY]))[:, 0]
    deviate = stats.norm.isf(THRESHOLD / 2) + stats.norm.ppf(0.8)
    slope = deviate * noise.std() / np.sqrt(N * 2 * FREQUENCY * (1 - FREQUENCY))
    errors = noise.rvs(N, random_state=random)
    effect = errors * np.exp(SPREAD * variant) if spread else errors + slope * variant
    table = table.assign(y=table.c0 + effect, variant=variant)
    ours = qdsl.scan(f"y ~ global(variant) + c0..c9 | {NINE_LEVELS}", table, n_jobs=1).table

    X = np.column_stack([variant, np.ones(N), table.filter(regex=r"^c\d")])
    coef, (squares,), *_ = np.linalg.lstsq(X, table.y)
    freedom = N - X.shape[1]
    t = coef[0] / np.sqrt(squares / freedom * np.linalg.inv(X.T @ X)[0, 0])
    return ours.p_value.iloc[0], 2 * stats.t.sf(abs(t), freedom)


def report(scale: float) -> None:
    print("| Effect | Noise | Scan, % | Linear model, % |\n" + "| --- " * 4 + "|")
    for spread in (False, True):
        for name, noise in NOISES.items():
            found = [p_values(seed, noise, spread) for seed in range(round(RUNS * scale))]
            ours, linear = 100 * (np.array(found) < THRESHOLD).mean(axis=0)
            effect = "Spread" if spread else "Shift"
            print(f"| {effect} | {name} | {ours:.0f} | {linear:.0f} |", flush=True)
