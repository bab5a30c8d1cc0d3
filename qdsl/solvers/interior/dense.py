"""The structure of a small dense matrix, and the factorisation that other structures build on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qdsl.arrays import Floats
from qdsl.solvers.interior.newton import TOLERANCE, minimise
from qdsl.solvers.interior.structure import InteriorPoint, InteriorProgram, LinearMap

_SHIFTS = (0.0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-4, 1.0)
_CELLS = 2**16  # of a block of rows, which stays in the cache


def mended_diagonals(diagonal: Floats, sizes: Floats) -> Iterator[Floats]:
    """Raised by ever larger shares of `sizes`, for a matrix that rounding leaves singular."""
    empty = np.where(sizes > 0, 0.0, sizes.max() if sizes.max() > 0 else 1.0)
    return (diagonal + shift * sizes + empty for shift in _SHIFTS)


def lower_factor(matrix: Floats, sizes: Floats) -> Floats:
    """The Cholesky factor, in the lower triangle, of a positive semi-definite matrix."""
    if len(matrix) == 0:
        return matrix
    for diagonal in mended_diagonals(np.diagonal(matrix), sizes):
        mended = np.array(matrix, order="F")
        np.fill_diagonal(mended, diagonal)
        factor, failed = lapack.dpotrf(mended, lower=True, overwrite_a=True, clean=False)
        if not failed:
            break
    return factor


def cholesky(matrix: Floats) -> LinearMap:
    """The inverse by `lower_factor`, for a vector or for columns."""
    if len(matrix) == 0:
        return np.copy
    factor = lower_factor(matrix, np.diagonal(matrix))
    return lambda right: lapack.dpotrs(factor, right, lower=True)[0]


def weighted_gram(A: Floats, weights: Floats) -> Floats:
    """`A' diag(weights) A`, without a copy of A."""
    roots, size = np.sqrt(weights)[:, None], max(_CELLS // max(A.shape[1], 1), 512)
    block = A[:size] * roots[:size]
    gram = block.T @ block
    for first in range(size, len(A), size):
        block = A[first : first + size] * roots[first : first + size]
        gram += block.T @ block
    return gram


class Dense:
    def __init__(self, A: Floats, Q: Floats | None = None) -> None:
        self._A, self._Q = A, Q

    def times(self, values: Floats) -> Floats:
        return self._A @ values

    def transposed_times(self, rows: Floats) -> Floats:
        return rows @ self._A

    def factorise(self, weights: Floats) -> LinearMap:
        gram = weighted_gram(self._A, weights)
        return cholesky(gram if self._Q is None else gram + self._Q)


def minimise_dense(
    A: Floats,
    y: Floats,
    low: Floats,
    high: Floats,
    roughness: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> InteriorPoint:
    """Solve in an orthogonal basis, so that the columns' conditioning is not squared.

    The quadratic term is `|roughness @ b|^2 / 2`. The two matrices together have full rank.
    """
    stacked = A[high > low] if roughness is None else np.vstack([A[high > low], roughness])
    triangle = np.linalg.qr(stacked, mode="r")
    basis = solve_triangular(triangle, A.T, trans="T").T
    Q = None
    if roughness is not None:
        root = solve_triangular(triangle, roughness.T, trans="T")
        Q = root @ root.T
    program = InteriorProgram(Dense(basis, Q), y, low, high, None if Q is None else Q.dot)
    point = minimise(program, tolerance=tolerance)
    return replace(point, values=solve_triangular(triangle, point.values, check_finite=False))
