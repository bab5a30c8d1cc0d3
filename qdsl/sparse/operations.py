"""What numpy would do to an array, for a matrix of either kind, without expanding it."""

from __future__ import annotations

from typing import Any

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.sparse.matrix import DENSE, MixedMatrix


def blocks_of(X: Floats) -> Ints | None:
    return X.block_of if isinstance(X, MixedMatrix) else None


def unit_rows(places: Ints, width: int, block_of: Ints | None) -> Any:
    """Those rows of the identity, with the sparse columns that `block_of` marks."""
    dense_columns = np.arange(width) if block_of is None else np.flatnonzero(block_of == DENSE)
    dense = (places[:, None] == dense_columns).astype(float)
    if block_of is None:
        return dense
    from scipy.sparse import eye_array

    sparse = eye_array(width, format="csr")[places][:, np.flatnonzero(block_of != DENSE)]
    return MixedMatrix(dense, sparse, block_of)


def row_norms(X: Floats) -> Floats:
    if not isinstance(X, MixedMatrix):
        return np.linalg.norm(X, axis=1)
    return np.sqrt((X.dense**2).sum(axis=1) + X.sparse.power(2).sum(axis=1))


def used_columns(X: Floats) -> Any:
    """Flags the columns that are not all zero."""
    return np.ones(len(X)) @ abs(X) > 0


def sums_by(groups: Ints, factors: Floats, X: Floats) -> Any:
    """The sum of the rows of each group, each row times its factor."""
    from scipy.sparse import csr_array

    members = csr_array((factors, (groups, np.arange(len(groups)))))
    if not isinstance(X, MixedMatrix):
        return members @ X
    return MixedMatrix(members @ X.dense, members @ X.sparse, X.block_of)


def with_columns(X: Floats, columns: Floats) -> Any:
    """`X` followed by dense columns."""
    if not isinstance(X, MixedMatrix):
        return np.column_stack([X, columns])
    dense = np.column_stack([X.dense, columns])
    added = np.full(dense.shape[1] - X.dense.shape[1], DENSE)
    return MixedMatrix(dense, X.sparse, np.append(X.block_of, added))


def with_rows(X: Floats, rows: Floats) -> Any:
    """`X` above more rows. The columns in which those have entries become dense."""
    if not isinstance(X, MixedMatrix):
        return np.vstack([X, rows])
    block_of = np.where(rows.any(axis=0), DENSE, X.block_of)
    is_dense = block_of == DENSE
    sparse = X.sparse[:, np.flatnonzero(~is_dense[X.sparse_columns])]
    sparse.resize(len(X) + len(rows), sparse.shape[1])
    return MixedMatrix(np.vstack([X[:, is_dense], rows[:, is_dense]]), sparse, block_of)
