"""The rows of all levels as one matrix, which is never formed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdsl.arrays import Bools, Floats, Ints


class Links(NamedTuple):
    """Sparse rows on the variables."""

    row: Ints
    variable: Ints
    value: Floats
    n_rows: int


NO_LINKS = Links(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), 0)
_ZERO = np.zeros(1)


@dataclass(frozen=True)
class Stack:
    """Blocks of n rows, then the links, then one unit row for each variable.

    A block holds the fit at one level. With `steps`, the rise of the fit from one level to the next
    lies between their blocks. A variable is one column's coefficient over a run of levels, so its
    entries lie in a run of blocks. The last `n_extra` variables appear in links alone.
    """

    X: Floats
    variable_of: Ints  # (K, p); -1 for a coefficient that is always zero
    steps: bool = False
    links: Links = NO_LINKS
    n_extra: int = 0

    @staticmethod
    def of(X: Floats, tied: Bools, steps: bool = False, zero: Bools | None = None) -> Stack:
        """`tied`, (K - 1, p), joins a coefficient to the next level's; `zero` is (K, p)."""
        starts = np.vstack([np.ones(X.shape[1], bool), ~tied])
        run = np.maximum.accumulate(starts * np.arange(starts.size).reshape(starts.shape))
        kept = starts.ravel()
        if zero is not None:
            kept[run[zero]] = False
        return Stack(X, np.where(kept, np.cumsum(kept) - 1, -1)[run], steps)

    def take_rows(self, rows: Ints) -> Stack:
        return replace(self, X=self.X[rows])

    @cached_property
    def n_variables(self) -> int:
        return int(self.variable_of.max(initial=-1)) + 1 + self.n_extra

    @cached_property
    def levels(self) -> slice:
        """The blocks that hold a level."""
        return slice(None, None, 2 if self.steps else 1)

    @cached_property
    def mix(self) -> Floats:
        """(blocks, K): how each block combines the levels' coefficients."""
        identity = np.eye(len(self.variable_of))
        if not self.steps:
            return identity
        mix = np.repeat(identity, 2, axis=0)[:-1]
        mix[1::2] = np.diff(identity, axis=0)
        return mix

    @cached_property
    def first_link(self) -> int:
        return len(self.mix) * len(self.X)

    @cached_property
    def first_unit(self) -> int:
        return self.first_link + self.links.n_rows

    @cached_property
    def n_rows(self) -> int:
        return self.first_unit + self.n_variables

    @cached_property
    def row_norms(self) -> Floats:
        """How far the fit of each observation moves with the coefficients."""
        return np.sqrt(np.einsum("ij,ij->i", self.X, self.X)) + 1e-12

    @cached_property
    def column(self) -> Ints:
        """Of each variable; 0 for an extra one."""
        column = np.zeros(self.n_variables + 1, np.int64)
        column[self.variable_of] = np.arange(self.X.shape[1])
        return column[:-1]

    def loadings(self, variables: Ints) -> Floats:
        """(m, blocks): the sign with which each variable's column enters each block."""
        if len(self.mix) == 1 and not self.n_extra:
            return np.ones((len(variables), 1))
        return (self.variable_of[:, self.column[variables]] == variables).T @ self.mix.T

    def blocks(self, rows: Floats) -> Floats:
        """A view, (blocks, n), of the part of a vector that belongs to observations."""
        return rows[: self.first_link].reshape(len(self.mix), -1)

    def coefficients(self, values: Floats) -> Floats:
        """(K, p), from the variables."""
        return np.concatenate((values, _ZERO))[self.variable_of]

    def pooled(self, by_level: Floats) -> Floats:
        """For each variable, the sum of its entries in a (K, p) array."""
        sums = np.bincount(self._bins, by_level.ravel(), self.n_variables + 1)
        return np.asarray(sums[1:], np.float64)

    def times(self, values: Floats) -> Floats:
        rows, links = np.empty(self.n_rows), self.links
        coefficients = self.coefficients(values)
        if self.steps:
            coefficients = self.mix @ coefficients
        np.matmul(coefficients, self.X.T, out=self.blocks(rows))
        if links.n_rows:
            terms = links.value * values[links.variable]
            rows[self.first_link : self.first_unit] = np.bincount(links.row, terms, links.n_rows)
        rows[self.first_unit :] = values
        return rows

    def transposed_times(self, rows: Floats) -> Floats:
        scores, links = self.blocks(rows) @ self.X, self.links
        total = self.pooled(self.mix.T @ scores if self.steps else scores) + rows[self.first_unit :]
        if links.n_rows:
            terms = links.value * rows[self.first_link + links.row]
            total += np.bincount(links.variable, terms, self.n_variables)
        return total

    def entries(self, rows: Ints, variables: Ints) -> Floats:
        """The dense part of the matrix at these rows of blocks, for these variables."""
        block, observation = np.divmod(rows, len(self.X))
        values = self.X[observation[:, None], self.column[variables]]
        return values * self.loadings(variables).T[block]

    @cached_property
    def _bins(self) -> Ints:
        return self.variable_of.ravel() + 1
