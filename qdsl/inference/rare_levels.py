"""How few rows a contrast rests on. No method measures the spread of a handful of rows well."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.inference.sandwich import hessian, inverse, spread_of
from qdsl.methods.problem import Problem

MOST_ROWS = 100  # of a group that can count as rare, at the most extreme levels
SHARE = 0.25  # of a contrast's variance that one group must bring to decide it
_EXCESS = 1.5  # and that many times its share of the rows
_CHUNK = 1 << 22  # numbers held at once


class Rarity(Protocol):
    def behind(self, contrasts: Floats) -> Floats: ...


@dataclass(frozen=True)
class RareRows:
    """Small groups: levels of a factor, cells of an interaction, or rare dummies."""

    sizes: Floats  # (g,) rows in each group
    least_shares: Floats  # (g,) of a contrast's variance, from which the group decides it
    starts: Ints  # (g,) in `influence`; a row stands only in its smallest group
    influence: Floats  # (r, m) of each row on the least-squares coefficients
    covariance: Floats  # of those coefficients, from all rows

    @staticmethod
    def of(
        weighted: Floats, starts: Ints, sizes: Floats, n: int, gram: Floats, meat: Floats
    ) -> RareRows | None:
        """From the groups' rows times their weights, and X'WX and X'W^2 X of all `n` rows."""
        if np.isnan(bread := inverse(gram)).any():
            return None
        shares = np.maximum(SHARE, _EXCESS * sizes / n)
        return RareRows(sizes, shares, starts, weighted @ bread, bread @ meat @ bread)

    def behind(self, contrasts: Floats) -> Floats:
        """(q,) the size of the smallest group that decides each contrast; infinite if none does."""
        found, step = np.empty(len(contrasts)), max(1, _CHUNK // len(self.influence))
        for start in range(0, len(contrasts), step):
            part = contrasts[start : start + step]
            brought = np.add.reduceat((self.influence @ part.T) ** 2, self.starts)
            decides = brought > np.outer(self.least_shares, spread_of(part, self.covariance) ** 2)
            found[start : start + step] = np.where(decides, self.sizes[:, None], np.inf).min(axis=0)
        return found


def find_rare_rows(problem: Problem, X: Floats | None = None) -> RareRows | None:
    """Contrasts will be of the columns `X`, which span those of the problem."""
    sample = problem.sample if X is None else replace(problem.sample, X=X)
    rows, starts, sizes = small_groups(problem, problem.n, problem.n)
    if len(rows) == 0:
        return None
    gram, meat = hessian(sample.X, sample.weights), hessian(sample.X, sample.weights**2)
    weighted = sample.X[rows] * sample.weights[rows, None]
    return RareRows.of(weighted, starts, sizes, problem.n, gram, meat)


def small_groups(problem: Problem, among: int, n: int) -> tuple[Ints, Ints, Floats]:
    """Their rows, and each one's start and size. Only those within the first `among` rows count."""
    sizes, groups = np.full(problem.n, np.inf), np.full(problem.n, -1)
    for group, members in enumerate(_groups(problem)):
        size = np.count_nonzero(members)
        if 0 < size <= min(MOST_ROWS, n / 2) and not members[among:].any():
            smallest = members & (size < sizes)
            sizes[smallest], groups[smallest] = size, group
    rows = np.flatnonzero(groups >= 0)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    starts = np.unique(groups[rows], return_index=True)[1]
    return rows, starts, sizes[rows[starts]]


def _groups(problem: Problem) -> Iterator[Bools]:
    """The rows where a column is not zero, either side of a binary one, and reference levels."""
    X, zeros = problem.sample.X, -problem.centre / problem.scale
    for columns in np.split(np.arange(problem.p), np.flatnonzero(np.diff(problem.term_of)) + 1):
        reference = np.ones(len(X), bool)
        for column in columns:
            values = np.ascontiguousarray(X[:, column])
            low, high = values == values.min(), values == values.max()
            if (low | high).all():
                yield high
                reference &= low
            else:
                yield np.abs(values - zeros[column]) > 1e-9
                reference[:] = False
        yield reference
