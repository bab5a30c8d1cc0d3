"""Which of a fit's columns are dummies, so that their effects are not shown per deviation."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan

_GLANCE = 256  # rows


def indicator_columns(plan: Plan, columns: Ints) -> tuple[int, ...]:
    """Those of `columns` that hold only 0 and 1, large factors and the intercept aside."""
    problem, X = plan.problem, plan.problem.sample.X
    if not problem.sparse:
        # A dummy's mean square is its mean, which fixes its variance. So few rows need reading.
        squares = np.minimum(np.hypot(problem.scale[columns], problem.centre[columns]), 1.0) ** 2
        variances = np.minimum(problem.deviation[columns], 1.0) ** 2
        columns = columns[abs(squares * (1 - squares) - variances) < 1e-9]
        X = X[:_GLANCE]
    if len(columns):
        columns = columns[~plan.recipe.layout.large[columns] & (columns >= problem.has_intercept)]
        values = X[:, columns] * problem.scale[columns] + problem.centre[columns]
        columns = columns[(np.abs(values * (1 - values)) < 1e-13).all(axis=0)]
    return tuple(columns.tolist())
