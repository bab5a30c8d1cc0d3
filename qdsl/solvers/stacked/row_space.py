"""Ridge slopes lie in the span of the rows, so n columns serve for any number."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from qdsl.arrays import Bools, Floats
from qdsl.solvers.program import Solution

_CLEAR = 1e-3  # a Cholesky pivot under this share of the largest has lost too many digits


def row_factor(Z: Floats) -> tuple[Floats, Floats | None]:
    """A triangle L with `L L' = Z Z'`, and `inv(L) Z` where forming that from L is unsafe."""
    triangle, failed = lapack.dpotrf(Z @ Z.T, lower=True)  # many times quicker than QR
    pivots = triangle.diagonal()
    if not failed and pivots.min() >= _CLEAR * pivots.max():
        return triangle, None
    span, upper = np.linalg.qr(Z.T)
    return upper.T, span.T


def ridge_scales(X: Floats, curvature: Floats, ridge_only: Bools, free: Bools) -> Floats:
    """The factor that gives each ridge column unit curvature.

    Centred columns lack one dimension of the rows. A penalised copy of the intercept, the first
    `free` column, supplies it. That changes no optimum, since its score is zero there.
    """
    scales = np.zeros(X.shape[1])
    scales[ridge_only] = curvature[ridge_only] ** -0.5
    scales[np.flatnonzero(free)[:1]] = np.sqrt(scales @ scales / len(X))
    return scales


class RowSpace:
    """`X` has the other columns and then a triangle L with `L L' = Z Z'`, of unit curvature.

    Z is the columns times `ridge_scales`. The `kinked` rows come first in the triangle, so they
    are zero from column `n_coupled` of `X` on.
    """

    def __init__(
        self, X: Floats, curvature: Floats, ridge_only: Bools, free: Bools, kinked: Bools
    ) -> None:
        self._others = np.flatnonzero(~ridge_only)
        order, scales = (
            np.argsort(~kinked, kind="stable"),
            ridge_scales(X, curvature, ridge_only, free),
        )
        Z = X[order]
        Z *= scales
        triangle, span = row_factor(Z)
        self._inverse = lapack.dtrtri(triangle, lower=True)[0] if span is None else None
        self._back = Z if span is None else span
        self._back *= scales
        self.n_coupled = len(self._others) + int(kinked.sum())
        self.X = np.ascontiguousarray(np.c_[X[:, self._others], triangle[np.argsort(order)]])

    def cut(self, by_column: Any, value: float) -> Any:
        """The entries for the new columns, with `value` for those of the triangle."""
        return np.append(by_column[self._others], np.full(len(self.X), value))

    def restore(self, solution: Solution) -> Solution:
        others, own = np.split(solution.dense(self.X.shape[1]), [len(self._others)], axis=1)
        values = (own if self._inverse is None else own @ self._inverse) @ self._back
        values[:, self._others] += others
        used = values.any(axis=0)
        values = values if used.all() else values[:, used]
        return replace(solution, columns=np.flatnonzero(used), values=values)
