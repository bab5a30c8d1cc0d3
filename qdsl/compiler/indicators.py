"""Which of a fit's columns are dummies, so that their effects are not shown per deviation."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan

_GLANCE = 32  # rows that rule out nearly every other column


def indicator_columns(plan: Plan, columns: Ints) -> tuple[int, ...]:
    """Those of `columns` that hold only 0 and 1, large factors and the intercept aside."""
    problem = plan.problem
    columns = columns[~plan.recipe.layout.large[columns] & (columns >= problem.has_intercept)]
    for X in (problem.sample.X[:_GLANCE], problem.sample.X):
        if len(columns):
            values = X[:, columns] * problem.scale[columns] + problem.centre[columns]
            columns = columns[(np.abs(values * (1 - values)) < 1e-13).all(axis=0)]
    return tuple(columns.tolist())
