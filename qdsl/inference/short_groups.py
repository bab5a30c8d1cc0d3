"""What fails when the levels of a large factor have few rows each.

`nid` divides by the distance between two fits. Within a short group that is the gap between two
neighbouring rows, or none, and its reciprocal is no density: errors come out several times too
small. A level's own effect is then too rough for a Wald test as well.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan
from qdsl.compiler.training import Training
from qdsl.errors import listing
from qdsl.inference.measures import used_rows
from qdsl.sparse.operations import sums_by

_ROWS_BETWEEN = 20  # the fewest of a group that `nid` needs between its two fits


def has_short_groups(plan: Plan) -> bool:
    """About `2 / cbrt(n)` of a group's rows lie between the two fits."""
    n, levels = plan.problem.n, int(plan.recipe.layout.large.sum())
    return bool(2 * n / np.cbrt(n) < _ROWS_BETWEEN * levels)


def rows_per_group(plan: Plan) -> float:
    layout = plan.recipe.layout
    if not layout.large.any():
        return np.inf
    return float(plan.problem.n / (np.bincount(layout.term_of[layout.large]).max() + 1))


def warning_about_clustered_levels(training: Training, clusters: Ints) -> list[str]:
    """One cluster cannot show how much the effect of a level inside it varies."""
    recipe = training.plan.recipe
    layout, counted = recipe.layout, training.plan.problem.sample.weights > 0
    X = recipe.rows(used_rows(training)).X[:, layout.large]
    sums = sums_by(np.maximum(clusters, 0), counted.astype(float), abs(X)).sparse
    inside = np.bincount(sums.indices[sums.data > 0], minlength=sums.shape[1]) == 1
    terms = [layout.terms[term] for term in np.unique(layout.term_of[layout.large][inside])]
    warning = (
        f"errors are far too small for the levels of {listing(terms)} that lie in one cluster, "
        "and for an intercept that is such a level's"
    )
    return [warning] if terms else []
