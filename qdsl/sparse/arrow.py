"""`X' diag(weights) X` beside one large factor, whose own block is diagonal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.sparse.matrix import MixedMatrix


@dataclass(frozen=True)
class Arrow:
    """A symmetric matrix with the few operations of an array that do not fill it."""

    groups: Ints  # the factor's columns
    rest: Ints
    spine: Floats  # (groups,) their diagonal
    rim: Floats  # (groups, rest)
    corner: Floats  # (rest, rest)

    @staticmethod
    def of(X: MixedMatrix, weights: Floats) -> Arrow:
        """All sparse columns of `X` belong to one factor."""
        weighted, spine = X.dense * weights[:, None], weights @ X.sparse.power(2)
        rim, corner = X.sparse.T @ weighted, X.dense.T @ weighted
        return Arrow(X.sparse_columns, X.dense_columns, spine, rim, corner)

    def __mul__(self, factor: float) -> Arrow:
        spine, rim, corner = (factor * part for part in (self.spine, self.rim, self.corner))
        return replace(self, spine=spine, rim=rim, corner=corner)

    def __truediv__(self, divisor: float) -> Arrow:
        return self * (1 / divisor)

    def __matmul__(self, values: Floats) -> Floats:
        own, others = values[self.groups], values[self.rest]
        return self.joined(
            self.spine * own + self.rim @ others, own @ self.rim + self.corner @ others
        )

    def diagonal(self) -> Floats:
        return self.joined(self.spine, self.corner.diagonal())

    def joined(self, for_groups: Floats, for_rest: Floats) -> Floats:
        whole = np.empty(len(self.groups) + len(self.rest))
        whole[self.groups], whole[self.rest] = for_groups, for_rest
        return whole

    def eliminated(self, added: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The inverse of the spine with `added`, and the Schur complement on the rest."""
        pivots = self.spine + added
        inverse = np.divide(1.0, pivots, out=np.zeros(len(pivots)), where=pivots > 0)
        return inverse, self.corner - (self.rim.T * inverse) @ self.rim
