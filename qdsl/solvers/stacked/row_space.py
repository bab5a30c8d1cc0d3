"""Ridge slopes lie in the span of the rows, so n columns serve for any number."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from qdsl.arrays import Bools, Floats
from qdsl.solvers.program import Solution

_CLEAR = 1e-3  # a Cholesky pivot under this share of the largest has lost too many digits


class RowSpace:
    """`X` has the other columns and then a triangle L with `L L' = Z Z'`, of unit curvature.

    Z is the ridge columns over the roots of their curvature. The `kinked` rows come first in the
    triangle, so they are zero from column `n_coupled` of `X` on.
    """

    def __init__(self, X: Floats, curvature: Floats, ridge_only: Bools, kinked: Bools) -> None:
        self._ridge_only, self._others = ridge_only, np.flatnonzero(~ridge_only)
        order, scale = np.argsort(~kinked, kind="stable"), np.zeros(len(curvature))
        scale[ridge_only] = curvature[ridge_only] ** -0.5
        Z = X[order]
        Z *= scale
        triangle, failed = lapack.dpotrf(Z @ Z.T, lower=True)
        pivots = triangle.diagonal()
        if failed or pivots.min() < _CLEAR * pivots.max():
            span, upper = np.linalg.qr(Z.T)
            triangle, Z, self._inverse = upper.T, span.T, None
        else:  # many times quicker
            self._inverse = lapack.dtrtri(triangle, lower=True)[0]
        Z *= scale
        self._back, self.n_coupled = Z, len(self._others) + int(kinked.sum())
        self.X = np.ascontiguousarray(np.c_[X[:, self._others], triangle[np.argsort(order)]])

    def cut(self, by_column: Any, value: float) -> Any:
        """The entries for the new columns, with `value` for those of the triangle."""
        return np.append(by_column[self._others], np.full(len(self.X), value))

    def restore(self, solution: Solution) -> Solution:
        others, own = np.split(solution.dense(self.X.shape[1]), [len(self._others)], axis=1)
        values = (own if self._inverse is None else own @ self._inverse) @ self._back
        values[:, self._others] = others
        used = values.any(axis=0)
        values = values if used.all() else values[:, used]
        return replace(solution, columns=np.flatnonzero(used), values=values)
