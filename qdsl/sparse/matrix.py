"""A design matrix with some columns held sparse, which stands in for an array."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DENSE = -1  # the block of a column that is held dense
_ENTRYWISE: dict[Any, Any] = {np.subtract: operator.sub, np.multiply: operator.mul}
_MOST_BYTES = 4e9  # that an operation may take by expanding the matrix


class MixedMatrix(NDArrayOperatorsMixin):
    """Products, scaling and the choice of rows or columns keep it sparse.

    Any other use expands it to an array, so code written for arrays is right, if large. A choice
    of dense columns alone is an array. A row has at most one entry in each block of columns.
    """

    ndim, dtype = 2, np.dtype(float)

    def __init__(self, dense: Floats, sparse: csr_array, block_of: Ints) -> None:
        """The two parts hold their columns in the order of the whole; `block_of` is (p,)."""
        self.dense, self.sparse, self.block_of = dense, sparse, block_of
        self.dense_columns: Ints = np.flatnonzero(block_of == DENSE)
        self.sparse_columns: Ints = np.flatnonzero(block_of != DENSE)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), len(self.block_of)

    @property
    def size(self) -> int:
        return len(self.dense) * len(self.block_of)

    @property
    def nbytes(self) -> int:
        parts = self.dense, self.sparse.data, self.sparse.indices, self.sparse.indptr
        return sum(part.nbytes for part in parts)

    @property
    def T(self) -> _Transposed:
        return _Transposed(self)

    def __len__(self) -> int:
        return len(self.dense)

    def copy(self) -> MixedMatrix:
        return MixedMatrix(self.dense.copy(), self.sparse.copy(), self.block_of)

    def like(self, dense: Floats) -> MixedMatrix:
        """Dense columns of as many rows, as a mixed matrix."""
        return MixedMatrix(dense, self.sparse[:, :0], np.full(dense.shape[1], DENSE))

    def take(self, indices: Any, axis: int) -> Any:
        return self[indices] if axis == 0 else self[:, indices]

    def __getitem__(self, key: Any) -> Any:
        pair: Any = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        rows, columns = pair
        if np.ndim(rows) == 2 and np.shape(rows)[1] == 1 and np.ndim(columns) > 0:  # as by np.ix_
            return self._columns(np.ravel(columns))[np.ravel(rows)]
        is_lone = [isinstance(part, int | np.integer) for part in pair]
        is_list = [isinstance(part, list | np.ndarray) and np.ndim(part) == 1 for part in pair]
        is_slice = [isinstance(part, slice) for part in pair]
        if all(is_list) or sum(is_lone + is_list + is_slice) < 2:
            return np.asarray(self)[key]
        if is_lone[0]:
            return np.asarray(self[[rows]])[0, columns]
        if is_lone[1]:
            return np.asarray(self._columns([columns]))[rows, 0]
        chosen = self._columns(columns)
        if not isinstance(chosen, MixedMatrix) or (is_slice[0] and rows == slice(None)):
            return chosen if isinstance(chosen, MixedMatrix) else chosen[rows]
        return MixedMatrix(chosen.dense[rows], chosen.sparse[rows], chosen.block_of)

    def _columns(self, which: Any) -> Any:
        every = np.arange(len(self.block_of))
        columns = every[which]
        if np.array_equal(columns, every):
            return self
        block_of = self.block_of[columns]
        is_dense = block_of == DENSE
        dense = self.dense.take(np.searchsorted(self.dense_columns, columns[is_dense]), axis=1)
        if is_dense.all():
            return dense
        places = np.searchsorted(self.sparse_columns, columns[~is_dense])
        whole = np.array_equal(places, np.arange(len(self.sparse_columns)))
        return MixedMatrix(dense, self.sparse if whole else self.sparse[:, places], block_of)

    def times(self, values: Any) -> Floats:
        """`X @ values`, for a vector or for columns."""
        values = np.asarray(values)
        if len(values) != len(self.block_of):
            raise ValueError(f"cannot multiply shapes {self.shape} and {values.shape}")
        product = self.dense @ values[self.dense_columns]
        product += self.sparse @ values[self.sparse_columns]
        return product

    def transposed_times(self, rows: Any) -> Floats:
        """`X.T @ rows`, for a vector or for columns."""
        if isinstance(rows, MixedMatrix):
            product = np.empty((self.shape[1], rows.shape[1]))
            product[:, rows.dense_columns] = self.transposed_times(rows.dense)
            product[np.ix_(self.dense_columns, rows.sparse_columns)] = self.dense.T @ rows.sparse
            crossed = (self.sparse.T @ rows.sparse).toarray()
            product[np.ix_(self.sparse_columns, rows.sparse_columns)] = crossed
            return product
        rows = np.asarray(rows)
        product = np.empty((self.shape[1], *rows.shape[1:]))
        product[self.dense_columns] = self.dense.T @ rows
        product[self.sparse_columns] = self.sparse.T @ rows
        return product

    def _scaled(self, factors: Floats) -> MixedMatrix:
        """By one factor for each column, or by a column of factors for the rows."""
        sparse = self.sparse.copy()
        if factors.ndim == 2:
            sparse.data *= np.repeat(factors[:, 0], np.diff(sparse.indptr))
            return MixedMatrix(self.dense * factors, sparse, self.block_of)
        factors = np.broadcast_to(factors, self.block_of.shape)
        sparse.data *= factors[self.sparse_columns][sparse.indices]
        return MixedMatrix(self.dense * factors[self.dense_columns], sparse, self.block_of)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """An operation in place, such as `X += 1`, rebinds the name to a new result."""
        if any(out is self for out in options.get("out", ())):
            del options["out"]
        result = self._operate(ufunc, *inputs) if method == "__call__" and not options else None
        return _on_arrays(ufunc, method, inputs, options) if result is None else result

    def _operate(self, ufunc: np.ufunc, left: Any, right: Any = None) -> Any:
        """None if the result has no zeros to spare."""
        other = right if left is self else left
        if ufunc is np.absolute:
            return MixedMatrix(abs(self.dense), abs(self.sparse), self.block_of)
        if ufunc is np.matmul and np.ndim(other) <= 2:
            return self.times(other) if left is self else self.transposed_times(_flip(other)).T
        if isinstance(other, MixedMatrix):
            combine = (
                _ENTRYWISE.get(ufunc) if np.array_equal(self.block_of, other.block_of) else None
            )
            return combine and MixedMatrix(
                combine(left.dense, right.dense), combine(left.sparse, right.sparse), self.block_of
            )
        scales = np.ndim(other) < 2 or np.shape(other) == (len(self), 1)
        if scales and ufunc is np.multiply:
            return self._scaled(np.asarray(other))
        if scales and ufunc is np.true_divide and left is self:
            return self._scaled(1 / np.asarray(other))
        shifts = ufunc is np.add and np.shape(other) == self.block_of.shape
        if shifts and not other[self.sparse_columns].any():
            return MixedMatrix(self.dense + other[self.dense_columns], self.sparse, self.block_of)
        return None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        if 8 * self.size > _MOST_BYTES:
            raise QdslError(
                f"this step needs a column for each level of a factor, and {self.shape[0]:,} rows "
                f"by {self.shape[1]:,} columns take {8e-9 * self.size:,.1f} GB",
                hint="use fewer rows, or factors with fewer levels",
            )
        return self.expand_into(np.empty(self.shape)).astype(dtype, copy=False)

    def expand_into(self, X: Floats) -> Floats:
        entries = self.sparse.tocoo()
        X[:] = 0.0
        X[:, self.dense_columns] = self.dense
        X[entries.row, self.sparse_columns[entries.col]] = entries.data
        return X

    def __getattr__(self, name: str) -> Any:
        return _of_array(self, name)


class _Transposed(NDArrayOperatorsMixin):
    ndim = 2

    def __init__(self, matrix: MixedMatrix) -> None:
        self.T, self.shape = matrix, matrix.shape[::-1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and method == "__call__" and not options:
            left, right = inputs
            if left is self and np.ndim(right) <= 2:
                return self.T.transposed_times(right)
            if np.ndim(left) <= 2 and right is self:
                return self.T.times(_flip(left)).T
        return _on_arrays(ufunc, method, inputs, options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.T, dtype).T

    def __getattr__(self, name: str) -> Any:
        return _of_array(self, name)


def _flip(matrix: Any) -> Any:
    return matrix.T if isinstance(matrix, MixedMatrix | _Transposed) else np.asarray(matrix).T


def _of_array(matrix: MixedMatrix | _Transposed, name: str) -> Any:
    if name.startswith("_") or not hasattr(np.ndarray, name):
        raise AttributeError(name)
    return getattr(np.asarray(matrix), name)


def _on_arrays(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: Any) -> Any:
    ours = MixedMatrix | _Transposed
    arrays = [np.asarray(each) if isinstance(each, ours) else each for each in inputs]
    return getattr(ufunc, method)(*arrays, **options)
