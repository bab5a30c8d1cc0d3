"""What is measured, against whom, and the targets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.speed import data
from benchmarks.speed.targets import (
    LEAN,
    Target,
    megabytes,
    memory_within,
    seconds,
    slower_by,
    time_within,
)
from benchmarks.speed.workload import Workload


@dataclass(frozen=True)
class Run:
    """One row of the table: the fastest of an adapter's `settings`. List the likeliest first."""

    label: str
    adapter: str
    settings: tuple[str, ...] = ("",)
    targets: tuple[Target, ...] = ()
    workload: Callable[[], Workload] | None = None  # in place of the case's

    def aiming(self, *targets: Target) -> Run:
        return replace(self, targets=targets)


@dataclass(frozen=True)
class Case:
    title: str
    workload: Callable[[], Workload]
    runs: tuple[Run, ...]  # ratios are to the first
    judged: bool = True  # whether the shared objective is what the runs minimise


QDSL = Run("qdsl", "qdsl")
SCIKIT_LEARN = Run("scikit-learn", "scikit_learn", ("highs-ds", "highs-ipm"))
HIGHS = Run("qdsl, solver=highs", "qdsl", ("highs",))
CONQUER = Run("conquer", "conquer", ("uniform", "parabolic", "Gaussian"))


def quantreg(*methods: str) -> Run:
    return Run("quantreg", "quantreg", methods)


def all_cases(quick: bool) -> dict[str, Case]:
    return _against_peers(quick) | _scaling(quick) | _tuned_fits(quick) | _starting()


def _shape(n: int, p: int) -> str:
    return f"{n:,} x {p:,}"


def _path(n: int, p: int, lowest: float, *runs: Run) -> Case:
    title = f"Lasso, 50 lambdas to {lowest:.0%}, {_shape(n, p)}"
    return Case(title, partial(data.lasso_path, n, p, lowest), runs)


def _against_peers(quick: bool) -> dict[str, Case]:
    small, square = ((40, 50), (80, 80)) if quick else ((200, 400), (2_000, 2_000))
    wide, tall = ((50, 300), (4_000, 5)) if quick else ((500, 20_000), (1_000_000, 20))
    levels, resampled = ((2_000, 3), (100, 3)) if quick else ((100_000, 20), (2_000, 20))
    step, fits, draws = (30, 10, 100) if quick else (1, 1_000, 500)
    return {
        "path": _path(
            *small,
            0.05,
            QDSL,
            HIGHS,
            SCIKIT_LEARN.aiming(slower_by(250)),
            quantreg("lasso").aiming(slower_by(200)),
            CONQUER.aiming(slower_by(3)),
        ),
        "square": _path(*square, 0.05, QDSL, CONQUER.aiming(slower_by(10))),
        "wide": _path(*wide, 0.3, QDSL.aiming(LEAN), CONQUER.aiming(slower_by(10))),
        "tall": Case(
            f"Median, {_shape(*tall)}",
            partial(data.plain, *tall),
            (
                QDSL.aiming(LEAN),
                quantreg("pfn").aiming(slower_by(5)),
                quantreg("pfnb"),
                CONQUER.aiming(slower_by(1)),
            ),
        ),
        "levels": Case(
            f"81 levels, {_shape(*levels)}",
            partial(data.plain, *levels, tuple(np.arange(10, 91) / 100)),
            (QDSL, quantreg("pfnb", "ppro", "pfn", "qfnb").aiming(slower_by(5)), CONQUER),
        ),
        "diamonds": Case(
            f"diamonds{f', every {step}th row' if quick else ''}, 9 levels",
            partial(data.diamonds, step),
            (
                QDSL,
                quantreg("fn", "pfn").aiming(slower_by(5)),
                quantreg("sfn", "qfnb", "pfnb", "ppro"),
            ),
        ),
        "small": Case(
            f"{fits:,} fits of 90 x 3, formula included",
            partial(data.small_fits, fits),
            (QDSL, Run("statsmodels", "statsmodels").aiming(slower_by(3))),
        ),
        "bootstrap": Case(
            f"Bootstrap, {draws} draws, {_shape(*resampled)}",
            partial(data.bootstrap, *resampled, draws),
            (
                QDSL,
                Run("boot.rq", "quantreg", ("pwxy", "pxy", "wxy", "pwy", "xy"), (slower_by(5),)),
            ),
            judged=False,
        ),
    }


def _tenfold(title: str, build: Callable[..., Workload], *shapes: tuple[int, int]) -> Case:
    small, large = shapes
    targets = time_within(12), memory_within(12)
    larger = Run(f"qdsl, {_shape(*large)}", "qdsl", ("",), targets, partial(build, *large))
    runs = Run(f"qdsl, {_shape(*small)}", "qdsl"), larger
    return Case(title, partial(build, *small), runs, judged=False)


def _scaling(quick: bool) -> dict[str, Case]:
    n, p = (500, 50) if quick else (100_000, 2_000)
    rows = 50 if quick else 500
    widest, folded = ((30, 1_000), (60, 60)) if quick else ((200, 100_000), (1_000, 1_000))
    path = partial(data.lasso_path, lowest=0.3)
    design = Run("qdsl.explain: the design alone", "qdsl", ("design",), (time_within(0.5),))
    return {
        "rows": _tenfold("Median, ten times the rows", data.plain, (n, 20), (10 * n, 20)),
        "columns": _tenfold("Lasso, ten times the columns", path, (rows, p), (rows, 10 * p)),
        "design": Case(
            f"global() over 41 levels, {_shape(*widest)}",
            partial(data.wide_design, *widest),
            (QDSL, design),
            judged=False,
        ),
        "design-median": Case(
            f"Lasso at the median by BIC, {_shape(*widest)}",
            partial(data.wide_median, *widest),
            (QDSL, design),
            judged=False,
        ),
        "threads": Case(
            f"Lasso by 10-fold cross-validation, {_shape(*folded)}",
            partial(data.cross_validated, *folded),
            (
                Run("qdsl, two threads", "qdsl", ("two threads",)),
                Run("qdsl, one thread", "qdsl").aiming(slower_by(1.7)),
            ),
            judged=False,
        ),
    }


def _tuned_fits(quick: bool) -> dict[str, Case]:
    headline, scad = ((100, 30), (80, 30)) if quick else ((300, 400), (300, 600))
    genes, subsets = (50, (60, 100)) if quick else (7_399, (200, 20_000))
    covariates, taus = (2, (0.25, 0.75)) if quick else (13, data.DECILES)
    return {
        "headline": Case(
            f"Headline formula, tuned, {_shape(*headline)}",
            partial(data.headline, *headline),
            (QDSL.aiming(seconds(1)), HIGHS.aiming(slower_by(15))),
            judged=False,
        ),
        "dlbcl": Case(
            f"DLBCL, censored and tuned, {genes:,} genes",
            partial(data.dlbcl, genes),
            (QDSL.aiming(seconds(5)),),
            judged=False,
        ),
        "fused": Case(
            f"Fused lasso, tuned, growth data, {covariates} covariates",
            partial(data.growth, covariates, taus),
            # Through cvxpy, HIGHS takes twice as long on these budgets.
            (QDSL, Run("cvxpy", "cvxpy", ("CLARABEL",), (slower_by(15),))),
        ),
        "scad": Case(
            f"SCAD with two splines, tuned, {_shape(*scad)}",
            partial(data.scad, *scad),
            (QDSL.aiming(seconds(0.3), megabytes(1_000)),),
            judged=False,
        ),
        "l0": Case(
            f"l0 at 9 levels, tuned, {_shape(*subsets)}",
            partial(data.subsets, *subsets),
            (QDSL.aiming(seconds(5), megabytes(1_000)),),
            judged=False,
        ),
    }


def _starting() -> dict[str, Case]:
    runs = (
        Run("qdsl fit", "command", ("compiled",), (seconds(1.5),)),
        Run("qdsl fit", "command", ("compiling",), (seconds(15),)),
    )
    case = Case("Command line, 200 x 3", partial(data.plain, 200, 3), runs, judged=False)
    return {"command": case}
