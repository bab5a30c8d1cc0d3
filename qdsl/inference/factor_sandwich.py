"""The sandwich `H^-1 R'R H^-1` beside a large factor, with no matrix of groups by groups.

R has a row for each independent unit: a row of the design, or a cluster's sum of scores. Split the
columns into the groups and the rest, let D be the groups' diagonal block of H, and M the rest's
means in each group. Then `H^-1 c = a + T K T'c`, where a is `c / D` on the groups, T is -M above
the identity, and K is the rest's block of the inverse. All of these are as narrow as the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.inference.sandwich import bridge
from qdsl.inference.target import Target
from qdsl.runtime.parallel import checkpoint
from qdsl.sparse import MixedMatrix
from qdsl.sparse.blocks import Blocks
from qdsl.sparse.operations import row_norms

_CELLS = 2**22  # held at once
_MOST_CELLS = 3e7  # of T
_MOST_WORK = 2e9  # rows times contrasts, where each contrast takes a solve of its own
_VANISHING = 1e-10  # the density of a row that has none, against the mean
_BLIND = 1e6  # an error this many times that of a single row comes from such rows alone


class _Bread:
    """H^-1 at one level."""

    def __init__(self, X: MixedMatrix, weights: Floats, density: Floats, present: Bools) -> None:
        self._width, self._mean = len(present), float(weights @ density / weights.sum())
        self.known = bool(np.isfinite(self._mean) and self._mean > 0)
        if self.known:
            blocks = Blocks.of(X[:, present])
            self._columns = np.flatnonzero(present)[blocks.columns]
            self._n_groups = blocks.n_groups
            self._normal = blocks.factorise(weights * np.maximum(density, _VANISHING * self._mean))

    def sides(self, contrasts: Floats) -> Floats:
        """(m, q) `H^-1 c`."""
        sides = np.full((self._width, len(contrasts)), 0.0 if self.known else np.nan)
        if self.known:
            sides[self._columns] = self._normal(np.asarray(contrasts).T[self._columns])
        return sides

    def spreads(self, contrasts: Floats, root: MixedMatrix) -> Floats:
        """(q,) the lengths of `R H^-1 c`."""
        if not self.known:
            return np.full(len(contrasts), np.nan)
        rest = len(self._columns) - self._n_groups
        narrow = isinstance(contrasts, MixedMatrix) and rest * self._width <= _MOST_CELLS
        if narrow and len(contrasts) > rest:
            squares = self._squares(contrasts, root)
        else:
            parts = _slices(len(contrasts), max(len(root), self._width))
            squares = np.hstack([((root @ self.sides(contrasts[p])) ** 2).sum(0) for p in parts])
        spreads = np.sqrt(np.maximum(squares, 0.0))
        return np.where(spreads * self._mean > _BLIND * row_norms(contrasts), np.nan, spreads)

    def _squares(self, contrasts: Floats, root: MixedMatrix) -> Floats:
        """For contrasts that touch one group at most, as a row of the design does."""
        groups, rest = np.split(self._columns, [self._n_groups])
        T, met = np.zeros((2, self._width, len(rest)))
        T[groups], T[rest] = -self._normal.means(), np.eye(len(rest))
        for part in _slices(len(rest), len(root)):
            met[:, part] = root.transposed_times(root @ T[:, part])
        K, meat = self._normal.of_rest(), T.T @ met
        shares, own = np.zeros((2, self._width))
        shares[groups] = self._normal.shares[:-1]
        own[root.sparse_columns] = root.sparse.power(2).sum(axis=0)
        met *= 2 * shares[:, None]
        squares = (contrasts * contrasts) @ (own * shares**2)
        for part in _slices(len(contrasts), len(rest)):
            sides = contrasts[part] @ T @ K
            squares[part] += ((contrasts[part] @ met + sides @ meat) * sides).sum(axis=1)
        return squares


@dataclass(frozen=True)
class FactorSandwich:
    taus: Floats
    breads: list[_Bread]
    root: MixedMatrix  # the weighted rows
    scores: Callable[[int], MixedMatrix] | None  # the clusters' sums at a level

    @staticmethod
    def of(
        target: Target,
        densities: Iterable[Floats],
        scores: Callable[[int], MixedMatrix] | None = None,
    ) -> FactorSandwich:
        X, weights = target.problem.sample.X, target.problem.sample.weights
        assert isinstance(X, MixedMatrix)
        pairs = zip(densities, target.present, strict=True)
        breads = [_Bread(X, weights, density, present) for density, present in pairs]
        return FactorSandwich(target.taus, breads, X * weights[:, None], scores)

    def errors(self, contrasts: Floats) -> Floats:
        if self.scores is not None:
            scores = map(self.scores, range(len(self.taus)))
            return np.array(
                [b.spreads(contrasts, s) for b, s in zip(self.breads, scores, strict=True)]
            )
        spreads = np.array([bread.spreads(contrasts, self.root) for bread in self.breads])
        return np.sqrt(self.taus * (1 - self.taus))[:, None] * spreads

    def joint(self, contrasts: Floats) -> Floats:
        sides = [bread.sides(contrasts) for bread in self.breads]
        if self.scores is not None:
            influence = np.hstack([self.scores(level) @ side for level, side in enumerate(sides)])
            return influence.T @ influence
        stacked, root = np.hstack(sides), self.root
        parts = _slices(stacked.shape[1], len(root))
        met = np.hstack([stacked.T @ root.transposed_times(root @ stacked[:, p]) for p in parts])
        return bridge(np.repeat(self.taus, len(contrasts))) * met


def reaches_every_level(X: MixedMatrix) -> bool:
    """Whether the errors of all coefficients are affordable; not beside two huge factors."""
    n, m = X.shape
    return (m - Blocks.of(X).n_groups) * m <= _MOST_CELLS or n * m <= _MOST_WORK


def _slices(count: int, length: int) -> Iterable[slice]:
    step = max(1, _CELLS // max(length, 1))
    for first in range(0, count, step):
        checkpoint()
        yield slice(first, first + step)
