"""Whole fits that choose their own lambda."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from benchmarks.speed import data
from benchmarks.speed.case import HIGHS, QDSL, THREADS, Case, Run, shape
from benchmarks.speed.workload import Workload

DESIGN = Run("the design alone", "qdsl", ("design",))


def cases(quick: bool) -> dict[str, Case]:
    def tuned(title: str, build: Callable[..., Workload], n: int, p: int, *others: Run) -> Case:
        if quick:
            n, p = min(n, 100), min(p, 30)
        return Case(f"{title}, {shape(n, p)}", partial(build, n, p), (QDSL, *others), judged=False)

    genes = 50 if quick else 7_399
    covariates, taus = (2, (0.25, 0.75)) if quick else (13, data.DECILES)
    return {
        "global": tuned("`global()`, 81 levels", data.tall_global, 100_000, 100),
        "design": tuned("`global()`, 41 levels", data.wide_design, 200, 100_000, DESIGN),
        "design-median": tuned("Lasso by BIC", data.wide_median, 200, 100_000, DESIGN),
        "threads": tuned("Lasso by 10-fold CV", data.cross_validated, 1_000, 1_000, THREADS),
        "validate": tuned("`validate`, `global()`, 41 levels", data.validated, 500, 1_000, THREADS),
        "headline": tuned("Censored `global()` with a spline", data.headline, 300, 400, HIGHS),
        "dlbcl": Case(
            f"Censored `global()` on DLBCL, {genes:,} genes",
            partial(data.dlbcl, genes),
            (QDSL,),
            judged=False,
        ),
        "scad": tuned("SCAD with two splines", data.scad, 300, 600),
        "l0": tuned("`l0`, 9 levels", data.subsets, 200, 20_000),
        "fused": Case(
            f"`fused(lasso)` on growth data, {covariates} covariates",
            partial(data.growth, covariates, taus),
            # Through cvxpy, HIGHS takes twice as long on these budgets.
            (QDSL, Run("cvxpy", "cvxpy", ("CLARABEL",))),
        ),
    }
