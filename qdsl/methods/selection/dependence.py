"""How much clusters and uneven weights widen a sum of scores."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints

_LEAST_INFLATION = 0.2  # a column that varies within clusters gains at most this much from them


class Dependence:
    """Takes the larger of two variances, since each fails where the other holds.

    One assumes that any two rows of a cluster are equally correlated. The sandwich assumes
    nothing, but is far too small when a rare level happens to hold no extreme row.
    """

    def __init__(self, clusters: Ints | None, scores: Floats, weights: Floats) -> None:
        """`scores` (n, q) have unit variance."""
        self._order = None if clusters is None else np.argsort(clusters, kind="stable")
        self._correlation, self.rows_per_unit = np.zeros(scores.shape[1]), 1.0
        if clusters is None:
            return
        self._starts = np.flatnonzero(np.diff(clusters[self._order], prepend=-1))
        terms = (scores * weights[:, None])[None]
        products = (self._totals(terms) ** 2).sum(axis=(0, 1)) - (terms**2).sum(axis=(0, 1))
        squares = float(weights @ weights)
        pairs = float((self._totals(weights[None]) ** 2).sum() - squares)
        if pairs > 1e-12 * squares:
            self._correlation = np.clip(products / pairs, 0.0, 1.0)
            self.rows_per_unit = 1 + float(self._correlation[0]) * pairs / squares

    def inflation(self, loadings: Floats, scores: Floats, variance: Floats) -> Floats:
        """Of c sums with these `loadings` (c, n, q), over their `variance` for separate rows."""
        terms = np.einsum("cnq,nq->cn", loadings, scores)
        sandwich = (self._totals(terms) ** 2).sum(axis=1) / variance
        apart = (loadings**2).sum(axis=1)
        excess = ((self._totals(loadings) ** 2).sum(axis=1) - apart) @ self._correlation
        exchangeable = 1 + excess / np.maximum(apart.sum(axis=1), 1e-300)
        return np.maximum(np.maximum(sandwich, exchangeable), _LEAST_INFLATION)

    def _totals(self, values: Floats) -> Floats:
        """Over the rows, the second axis, of each cluster."""
        if self._order is None:
            return values
        return np.add.reduceat(values[:, self._order], self._starts, axis=1)
