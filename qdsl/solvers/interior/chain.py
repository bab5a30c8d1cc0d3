"""Levels joined to their neighbours and by shared slopes: a block-tridiagonal matrix with a rim."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.interior.dense import cholesky, lower_factor, weighted_gram
from qdsl.solvers.interior.structure import LinearMap


class Chain:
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
        self._columns = [np.flatnonzero(level) for level in self._own]
        self._ends = np.cumsum(self._own.sum(axis=1))
        self.n_variables = int(self._ends[-1]) + len(self._shared)

    def coefficients(self, values: Floats) -> Floats:
        """(K, p), from the variables."""
        coefficients = np.zeros(self._own.shape)
        coefficients[self._own] = values[: self._ends[-1]]
        coefficients[:, self._shared] = values[self._ends[-1] :]
        return coefficients

    def pooled(self, by_level: Floats) -> Floats:
        """For each variable, the sum of its entries in a (K, p) array."""
        return np.append(by_level[self._own], by_level[:, self._shared].sum(axis=0))

    def curve(self, values: Floats) -> Floats:
        """`Q b`, for `Program.quadratic`."""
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
        diagonal = np.split(units if self._units else np.zeros(self.n_variables), self._ends)
        blocks, rims, corner = [], [], np.diag(diagonal[-1])
        for k, own in enumerate(self._columns):
            gram, count = self._level_gram(k, np.append(own, self._shared), levels[k]), len(own)
            blocks.append(gram[:count, :count] + np.diag(diagonal[k]))
            rims.append(gram[:count, count:])
            corner += gram[count:, count:]
        couplings = []
        for k in range(len(steps) if len(self._steps) else 0):
            both = np.flatnonzero(self._own[k] | self._own[k + 1])
            gram = weighted_gram(_columns(self._steps, both), steps[k])
            lower, upper = self._own[k, both], self._own[k + 1, both]
            blocks[k] += gram[lower][:, lower]
            blocks[k + 1] += gram[upper][:, upper]
            couplings.append(-gram[lower][:, upper])
        factor = _Tridiagonal(blocks, couplings)
        rim = factor.forward(np.vstack(rims))
        corner_inverse, first = cholesky(corner - rim.T @ rim), self._ends[-1]

        def inverse(right: Floats) -> Floats:
            own = factor.forward(right[:first, None])[:, 0]
            shared = corner_inverse(right[first:] - own @ rim)
            return np.append(factor.backward((own - rim @ shared)[:, None]), shared)

        return inverse

    def _level_gram(self, level: int, columns: Ints, weights: Floats) -> Floats:
        gram = weighted_gram(_columns(self._X, columns), weights)
        if self._quadratic is None:
            return gram
        Q = self._quadratic[level]
        return gram + (np.diag(Q[columns]) if Q.ndim == 1 else Q[np.ix_(columns, columns)])


def _columns(X: Floats, columns: Ints) -> Floats:
    return X if np.array_equal(columns, np.arange(X.shape[1])) else X.take(columns, axis=1)


class _Tridiagonal:
    """The Cholesky factor L of `blocks` on the diagonal and any `couplings` just above it."""

    def __init__(self, blocks: list[Floats], couplings: list[Floats]) -> None:
        self._factors: list[Floats] = []
        self._links: list[Floats] = []
        self._cuts = np.cumsum([len(block) for block in blocks])[:-1]
        for k, block in enumerate(blocks):
            taken = self._links[-1].T @ self._links[-1] if self._links else 0.0
            self._factors.append(lower_factor(block - taken, np.diagonal(block)))
            if k < len(couplings):
                self._links.append(self._divide(k, couplings[k], False))

    def forward(self, right: Floats) -> Floats:
        """`L^-1 right`."""
        parts = np.split(right, self._cuts)
        for k in range(len(parts)):
            carried = self._links[k - 1].T @ parts[k - 1] if k and self._links else 0.0
            parts[k] = self._divide(k, parts[k] - carried, False)
        return np.concatenate(parts)

    def backward(self, right: Floats) -> Floats:
        """`L'^-1 right`."""
        parts = np.split(right, self._cuts)
        for k in reversed(range(len(parts))):
            carried = self._links[k] @ parts[k + 1] if k < len(self._links) else 0.0
            parts[k] = self._divide(k, parts[k] - carried, True)
        return np.concatenate(parts)

    def _divide(self, k: int, right: Floats, transposed: bool) -> Floats:
        if right.size == 0:
            return right
        return blas.dtrsm(1.0, self._factors[k], right, lower=True, trans_a=transposed)
