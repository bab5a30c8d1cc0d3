"""Weighted least squares on a mixed matrix, by eliminating its largest factor.

The columns are taken in the order [groups, rest, dense]. The groups are the levels of the largest
factor: their block of the normal equations is diagonal, so eliminating them is taking weighted
means out of the other columns. What remains has the size of the other columns alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from qdsl.arrays import Bools, Floats, Ints
from qdsl.sparse.factorisation import invert, spanning_columns
from qdsl.sparse.matrix import MixedMatrix

_CELLS = 2**15  # of a slice of rows, which stays in the cache


@dataclass(frozen=True)
class Blocks:
    group: Ints  # (n,) is `n_groups` for a row without a column, such as of the reference level
    n_groups: int
    rest: csr_array  # (n, q) the other sparse columns
    dense: Floats  # (n, d)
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
        return Blocks(group, n_groups, rest, X.dense, np.concatenate(columns))

    @property
    def n_sparse(self) -> int:
        return self.n_groups + self.rest.shape[1]

    def take_rows(self, rows: Ints) -> Blocks:
        return replace(self, group=self.group[rows], rest=self.rest[rows], dense=self.dense[rows])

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

    def members(self, weights: Floats) -> csc_array:
        """(n_groups + 1, n): a product with it gives weighted sums over each group."""
        group, starts = self._membership
        return csc_array((weights, group, starts), (self.n_groups + 1, len(group)))

    @cached_property
    def _membership(self) -> tuple[Any, Any]:
        return self.group.astype(np.int32), np.arange(len(self.group) + 1, dtype=np.int32)

    @cached_property
    def _summing(self) -> tuple[csc_array, csc_array]:
        return self.members(np.ones(len(self.group))), self.rest.T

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
        groups, rest = self._summing
        middle = [rest @ rows] if self.rest.shape[1] else []
        return np.concatenate([(groups @ rows)[:-1], *middle, self.dense.T @ rows])

    def factorise(self, weights: Floats) -> Normal:
        return Normal(self, weights)

    def fit(self, Z: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The coefficients and residuals of the columns of `Z`, refined once against rounding."""
        inverse, values, residuals = self.factorise(weights), np.zeros(1), Z
        for _ in range(2):
            step = inverse(self.transposed_times(residuals * weights[:, None]))
            values, residuals = values + step, residuals - self.times(step)
        return values, residuals


class Normal:
    """The inverse of `X' diag(weights) X`, applied by calling it."""

    def __init__(self, blocks: Blocks, weights: Floats) -> None:
        self._ends = blocks.n_groups, blocks.n_sparse
        members, rest = blocks.members(weights), blocks.rest
        totals = np.bincount(blocks.group, weights, blocks.n_groups + 1)
        totals[-1] = 0.0
        self.shares = shares = np.divide(1.0, totals, out=np.zeros(len(totals)), where=totals > 0)
        self._dense_means = means = members @ blocks.dense * shares[:, None]
        if rest.shape[1] == 0:
            self._dense = invert(_within_gram(blocks, means, weights))
            return
        weighted = rest.multiply(weights[:, None]).tocsr()
        sums, gram = (members @ rest).tocsr(), rest.T @ weighted
        self._rest_means = sums.multiply(shares[:, None]).tocsr()
        self._rest = invert(gram - sums.T @ self._rest_means, gram.diagonal())
        within = blocks.dense - means.take(blocks.group, 0)
        self._crossed = weighted.T @ within
        self._through = self._rest(self._crossed)
        gram = within.T @ (within * weights[:, None])
        self._dense = invert(gram - self._crossed.T @ self._through, gram.diagonal())

    def means(self) -> Floats:
        """(groups, q + d) the other columns' weighted means in each group."""
        rest = [self._rest_means.toarray()] if self._ends[1] > self._ends[0] else []
        return np.hstack([*rest, self._dense_means])[:-1]

    def of_rest(self) -> Floats:
        """The block of the inverse that belongs to the columns other than the groups."""
        size = self._ends[1] - self._ends[0] + self._dense_means.shape[1]
        return self(np.eye(self._ends[0] + size, size, -self._ends[0]))[self._ends[0] :]

    def __call__(self, right: Floats) -> Floats:
        groups, rest, dense = np.split(right, self._ends)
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


def _within_gram(blocks: Blocks, means: Floats, weights: Floats) -> Floats:
    """Of the dense columns less their means, which are taken out first so that nothing cancels."""
    n, d = blocks.dense.shape
    gram, roots, size = np.zeros((d, d)), np.sqrt(weights), max(_CELLS // max(d, 1), 512)
    for first in range(0, n, size):
        rows = slice(first, first + size)
        part = means.take(blocks.group[rows], 0)
        part -= blocks.dense[rows]
        part *= roots[rows, None]
        gram += part.T @ part
    return gram
