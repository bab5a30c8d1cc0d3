"""Fits without a penalty."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks.speed import data
from benchmarks.speed.case import QDSL, THREADS, Case, Run, conquer, quantreg, shape


def cases(quick: bool) -> dict[str, Case]:
    tall, taller = ((4_000, 5), (40_000, 5)) if quick else ((1_000_000, 20), (10_000_000, 20))
    levels, resampled = ((2_000, 3), (100, 3)) if quick else ((100_000, 20), (2_000, 20))
    step, fits, draws = (30, 10, 100) if quick else (1, 1_000, 500)
    first_fit = Run("first fit", "command", ("compiling",))
    return {
        "tall": Case(
            f"Median, {shape(*tall)}",
            partial(data.plain, *tall),
            (QDSL, quantreg("pfn", "pfnb"), conquer("Gaussian")),
        ),
        "taller": Case(
            f"Median, {shape(*taller)}", partial(data.plain, *taller), (QDSL,), judged=False
        ),
        "levels": Case(
            f"81 levels, {shape(*levels)}",
            partial(data.plain, *levels, tuple(np.arange(10, 91) / 100)),
            (QDSL, quantreg("pfnb", "ppro", "pfn", "qfnb"), conquer("parabolic")),
        ),
        "diamonds": Case(
            f"diamonds{f', every {step}th row' if quick else ''}, 9 levels",
            partial(data.diamonds, step),
            (QDSL, quantreg("pfn", "fn", "ppro", "sfn", "qfnb", "pfnb")),
        ),
        "small": Case(
            f"{fits:,} fits of 90 x 3, formula included",
            partial(data.small_fits, fits),
            (QDSL, Run("statsmodels", "statsmodels")),
        ),
        "bootstrap": Case(
            f"Bootstrap, {draws} draws, {shape(*resampled)}",
            partial(data.bootstrap, *resampled, draws),
            (QDSL, Run("boot.rq", "quantreg", ("pwxy", "pxy", "wxy", "pwy", "xy")), THREADS),
            judged=False,
        ),
        "command": Case(
            "Command line, 200 x 3",
            partial(data.plain, 200, 3),
            (Run("qdsl fit", "command", ("compiled",)), first_fit),
            judged=False,
        ),
    }
