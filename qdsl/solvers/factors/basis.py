"""The unpenalised columns in a basis of full rank, with the dense ones orthonormal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import diags_array

from qdsl.arrays import Floats, Ints
from qdsl.solvers.factors.quantiles import by_group
from qdsl.sparse import MixedMatrix
from qdsl.sparse.blocks import Blocks
from qdsl.sparse.factorisation import triangular_factor

_DEPENDENT = 1e-12  # what is left of a column, against its length


@dataclass(frozen=True)
class ColumnBasis:
    """`blocks @ c` is `X[rows] @ b` with `b[blocks.columns] = coefficients(c)`.

    Columns that the others determine on these rows, as in a fold that lacks a level, stay zero.
    """

    blocks: Blocks
    rows: Ints  # group by group, for the cache's sake
    units: Floats  # of the sparse columns
    shifts: Floats  # (sparse, dense) the fit of the dense columns on the sparse ones
    triangle: Floats

    @staticmethod
    def of(X: MixedMatrix, columns: Ints, rows: Ints) -> ColumnBasis:
        part = X[:, columns]
        whole = Blocks.of(part if isinstance(part, MixedMatrix) else X.like(part))
        rows = rows[by_group(whole.group[rows])]
        whole = replace(whole.take_rows(rows), columns=columns[whole.columns])
        factors = whole.spanning_factors(np.ones(len(rows), bool))
        units = np.ones(factors.n_sparse)
        if factors.rest.shape[1]:
            units[factors.n_groups :] = largest = abs(factors.rest).max(axis=0).toarray().ravel()
            factors = replace(factors, rest=factors.rest @ diags_array(1 / largest))
        shifts, left = factors.fit(whole.dense, np.ones(len(rows)))
        kept, triangle = _independent(left, np.sqrt(np.vecdot(whole.dense.T, whole.dense.T)))
        triangle /= np.sqrt(len(rows))
        dense = (solve_triangular(triangle, np.eye(len(kept)), trans="T") @ left.T[kept]).T
        blocks = factors.with_dense(dense, whole.columns[whole.n_sparse :][kept])
        return ColumnBasis(blocks, rows, units, shifts[:, kept], triangle)

    def coefficients(self, values: Floats) -> Floats:
        sparse, dense, others = self._split(values)
        dense = solve_triangular(self.triangle, dense)
        return np.concatenate([(sparse - self.shifts @ dense) / self.units, dense, others])

    def slope(self, weights: Floats) -> Floats:
        """The gradient of `weights @ coefficients(c)`."""
        sparse, dense, others = self._split(weights)
        sparse = sparse / self.units
        dense = solve_triangular(self.triangle, dense - sparse @ self.shifts, trans="T")
        return np.concatenate([sparse, dense, others])

    def _split(self, values: Floats) -> list[Floats]:
        """Entries beyond the basis belong to penalised columns, which are taken as they are."""
        return np.split(values, [len(self.units), len(self.blocks.columns)])


def _independent(columns: Floats, lengths: Floats) -> tuple[Ints, Floats]:
    """Those that earlier ones do not determine, and their QR factor."""
    kept, triangle = np.arange(columns.shape[1]), columns
    while True:
        triangle = triangular_factor(triangle)
        left = np.zeros(len(kept))
        left[: len(triangle)] = np.abs(triangle.diagonal())
        small = left <= _DEPENDENT * lengths[kept]
        if not small.any():
            return kept, triangle
        kept, triangle = np.delete(kept, small.argmax()), np.delete(triangle, small.argmax(), 1)
