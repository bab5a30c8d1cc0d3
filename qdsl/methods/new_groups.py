"""Held-out clusters beside a large factor, whose levels the training rows have never seen."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.problem import Problem


def with_own_effects(
    problem: Problem, fold: tuple[Ints, Ints], fitted: Floats, taus: Floats
) -> Floats:
    """Quantiles (K, n) of the held-out rows, each unseen level shifted to fit its own rows.

    Otherwise the loss would reward columns that merely stand in for the unknown effects.
    """
    if problem.groups is None:
        return fitted
    from qdsl.solvers.factors.quantiles import lower_quantiles

    (seen, group), count = (problem.groups[rows] for rows in fold), int(problem.groups.max()) + 1
    unseen = np.bincount(seen, minlength=count) == 0
    y, weights = problem.sample.y[fold[1]], problem.sample.weights[fold[1]]
    shifts = [
        unseen * lower_quantiles(group, count, y - own, (tau - 1) * weights, tau * weights)
        for own, tau in zip(fitted, taus[: len(fitted)], strict=True)
    ]
    return fitted + np.reshape(shifts, (-1, count))[:, group]
