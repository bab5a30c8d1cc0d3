"""Medians with five slopes and large factors, whose effects correlate with the columns."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.speed.case import QDSL, Case, quantreg
from benchmarks.speed.workload import Workload
from qdsl.arrays import Floats

SLOPES = 5
SFN = quantreg("sfn on factors")


class Panel(Workload):
    """The columns after the slopes number the levels from 0. Peers get those, and no dummies."""

    def objectives(self, answer: Floats) -> Floats:
        (X, y), (coef,), (tau,) = self.arrays(), answer, self.taus
        residuals, first = y - coef[0] - X[:, :SLOPES] @ coef[1 : 1 + SLOPES], 1 + SLOPES
        for codes in X[:, SLOPES:].astype(int).T:
            residuals -= np.append(0.0, coef[first : first + codes.max()])[codes]
            first += codes.max()
        return np.array([np.mean(residuals * (tau - (residuals < 0)))])


def panel(n: int, *levels: int) -> Panel:
    random = np.random.default_rng(0)
    codes = [
        random.permutation(np.append(np.arange(k), random.integers(k, size=n - k))) for k in levels
    ]
    effects = sum(random.normal(size=k)[own] for k, own in zip(levels, codes, strict=True))
    X = random.normal(size=(SLOPES, n)) + effects / 2
    columns = {f"x{j + 1}": column for j, column in enumerate(X)}
    factors = {f"g{j + 1}": own for j, own in enumerate(codes)}
    y = X.sum(axis=0) + effects + random.standard_t(3, n)
    terms = [*columns, *(f"factor({name})" for name in factors)]
    return Panel(pd.DataFrame({"y": y, **columns, **factors}), "y ~ " + " + ".join(terms))


def cases(quick: bool) -> dict[str, Case]:
    sizes = {
        "groups": (20_000, 2_000),
        "many-groups": (1_000_000, 100_000),
        "two-factors": (100_000, 5_000, 200),
        "two-large-factors": (100_000, 10_000, 2_000),
    }
    found = {}
    for name, size in sizes.items():
        n, *levels = (count // (size[1] // 200) for count in size) if quick else size
        levels = [max(count, 10) for count in levels]
        title = f"{n:,} rows, factor{'s' * (len(levels) > 1)} of "
        title += " and ".join(f"{count:,}" for count in levels) + " levels"
        found[name] = Case(title, partial(panel, n, *levels), (QDSL, SFN.within(40)))
    return found
