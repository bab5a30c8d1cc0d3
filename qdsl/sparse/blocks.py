"""Weighted least squares on a mixed matrix, by eliminating its largest factor.

The columns are taken in the order [groups, rest, dense]. The groups are the levels of the largest
factor: their block of the normal equations is diagonal, so eliminating them is taking weighted
means out of the other columns. What remains has the size of the other columns alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from qdsl.arrays import Bools, Floats, Ints
from qdsl.sparse.factorisation import invert, spanning_columns
from qdsl.sparse.matrix import MixedMatrix

_CELLS = 2**15  # of a slice of rows, which stays in the cache
_CANCELLED = 1e-4  # a residual with less than this share of its column's squares is refined
_FILLED = 0.08  # a matrix with more than this share of entries multiplies faster dense


@dataclass(frozen=True)
class Blocks:
    group: Ints  # (n,) is `n_groups` for a row without a column, such as of the reference level
    n_groups: int
    rest: csr_array  # (n, q) the other sparse columns
    dense: Floats  # (n, d) fastest column by column
    columns: Ints  # where each column stands in the mixed matrix

    @staticmethod
    def of(X: MixedMatrix) -> Blocks:
        block_of, entries = X.block_of[X.sparse_columns], X.sparse.tocoo()
        widths = np.bincount(block_of, minlength=1)
        widths[block_of[entries.col[entries.data != 1]]] = 0  # slopes by level are no groups
        leads = (block_of == widths.argmax()) & widths.any()
        n_groups, own = int(leads.sum()), leads[entries.col]
        group = np.full(len(X), n_groups)
        group[entries.row[own]] = (np.cumsum(leads) - 1)[entries.col[own]]
        columns = [X.sparse_columns[leads], X.sparse_columns[~leads], X.dense_columns]
        rest = X.sparse[:, np.flatnonzero(~leads)]
        return Blocks(group, n_groups, rest, np.asfortranarray(X.dense), np.concatenate(columns))

    @property
    def n_sparse(self) -> int:
        return self.n_groups + self.rest.shape[1]

    def take_rows(self, rows: Ints) -> Blocks:
        dense = self.dense.T.take(rows, axis=1).T
        return replace(self, group=self.group[rows], rest=self.rest[rows], dense=dense)

    def with_dense(self, dense: Floats, columns: Ints) -> Blocks:
        return replace(self, dense=dense, columns=np.append(self.columns[: self.n_sparse], columns))

    def spanning_factors(self, counted: Bools) -> Blocks:
        """The sparse columns alone, less those that the others determine on the counted rows."""
        rows = np.flatnonzero(counted)
        present = np.bincount(self.group[rows], minlength=self.n_groups + 1)[:-1] > 0
        kept = np.zeros(0, bool)
        if self.rest.shape[1]:
            # Differences within the groups have the rank of deviations, and are exact and sparse.
            first = np.zeros(self.n_groups + 1, np.int64)
            first[self.group[rows]] = rows
            grouped = (self.group[rows] < self.n_groups)[:, None]
            steps = self.rest[rows] - self.rest[first[self.group[rows]]].multiply(grouped)
            kept = spanning_columns((steps.T @ steps).tocsr())
        n_groups = int(present.sum())
        number = np.append(np.where(present, np.cumsum(present) - 1, n_groups), n_groups)
        return Blocks(
            number[self.group],
            n_groups,
            self.rest if kept.all() else self.rest[:, np.flatnonzero(kept)],
            self.dense[:, :0],
            self.columns[: self.n_sparse][np.append(present, kept)],
        )

    def members(self, weights: Floats) -> csr_array:
        """(n_groups + 1, n): a product with it gives weighted sums over each group."""
        ones = self._members
        return csr_array((weights.take(ones.indices), ones.indices, ones.indptr), ones.shape)

    @cached_property
    def _members(self) -> csr_array:
        n = len(self.group)
        index = np.int32 if n < 2**31 else np.int64
        entries = np.ones(n), self.group.astype(index), np.arange(n + 1, dtype=index)
        return csc_array(entries, (self.n_groups + 1, n)).tocsr()

    @cached_property
    def rest_by_column(self) -> csr_array:
        return self.rest.T.tocsr()

    def times(self, values: Floats) -> Floats:
        """`X @ values`, for a vector or for columns."""
        effects = values[: self.n_groups]
        product = np.concatenate([effects, np.zeros((1, *values.shape[1:]))]).take(self.group, 0)
        if self.rest.shape[1]:
            product += self.rest @ values[self.n_groups : self.n_sparse]
        if self.dense.shape[1]:
            product += self.dense @ values[self.n_sparse :]
        return product

    def transposed_times(self, rows: Floats) -> Floats:
        """`X.T @ rows`, for a vector or for columns."""
        middle = [self.rest_by_column @ rows] if self.rest.shape[1] else []
        return np.concatenate([(self._members @ rows)[:-1], *middle, self.dense.T @ rows])

    def factorise(self, weights: Floats) -> Normal:
        return Normal(self, weights)

    def fit(self, Z: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the residuals of the columns of `Z`."""
        inverse, left = self.factorise(weights), np.array(Z, order="F")
        values = np.zeros((len(self.columns), Z.shape[1]))
        for column, own in zip(left.T, values.T, strict=True):
            before = column @ column
            for _ in range(2):
                step = inverse(self.transposed_times(column * weights))
                own += step
                column -= self.times(step)
                if column @ column > _CANCELLED * before:
                    break
        return values, left


class Normal:
    """The inverse of `X' diag(weights) X`, applied by calling it."""

    def __init__(self, blocks: Blocks, weights: Floats) -> None:
        self._ends, members = (blocks.n_groups, blocks.n_sparse), blocks.members(weights)
        totals = members @ np.ones(len(weights))
        totals[-1] = 0.0
        self.shares = shares = np.divide(1.0, totals, out=np.zeros(len(totals)), where=totals > 0)
        means = np.reshape([members @ column for column in blocks.dense.T], (-1, len(shares)))
        means *= shares
        self._dense_means = means.T
        if blocks.rest.shape[1] == 0:
            self._dense = invert(_within_gram(blocks, means, weights))
            return
        weighted = _scaled(blocks.rest_by_column, weights.take(blocks.rest_by_column.indices))
        sums, gram = members @ blocks.rest, weighted @ blocks.rest
        sums.resize(blocks.n_groups, sums.shape[1])  # the rows of no group keep their values
        sums.resize(blocks.n_groups + 1, sums.shape[1])
        if sums.nnz > _FILLED * sums.shape[0] * sums.shape[1]:
            sums = sums.toarray()
            self._rest_means = sums * shares[:, None]
            sums *= np.sqrt(shares)[:, None]
            between = sums.T @ sums
        else:
            self._rest_means = _scaled(sums, shares.repeat(np.diff(sums.indptr)))
            between = sums.T.tocsr() @ self._rest_means
        self._rest = invert(gram - between, gram.diagonal())
        within = blocks.dense.T - means.take(blocks.group, 1)
        self._crossed = np.reshape([weighted @ each for each in within], (-1, gram.shape[0])).T
        self._through = self._rest(self._crossed)
        within *= np.sqrt(weights)
        gram = within @ within.T
        self._dense = invert(gram - self._crossed.T @ self._through, gram.diagonal())

    def means(self) -> Floats:
        """(groups, q + d) the other columns' weighted means in each group."""
        width = self._ends[1] - self._ends[0]
        rest = [self._rest_means @ np.eye(width)] if width else []
        return np.hstack([*rest, self._dense_means])[:-1]

    def of_rest(self) -> Floats:
        """The block of the inverse that belongs to the columns other than the groups."""
        size = self._ends[1] - self._ends[0] + self._dense_means.shape[1]
        return self(np.eye(self._ends[0] + size, size, -self._ends[0]))[self._ends[0] :]

    def __call__(self, right: Floats) -> Floats:
        first, second = self._ends
        groups, rest, dense = right[:first], right[first:second], right[second:]
        groups = np.concatenate([groups, np.zeros((1, *right.shape[1:]))])
        dense = dense - self._dense_means.T @ groups
        effects = (groups.T * self.shares).T
        if len(rest):
            rest = self._rest(rest - self._rest_means.T @ groups)
            dense = self._dense(dense - self._crossed.T @ rest)
            rest -= self._through @ dense
            effects -= self._rest_means @ rest
        else:
            dense = self._dense(dense)
        effects -= self._dense_means @ dense
        return np.concatenate([effects[:-1], rest, dense])


def _scaled(matrix: csr_array, factors: Floats) -> csr_array:
    return csr_array((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)


def _within_gram(blocks: Blocks, means: Floats, weights: Floats) -> Floats:
    """Of the dense columns less their means, which are taken out first so that nothing cancels."""
    n, d = blocks.dense.shape
    gram, size = np.zeros((d, d)), max(_CELLS // max(d, 1), 512)
    for first in range(0, n, size):
        rows = slice(first, first + size)
        part = means.take(blocks.group[rows], 1, mode="clip")
        part -= blocks.dense[rows].T
        gram += (part * weights[rows]) @ part.T
    return gram
