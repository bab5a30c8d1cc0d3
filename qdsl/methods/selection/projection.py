"""Taking a model's columns out of other columns, by weighted least squares."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from qdsl.arrays import Floats
from qdsl.sparse import MixedMatrix
from qdsl.sparse.projection import Projection

Residualiser = Callable[[Floats], Floats]

_DEPENDENT = 1e-11  # a singular value this small, against the largest, is zero
_TILE = 10_000  # rows, whose part of the basis stays in the cache


class Span:
    """The columns of a model and a constant, factorised once for any weights."""

    def __init__(self, X: Floats, has_intercept: bool) -> None:
        self._mixed = X if isinstance(X, MixedMatrix) else None
        self.rank = X.shape[1]
        if self._mixed is not None:
            return
        X = X if has_intercept else np.column_stack([np.ones(len(X)), X])
        basis, sizes, _ = np.linalg.svd(X, full_matrices=False)
        self._basis = basis[:, sizes > _DEPENDENT * sizes[0]]
        self.rank = self._basis.shape[1]

    def orthonormal(self, weights: Floats) -> Floats:
        """A basis of dense columns that is orthonormal under `weights`."""
        roots = np.sqrt(weights)[:, None]
        return np.linalg.qr(self._basis * roots)[0] / roots

    def residualiser(
        self, weights: Floats, precision: type[np.floating] = np.float64
    ) -> Residualiser:
        """From columns (n, c) to what their fit leaves of them, in the same order in memory."""
        if self._mixed is not None:
            return Projection(self._mixed, weights).leave
        weighted = self._basis.T * weights
        gram = weighted @ self._basis
        gram.flat[:: self.rank + 1] += 1e-14 * gram.trace()
        solution = (np.linalg.inv(gram) @ weighted).astype(precision, copy=False)
        basis = np.asfortranarray(self._basis, precision)
        tiles = [slice(first, first + _TILE) for first in range(0, len(basis), _TILE)]

        def leave(Z: Floats) -> Floats:
            coefficients = sum(solution[:, rows] @ Z[rows] for rows in tiles)
            left = np.empty_like(Z, precision)
            for rows in tiles:
                fitted = np.matmul(basis[rows], coefficients, out=left[rows])
                np.subtract(Z[rows], fitted, out=fitted)
            return cast(Floats, left)

        return leave
