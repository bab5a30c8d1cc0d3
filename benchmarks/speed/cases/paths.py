"""Lasso paths of 50 given lambdas at the median, with few true slopes and with many."""

from __future__ import annotations

from functools import partial

from benchmarks.speed import data
from benchmarks.speed.case import HIGHS, QDSL, Case, Run, conquer, quantreg, shape

SCIKIT_LEARN = Run("scikit-learn", "scikit_learn", ("highs-ds", "highs-ipm"))


def cases(quick: bool) -> dict[str, Case]:
    def path(n: int, p: int, lowest: float, *peers: Run, slopes: int = 0) -> Case:
        if quick:
            n, p, slopes = min(n, 80), min(p, 100), min(slopes, 10)
        title = f"Lasso path to {lowest:.0%}, {shape(n, p)}"
        title += f", {slopes} slopes near 0.3" if slopes else ""
        return Case(title, partial(data.lasso_path, n, p, lowest, slopes), (QDSL, *peers))

    return {
        "path": path(200, 400, 0.05, conquer("parabolic"), quantreg("lasso"), SCIKIT_LEARN, HIGHS),
        "wide": path(500, 20_000, 0.3, conquer("Gaussian")),
        "square": path(2_000, 2_000, 0.05, conquer("uniform")),
        "dense-square": path(2_000, 2_000, 0.05, conquer("uniform"), slopes=100),
        "dense-small": path(700, 2_500, 0.05, conquer("uniform"), slopes=40),
        "dense-wide": path(1_000, 5_000, 0.05, conquer("uniform"), slopes=50),
        "dense-tall": path(20_000, 1_000, 0.01, conquer("uniform"), slopes=300),
    }
