"""Least-squares residuals on a design of either kind."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.sparse.matrix import MixedMatrix


def residualise(X: Floats, Z: Floats, weights: Floats) -> Floats:
    """The columns of `Z` less their weighted least-squares fit on `X`, which may lack full rank."""
    if isinstance(X, MixedMatrix):
        from qdsl.sparse.blocks import Blocks

        factors = Blocks.of(X).spanning_factors(weights > 0)
        left = factors.fit(np.hstack([X.dense, Z]), weights)[1]
        d = X.dense.shape[1]
        varies = weights @ left[:, :d] ** 2 > 1e-20 * (weights @ X.dense**2)
        X, Z = left[:, :d][:, varies], left[:, d:]
    roots = np.sqrt(weights)[:, None]
    return Z - X @ np.linalg.lstsq(X * roots, Z * roots)[0]
