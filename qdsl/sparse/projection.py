"""Least squares on a design of either kind, which may lack full rank."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.sparse.matrix import MixedMatrix


class Projection:
    """The weighted fit of any columns on those of a mixed matrix, factorised once."""

    def __init__(self, X: MixedMatrix, weights: Floats) -> None:
        from qdsl.sparse.blocks import Blocks
        from qdsl.sparse.factorisation import triangular_factor

        self._X, self._weights = X, weights
        self._factors = Blocks.of(X).spanning_factors(weights > 0)
        self._inverse = self._factors.factorise(weights)
        self._shifts, left = self._factors.fit(X.dense, weights)
        # What the factors leave of a column is rounding if it is small against the whole column.
        lengths = np.sqrt(weights @ X.dense**2)
        lengths[lengths == 0] = 1.0
        weighted = left * np.sqrt(weights)[:, None] / lengths
        triangle = triangular_factor(weighted)
        _, sizes, directions = np.linalg.svd(triangle, full_matrices=False)
        self._back = directions[sizes > 1e-10].T / sizes[sizes > 1e-10] / lengths[:, None]
        self._basis = left @ self._back

    def solve(self, sums: Floats) -> Floats:
        """A `b` with `X' diag(weights) X b = sums`, which are columns."""
        values, sparse = np.zeros(sums.shape), sums[self._factors.columns]
        dense = self._back.T @ (sums[self._X.dense_columns] - self._shifts.T @ sparse)
        values[self._X.dense_columns] = dense = self._back @ dense
        values[self._factors.columns] = self._inverse(sparse) - self._shifts @ dense
        return values

    def leave(self, Z: Floats) -> Floats:
        """The columns of `Z` less their fit."""
        factors, weighted = self._factors, Z * self._weights[:, None]
        fitted = factors.times(self._inverse(factors.transposed_times(weighted)))
        fitted += self._basis @ (self._basis.T @ weighted)
        return np.subtract(Z, fitted, out=fitted)


def residualise(X: Floats, Z: Floats, weights: Floats) -> Floats:
    """The columns of `Z` less their weighted least-squares fit on `X`."""
    if isinstance(X, MixedMatrix):
        return Projection(X, weights).leave(Z)
    roots = np.sqrt(weights)[:, None]
    return Z - X @ np.linalg.lstsq(X * roots, Z * roots)[0]


def least_squares(X: Floats, Z: Floats) -> Floats:
    """Coefficients of the columns of `Z` on `X`."""
    if isinstance(X, MixedMatrix):
        return Projection(X, np.ones(len(X))).solve(X.transposed_times(Z))
    return np.asarray(np.linalg.lstsq(X, Z)[0])


def least_norm(X: Floats, sums: Floats) -> Floats:
    """The shortest `u` with `X'u = sums`."""
    if isinstance(X, MixedMatrix):
        return X.times(Projection(X, np.ones(len(X))).solve(sums[:, None]))[:, 0]
    return np.asarray(np.linalg.lstsq(X.T, sums)[0])
