"""How few rows a contrast rests on, where a factor is held sparse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qdsl.arrays import Floats
from qdsl.inference.rare_levels import MOST_ROWS, SHARE, RareRows, find_rare_rows
from qdsl.methods.problem import Problem
from qdsl.sparse import MixedMatrix


@dataclass(frozen=True)
class RareGroups:
    """A level's effect is taken to be as uncertain as the mean of its own rows."""

    X: MixedMatrix
    has_intercept: bool
    among_dense: RareRows | None

    @staticmethod
    def of(problem: Problem, X: MixedMatrix) -> RareGroups:
        rare = find_rare_rows(problem.take_columns(X.dense_columns))
        return RareGroups(X, problem.has_intercept, rare)

    def behind(self, contrasts: Floats) -> Floats:
        """(q,) the size of the small level that decides each contrast; infinite if none does."""
        X, q = self.X, len(contrasts)
        is_mixed = isinstance(contrasts, MixedMatrix)
        own = contrasts[:, X.sparse_columns]
        levels = (own.sparse if is_mixed else csr_array(own)).tocoo()  # type: ignore[attr-defined]
        dense = contrasts[:, X.dense_columns]
        counts = np.bincount(X.sparse.indices, minlength=len(X.sparse_columns))
        squares = X.sparse.power(2).sum(axis=0)
        rows, sizes = [levels.row], [counts[levels.col]]
        parts = [levels.data**2 / squares[levels.col]]
        block_of = X.block_of[X.sparse_columns]
        for block in np.unique(block_of) if self.has_intercept else ():
            inside = block_of == block
            size = len(X) - counts[inside].sum()
            if size and np.array_equal(squares[inside], counts[inside]):  # the reference level
                rows.append(np.arange(q))
                sizes.append(np.full(q, size))
                parts.append((dense[:, 0] - levels @ inside.astype(float)) ** 2 / size)
        row, size, part = map(np.concatenate, (rows, sizes, parts))
        total = np.bincount(row, part, q) + (dense**2).sum(axis=1) / len(X)
        decides = (part > SHARE * total[row]) & (size <= MOST_ROWS)
        found = np.full(q, np.inf) if self.among_dense is None else self.among_dense.behind(dense)
        np.minimum.at(found, row[decides], size[decides])
        return found
