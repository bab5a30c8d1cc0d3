"""The mean regression on the same rows, which a coefficient plot is read against."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan
from qdsl.inference.sandwich import hessian, inverse
from qdsl.sparse import residualise


def least_squares(plan: Plan, columns: Ints, groups: Ints | None, level: float) -> pd.DataFrame:
    """`estimate`, `conf_low` and `conf_high` by column name; empty if they are not determined.

    The errors allow for unequal spreads and for `groups` (HC1 and CR1). Large factors are absorbed.
    """
    problem, layout = plan.problem, plan.recipe.layout
    large, columns = columns[layout.large[columns]], columns[~layout.large[columns]]
    n, m, weights = problem.n, len(large) + len(columns), problem.sample.weights
    table = pd.DataFrame(columns=["estimate", "conf_low", "conf_high"], dtype=float)
    if n <= m:
        return table
    X, y = problem.sample.X[:, columns], problem.sample.y
    to_units = np.diag(1 / problem.scale[columns])
    if len(large):
        first = int(problem.has_intercept)
        absorbed = problem.sample.X[:, np.append(columns[:first], large)]
        left = residualise(absorbed, np.column_stack([X[:, first:], y]), weights)
        X, y, columns, to_units = (
            left[:, :-1],
            left[:, -1],
            columns[first:],
            to_units[first:, first:],
        )
    intercept = len(columns) > 0 and problem.has_intercept and columns[0] == 0
    if intercept:
        to_units[0] -= problem.centre[columns] / problem.scale[columns]
    bread = inverse(hessian(X, weights))
    if len(columns) == 0 or np.isnan(bread).any():
        return table
    values = bread @ (X.T @ (weights * y))
    scores, count = X * (weights * (y - X @ values))[:, None], n
    if groups is not None:
        scores = np.column_stack(
            [np.bincount(groups[groups >= 0], s[groups >= 0]) for s in scores.T]
        )
        count = len(np.unique(groups[weights > 0]))
    errors = np.linalg.norm(scores @ (to_units @ bread).T, axis=0)
    errors *= np.sqrt(count / max(count - 1, 1) * (n - 1) / (n - m))
    margins = errors * stdtrit(min(n - m, count - 1), (1 + level) / 2)
    estimates = to_units @ values
    estimates[0] += problem.y_centre * intercept
    limits = np.column_stack([estimates, estimates - margins, estimates + margins])
    return pd.DataFrame(limits, [layout.names[column] for column in columns], table.columns)
