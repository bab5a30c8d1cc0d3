"""Which of a fit's columns are dummies, so that their effects are not shown per deviation."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.plan import Plan

_GLANCE = 256  # rows


def indicator_columns(plan: Plan, columns: Ints) -> tuple[int, ...]:
    """Those of `columns` that hold two values a step apart, such as 0 and 1 or 1 and 2."""
    problem, X = plan.problem, plan.problem.sample.X
    columns = columns[problem.deviation[columns] <= 0.5 + 1e-9]
    if len(columns) == 0:
        return ()
    columns = columns[~plan.recipe.layout.large[columns] & (columns >= problem.has_intercept)]
    if not problem.sparse:  # the moments speak for the rows that are not read
        variance = problem.deviation[columns] ** 2
        squares = problem.centre[columns] ** 2 + (problem.scale[columns] ** 2 - variance)
        columns, X = columns[has_dummy_moments(np.sqrt(np.abs(squares)), variance)], X[:_GLANCE]
    values = X[:, columns] * problem.scale[columns] + problem.centre[columns]
    return tuple(columns[has_dummy_values(values)].tolist())


def has_dummy_moments(mean: Floats, variance: Floats) -> Bools:
    """Whole numbers vary this little about their mean only if they are the two beside it."""
    share = mean % 1
    return np.isclose(variance, share * (1 - share), 1e-6, 1e-15) & (variance > 0)


def has_dummy_values(values: Floats) -> Bools:
    whole = values.round()
    return (np.abs(values - whole) < 1e-9).all(axis=0) & (np.ptp(whole, axis=0) <= 1)
