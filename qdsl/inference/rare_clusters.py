"""How few clusters a contrast rests on. One cluster cannot show how much clusters vary."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.design.large_factors import MANY_LEVELS
from qdsl.inference.sandwich import hessian, inverse
from qdsl.inference.target import Target
from qdsl.sparse import MixedMatrix
from qdsl.sparse.operations import row_norms
from qdsl.sparse.projection import Projection

_MOST_CELLS = 1 << 24  # rows times contrasts that are looked at
_FEWEST_CONTRASTS = 10


def effective_clusters(target: Target, contrasts: Floats) -> Floats:
    """(q,) as Carter, Schnepel and Steigerwald (2017) count them; infinite where not counted.

    The levels of a large factor, and the intercept beside them, have a warning of their own.
    """
    X, weights = target.problem.sample.X, target.problem.sample.weights
    found, counted = np.full(len(contrasts), np.inf), row_norms(contrasts) > 0
    if target.groups is None:
        return found
    term_of = target.problem.term_of
    large = np.flatnonzero(np.bincount(term_of)[term_of] >= MANY_LEVELS - 1)
    if len(large := np.union1d(large, X.sparse_columns) if isinstance(X, MixedMatrix) else large):
        counted &= row_norms(contrasts[:, np.union1d(large, [0])]) == 0
    places = np.flatnonzero(counted)[: max(_MOST_CELLS // len(X), _FEWEST_CONTRASTS)]
    if len(places) == 0:
        return found
    columns = np.asarray(contrasts[places]).T
    if isinstance(X, MixedMatrix):
        sides = Projection(X, weights).solve(columns)
    else:
        sides = inverse(hessian(X, weights)) @ columns
    squares = ((X @ sides) * weights[:, None]) ** 2
    shares = np.array([np.bincount(target.groups, column) for column in squares.T])
    found[places] = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)
    return np.nan_to_num(found, nan=np.inf, posinf=np.inf)
