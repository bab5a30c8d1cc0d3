"""Positive semi-definite matrices, factorised dense or sparse as suits their pattern."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qdsl.arrays import Bools, Floats

Inverse = Callable[[Floats], Floats]  # applied to a vector or to columns

_ALWAYS_DENSE = 500  # columns
_SHIFTS = (0.0, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4, 1.0)  # of a unit diagonal


def invert(matrix: Any, sizes: Floats | None = None) -> Inverse:
    """Where rounding leaves it singular, the diagonal grows by the least share of `sizes` that
    mends that. They are the numbers that the diagonal was left from, by default itself."""
    if matrix.shape[0] == 0:
        return np.copy
    scaled, scale = _equilibrated(matrix, matrix.diagonal() if sizes is None else sizes)
    factorise = _cholesky if isinstance(scaled, np.ndarray) else _sparse_cholesky
    solve = next(filter(None, (factorise(scaled, shift) for shift in _SHIFTS)), np.copy)
    return lambda right: (solve((right.T * scale).T).T * scale).T


def spanning_columns(gram: Any) -> Bools:
    """Flags a largest set of independent columns, given their products."""
    kept = gram.diagonal() > 0
    if kept.sum() < 2:
        return kept
    columns = np.flatnonzero(kept)
    gram = gram[columns][:, columns]
    scaled, _ = _equilibrated(gram, gram.diagonal())
    if isinstance(scaled, np.ndarray):
        _, order, rank, _ = lapack.dpstrf(scaled, tol=1e-10, lower=True)
        kept[columns[order[rank:] - 1]] = False
    else:
        # A dependent column's pivot is the shift times the squared length of its relation.
        factors = _lu(scaled, 1e-14)
        kept[columns] = factors.U.diagonal()[factors.perm_c] > 1e-7
    return kept


def triangular_factor(columns: Floats) -> Floats:
    """The R of a QR factorisation; by Cholesky's quicker way where that loses little."""
    gram = columns.T @ columns
    factor, failed = lapack.dpotrf(gram) if len(gram) else (gram, True)
    if not failed and lapack.dtrcon(factor / np.sqrt(gram.diagonal()))[0] > 1e-3:
        return factor
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _equilibrated(matrix: Any, sizes: Floats) -> tuple[Any, Floats]:
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, sizes.max() if sizes.max() > 0 else 1.0))
    size = len(scale)
    if sparse.issparse(matrix):
        if size > _ALWAYS_DENSE and matrix.nnz < 0.02 * size * size:
            return sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale), scale
        matrix = matrix.toarray()
    return matrix * scale * scale[:, None], scale


def _cholesky(matrix: Floats, shift: float) -> Inverse | None:
    shifted = np.array(matrix.T, order="F")
    np.fill_diagonal(shifted, matrix.diagonal() + shift)
    factor, failed = lapack.dpotrf(shifted, lower=True, overwrite_a=True, clean=False)
    return None if failed else lambda right: lapack.dpotrs(factor, right, lower=True)[0]


def _sparse_cholesky(matrix: Any, shift: float) -> Inverse | None:
    try:
        factors = _lu(matrix, shift)
    except RuntimeError:  # a pivot is exactly zero
        return None
    return factors.solve if (factors.U.diagonal() > 0).all() else None


def _lu(matrix: Any, shift: float) -> Any:
    """SuperLU, kept to the diagonal, which makes it a Cholesky factorisation."""
    from scipy.sparse.linalg import splu

    shifted = (matrix + shift * sparse.eye_array(matrix.shape[0])).tocsc()
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
