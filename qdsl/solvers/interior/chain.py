"""Levels joined to their neighbours and by shared slopes: a banded normal matrix with a rim."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.interior.dense import cholesky, mended_diagonals, weighted_gram
from qdsl.solvers.interior.structure import LinearMap


class LevelChain:
    """The rows are `X b_k` for each level, then each variable if `units`, then `S (b_(k+1) - b_k)`.

    S is `steps`. The variables are the `used`, (K, p), coefficients level by level, with one for
    each `shared` column at the end. `quadratic` is each level's Q, (K, p, p), or its diagonal.
    """

    def __init__(
        self,
        X: Floats,
        used: Bools,
        shared: Bools,
        steps: Floats | None = None,
        quadratic: Floats | None = None,
        units: bool = False,
    ) -> None:
        self._X, self._quadratic, self._units = X, quadratic, units
        self._steps = X[:0] if steps is None else steps
        self._own, self._shared = used & ~shared, np.flatnonzero(used.any(axis=0) & shared)
        self._columns = [
            np.append(np.flatnonzero(own), self._shared) if len(self._shared) else _chosen(own)
            for own in self._own
        ]
        counts = self._own.sum(axis=1)
        self._starts: list[int] = [0, *np.cumsum(counts).tolist()]
        self.n_variables = self._starts[-1] + len(self._shared)
        self._pairs = [
            (_chosen(one | other), _chosen(one[one | other]), _chosen(other[one | other]))
            for one, other in pairwise(self._own if len(self._steps) else ())
        ]
        self._width = int((counts[1:] + counts[:-1] if self._pairs else counts).max())

    def coefficients(self, values: Floats) -> Floats:
        """(K, p), from the variables."""
        coefficients = np.zeros(self._own.shape)
        coefficients[self._own] = values[: self._starts[-1]]
        coefficients[:, self._shared] = values[self._starts[-1] :]
        return coefficients

    def pooled(self, by_level: Floats) -> Floats:
        """For each variable, the sum of its entries in a (K, p) array."""
        return np.append(by_level[self._own], by_level[:, self._shared].sum(axis=0))

    def curve(self, values: Floats) -> Floats:
        """`Q b`, for `InteriorProgram.quadratic`."""
        assert self._quadratic is not None
        product = "kij,kj->ki" if self._quadratic.ndim == 3 else "kj,kj->kj"
        return self.pooled(np.einsum(product, self._quadratic, self.coefficients(values)))

    def split(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of a vector's entries for the levels, (K, n), the units, and the steps."""
        count, first = len(self._own), len(self._own) * len(self._X)
        last = first + self._units * self.n_variables
        steps = rows[last:].reshape(count - 1, len(self._steps))
        return rows[:first].reshape(count, -1), rows[first:last], steps

    def zeros(self) -> Floats:
        """A vector with an entry for each row."""
        count = len(self._own)
        in_blocks = count * len(self._X) + (count - 1) * len(self._steps)
        return np.zeros(in_blocks + self._units * self.n_variables)

    def times(self, values: Floats) -> Floats:
        coefficients, rows = self.coefficients(values), self.zeros()
        levels, units, steps = self.split(rows)
        np.matmul(coefficients, self._X.T, out=levels)
        units[:] = values[: len(units)]
        np.matmul(np.diff(coefficients, axis=0), self._steps.T, out=steps)
        return rows

    def scores(self, rows: Floats) -> Floats:
        """`A'u` for all coefficients, (K, p), used or not, without the units."""
        levels, _, steps = self.split(rows)
        scores, across = levels @ self._X, steps @ self._steps
        scores[1:] += across
        scores[:-1] -= across
        return scores

    def transposed_times(self, rows: Floats) -> Floats:
        total = self.pooled(self.scores(rows))
        return total + self.split(rows)[1] if self._units else total

    def factorise(self, weights: Floats) -> LinearMap:
        levels, units, steps = self.split(weights)
        first, band = self._starts[-1], _Band(self._starts[-1], self._width)
        diagonal = units if self._units else np.zeros(self.n_variables)
        rim, corner = np.zeros((first, len(self._shared))), np.diag(diagonal[first:])
        carried: Floats | float = 0.0  # what the step from the level below adds to this one
        for k, (start, stop) in enumerate(pairwise(self._starts)):
            gram, count = self._level_gram(k, levels[k]), stop - start
            block, rim[start:stop] = gram[:count, :count] + carried, gram[:count, count:]
            corner += gram[count:, count:]
            across = None
            if k < len(self._pairs):
                both, lower, upper = self._pairs[k]
                gram = weighted_gram(_columns(self._steps, both), steps[k])
                block += gram[lower][:, lower]
                carried, across = gram[upper][:, upper], -gram[upper][:, lower]
            band.place(start, block, across)
        own_inverse = band.inverse(diagonal[:first])
        if len(self._shared) == 0:
            return own_inverse
        solved = own_inverse(rim)
        corner_inverse = cholesky(corner - rim.T @ solved)

        def inverse(right: Floats) -> Floats:
            shared = corner_inverse(right[first:] - right[:first] @ solved)
            return np.append(own_inverse(right[:first]) - solved @ shared, shared)

        return inverse

    def _level_gram(self, level: int, weights: Floats) -> Floats:
        columns = self._columns[level]
        gram = weighted_gram(_columns(self._X, columns), weights)
        if self._quadratic is None:
            return gram
        Q = self._quadratic[level]
        return gram + (np.diag(Q[columns]) if Q.ndim == 1 else Q[columns][:, columns])


def _chosen(flags: Bools) -> Ints | slice:
    return slice(None) if flags.all() else np.flatnonzero(flags)


def _columns(X: Floats, columns: Ints | slice) -> Floats:
    return X if isinstance(columns, slice) else X.take(columns, axis=1)


class _Band:
    """A symmetric matrix in LAPACK's storage, with at most `width` entries below the diagonal."""

    def __init__(self, size: int, width: int) -> None:
        self._stored = np.zeros((size, width + 1)).T
        # Its lower triangle, seen as a full matrix. Other cells of the view overlap these.
        self._view = as_strided(self._stored, (size, size), (8, 8 * width))

    def place(self, start: int, block: Floats, below: Floats | None) -> None:
        stop = start + len(block)
        self._view[start:stop, start:stop] += block * _lower(len(block))
        if below is not None:
            self._view[stop : stop + len(below), start:stop] = below

    def inverse(self, diagonal: Floats) -> LinearMap:
        """Of the matrix with `diagonal` added."""
        if len(diagonal) == 0:
            return np.copy
        diagonal = self._stored[0] + diagonal
        for mended in mended_diagonals(diagonal, diagonal):
            self._stored[0] = mended
            factor, failed = lapack.dpbtrf(self._stored, lower=True)
            if not failed:
                break
        return lambda right: lapack.dpbtrs(factor, right, lower=True)[0]


@lru_cache(maxsize=32)
def _lower(size: int) -> Bools:
    return np.tri(size, dtype=bool)
