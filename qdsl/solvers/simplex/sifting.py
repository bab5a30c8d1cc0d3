"""Sifting: with far more columns than rows, solve on a pool of them.

The kernel scores all its columns several times at each level. Here it has only the pool, and one
matrix product checks the other columns at many levels. Those that fail join the pool.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.simplex.answers import Answer, Request
from qdsl.solvers.simplex.guess import rescore
from qdsl.solvers.simplex.state import OPTIMAL, State

_FEWEST_VALUES = 400_000  # a smaller matrix stays in the cache
_SPARE, _PER_ACTIVE = 400, 5  # columns in the pool
_FEW_LEVELS = 2  # for these, following the rows that changed is quicker than a product
_PATIENCE = 8  # rounds at one level, after which each makes the pool larger
_TINY = 1e-100
_MOST_SCORES = 1 << 21  # in one check
_FADE = 0.999  # of a column's merit, at each level
_LIKELY = 0.95  # a merit from which a column may well enter at the next lambda
_NEAR_TIE = 1 - 1e-7  # the tie rule must see a column whose score equals its cost


class Kernel(Protocol):
    @property
    def n_active(self) -> int: ...

    def advance(self, request: Request, answer: Answer, place: int) -> tuple[int, int]:
        """On the pool. Returns the place reached, and why it stopped there."""

    def held(self) -> Ints:
        """The places in the pool that its state refers to."""

    def move(self, X: Floats, places: Ints) -> None:
        """Go on with the columns `X`, among which each held one has its new place."""


def is_worth_sifting(n: int, p: int, n_active: int) -> bool:
    """Few active columns change few duals, so that scores are cheap anyway."""
    is_wide = n * p >= _FEWEST_VALUES and p >= 3 * _pool_size(n_active) and p >= 4 * n
    return is_wide and n_active >= min(24, n // 16)


def _pool_size(n_active: int) -> int:
    return _SPARE + _PER_ACTIVE * n_active


class Sieve:
    """A column's merit is the largest share of its cost that its score has lately reached."""

    def __init__(self, whole: State) -> None:
        """`whole` is the state on all columns, which from now on only scores them."""
        self._whole, self._X = whole, whole.program.X
        self.columns = np.arange(self._X.shape[1])
        self._span = 2  # levels between two checks
        self._merits = np.zeros(len(self.columns))

    def start(self, kernel: Kernel) -> None:
        whole = self._whole
        self._renew(kernel, np.abs(whole.point.score) / (whole.program.cost + _TINY))

    def advance(
        self, kernel: Kernel, request: Request, answer: Answer, place: int
    ) -> tuple[int, int]:
        """As `Kernel.advance`, for all columns."""
        duals, rounds = np.empty((len(request.taus), len(self._X))), 0
        if len(request.order) > _FEW_LEVELS and self._largest_outside(self._merits) > _LIKELY:
            self._renew(kernel, self._merits)
        while place < len(request.order):
            pool, levels = self.columns, request.order[place : place + self._span]
            part = request._replace(
                order=levels,
                cost_by_column=request.cost_by_column.take(pool, axis=1),
                totals=request.totals[pool] if len(request.totals) else request.totals,
            )
            values, answer.interpolated[levels] = np.zeros((len(duals), len(pool))), -1
            found = answer._replace(values=values, used=np.zeros(len(pool), bool), dual=duals)
            reached, status = kernel.advance(part, found, 0)
            shares = self._shares(request, levels[:reached], duals)
            fails = self._largest_outside(shares) >= _NEAR_TIE
            sound = int(fails.argmax()) if fails.any() else reached
            answer.interpolated[levels[sound:]], own = -1, values[levels[:sound]]
            answer.values[levels[:sound, None], pool] = own
            answer.used[pool] |= own.any(axis=0)
            if sound:
                self._merits *= _FADE**sound
                np.clip(shares[:sound].max(axis=0), self._merits, 1.0, out=self._merits)
            place, rounds = place + sound, 1 + rounds * (sound == 0)
            if sound < reached:
                self._span = max(sound + 1, self._span // 2)
                ranks = np.maximum(self._merits, np.minimum(shares[sound:].max(axis=0), 1.0))
                self._renew(kernel, ranks + shares[sound] * (shares[sound] >= _NEAR_TIE), rounds)
            elif status != OPTIMAL:  # a ray within the pool is a ray of the whole
                return place, status
            else:
                self._span = min(2 * self._span, 1 + _MOST_SCORES // len(self._merits))
        return place, OPTIMAL

    def _shares(self, request: Request, levels: Ints, duals: Floats) -> Floats:
        """Of its cost that each score reaches, (levels, p). A free column's is huge."""
        if len(levels) > _FEW_LEVELS:
            scores = duals[levels] @ self._X
        else:
            scores, point = np.empty((len(levels), self._X.shape[1])), self._whole.point
            for score, level in zip(scores, levels, strict=True):
                point.dual[:] = duals[level]
                rescore(self._whole)
                score[:] = point.score
        by_column = request.cost_by_column
        by_column = by_column[levels] if len(by_column) > 1 else by_column
        np.abs(scores, out=scores)
        scores += self._whole.program.tolerance
        scores *= 1 / (len(self._X) * by_column + _TINY)
        scores /= request.cost_by_level[levels, None] + _TINY
        return scores

    def _largest_outside(self, by_column: Floats) -> Floats:
        own, by_column[..., self.columns] = by_column[..., self.columns], 0.0
        largest, by_column[..., self.columns] = by_column.max(axis=-1), own
        return np.asarray(largest)

    def _renew(self, kernel: Kernel, ranks: Floats, rounds: int = 0) -> None:
        """Keep the columns that the kernel holds, and fill the pool with those of highest rank."""
        held, ranks = kernel.held(), ranks.copy()
        ranks[self.columns[held]] = np.inf
        likely = int(np.count_nonzero(self._merits > _LIKELY))
        size = max(_pool_size(kernel.n_active), len(held) + _SPARE) + likely
        if rounds > _PATIENCE:
            size = max(size, 5 * len(self.columns) // 4)
        size = min(size, len(ranks))
        columns = np.sort(np.argpartition(-ranks, size - 1)[:size])
        self.columns, places = columns, columns.searchsorted(self.columns)
        kernel.move(self._X.take(columns, axis=1), places)
