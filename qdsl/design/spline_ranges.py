"""Warnings about splines that reach further than the rows which determine them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qdsl.arrays import Ints
from qdsl.design.basis_splines import BSplines
from qdsl.design.evaluation import Evaluator
from qdsl.design.splines import SplineBasis
from qdsl.design.variables import Dummies, Variable
from qdsl.errors import listing
from qdsl.ir.printing import label

_OUTSIDE = 0.3  # the share of all rows that may lie beyond those of a group


def weightless_knots(variables: Iterable[Variable], evaluator: Evaluator, rows: Ints) -> list[str]:
    """R's splines keep R's knots, which rows of weight zero help to place."""
    names = []
    for spline in (each for each in variables if isinstance(each, BSplines)):
        x = evaluator.numbers(spline.argument)
        if np.ptp(x[rows]) < np.ptp(x) or len(spline.knots) > 2:
            names.append(spline.label)
    return [
        f"as in R, rows whose weights are zero count for the range and any automatic knots of "
        f"{listing(names)}; leave them out with `subset`, or use `s()`"
    ] * bool(names)


def partial_ranges(
    spline: Variable, by: Variable, evaluator: Evaluator, counted: Ints | slice
) -> list[str]:
    """The curves of all groups share one basis, and so one range and one centre."""
    if not (isinstance(spline, SplineBasis) and isinstance(by, Dummies)):
        return []
    x, codes = evaluator.numbers(spline.argument)[counted], by.codes(evaluator)[counted]
    ranked, short = np.sort(x), []
    for code in np.unique(codes).tolist():
        low, high = x[codes == code].min(), x[codes == code].max()
        if ranked.searchsorted(high, "right") - ranked.searchsorted(low) < (1 - _OUTSIDE) * len(x):
            short.append(f"`{by.levels[code]}` only from {low:.3g} to {high:.3g}")
    more = f", and {len(short) - 3:,} more" if len(short) > 3 else ""
    return [
        f"`{label(spline.argument)}` runs from {ranked[0]:.3g} to {ranked[-1]:.3g}, but in the "
        f"group {', '.join(short[:3])}{more}: beyond that its curve is extrapolated, in tables and "
        f"plots and in the centring that the intercept and `{by.label}` rest on"
    ] * bool(short)
