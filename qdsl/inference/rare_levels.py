"""How few rows a contrast rests on. No method measures the spread of a handful of rows well."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.inference.sandwich import hessian, inverse, spread_of
from qdsl.methods.problem import Problem

MOST_ROWS = 100  # of a group that can count as rare, at the most extreme levels
SHARE = 1 / 3  # of a contrast's variance that the rare rows must bring
_CHUNK = 1 << 22  # numbers held at once


@dataclass(frozen=True)
class RareRows:
    """The rows of small groups: levels of a factor, cells of an interaction, or rare dummies."""

    sizes: Floats  # (r,) ascending: the rows, or the clusters, in each row's smallest group
    influence: Floats  # (r, m) of each row on the least-squares coefficients
    covariance: Floats  # of those coefficients, from all rows

    def behind(self, contrasts: Floats) -> Floats:
        """(q,) the size of the small groups that decide each contrast; infinite if none does."""
        sizes, step = np.append(self.sizes, np.inf), max(1, _CHUNK // len(self.sizes))
        found = np.empty(len(contrasts))
        for start in range(0, len(contrasts), step):
            part = contrasts[start : start + step]
            brought = np.cumsum((self.influence @ part.T) ** 2, axis=0)
            short = brought <= SHARE * spread_of(part, self.covariance) ** 2
            found[start : start + step] = sizes[short.sum(axis=0)]
        return found


def find_rare_rows(problem: Problem) -> RareRows | None:
    sample = problem.sample
    sizes = np.full(len(sample.y), np.inf)
    for members in _groups(problem):
        if 0 < (size := np.count_nonzero(members)) <= min(MOST_ROWS, len(sizes) / 2):
            sizes[members] = np.minimum(sizes[members], size)
    rows = np.flatnonzero(np.isfinite(sizes))
    if len(rows) == 0:
        return None
    rows = rows[np.argsort(sizes[rows], kind="stable")]
    bread = inverse(hessian(sample.X, sample.weights))
    if np.isnan(bread).any():
        return None
    influence = (sample.X[rows] * sample.weights[rows, None]) @ bread
    return RareRows(sizes[rows], influence, bread @ hessian(sample.X, sample.weights**2) @ bread)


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
