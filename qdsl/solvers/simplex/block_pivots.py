"""From a basis that is nearly right to the optimal one, many exchanges at a time.

Rows and columns are alike here. Each is a kink of the objective, with a value (a residual, or a
coefficient) and a dual between two bounds. A vertex holds as many kinks at zero as there are
columns. Only the doubtful kinks can change places, and in their own coordinates they make a small
program of the kernel's kind. So the pivots are cheap, and matrix products carry them all over.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.simplex.answers import Answer, Request
from qdsl.solvers.simplex.state import (
    ACTIVE,
    NEAR_TARGET,
    PAUSED,
    UNBOUNDED,
    WORK_PER_CALL,
    allocate,
)
from qdsl.solvers.simplex.sweep import solve_levels

_MOST_ROUNDS = 12
_LONGEST_EDGE = 1e7  # a basis with a longer one is singular
_DUAL_SLACK, _VALUE_SLACK = 1e-9, 1e-12
_CHUNK = 1 << 17  # values in a temporary


@dataclass(frozen=True)
class Block:
    """Some rows and columns of a program. By kink, the rows come first.

    A row's value is its fit less `y`, so its dual and bounds have the other sign than the kernel's.
    """

    X: Floats
    y: Floats  # of size 1
    outside: Floats  # the columns' scores from the rows that are left out
    low: Floats  # by kink; a column's bounds are minus and plus its cost
    high: Floats

    def values(self, coef: Floats) -> Floats:
        return np.concatenate([self.X @ coef - self.y, coef])

    def slopes(self, kinks: Ints, edges: Floats) -> Floats:
        """The change of each of the ascending `kinks` along each edge, (kinks, edges)."""
        rows, columns = np.split(kinks, [kinks.searchsorted(len(self.y))])
        return np.vstack([self.X[rows] @ edges.T, edges.take(columns - len(self.y), axis=1).T])


class Vertex:
    """`edges[e]` is the change of the coefficients that raises kink `held[e]` alone by one."""

    def __init__(self, block: Block, tableau: Floats, above: Bools) -> None:
        """The block's first rows and columns are the basis, and `tableau` has those rows' edges."""
        (m, width), k = block.X.shape, len(tableau)
        self.block, self.above = block, above
        self.held = np.concatenate([np.arange(k), m + np.arange(k, width)])
        self.edges = np.zeros((width, width))
        self.edges[:k, :k] = tableau
        np.matmul(-block.X[:k, k:].T, tableau, out=self.edges[k:, :k])
        np.fill_diagonal(self.edges[k:, k:], 1.0)
        self.coef = np.zeros(width)
        self.values = block.values(self.coef)

    def optimise(self, margins: Floats, count: int) -> None:
        """Hold the kinks of largest margin, and then pivot on those near the divide.

        At first `count` on each side of it are doubtful. Those that prove wrong join them.
        """
        ranked, width = np.argsort(-margins), len(self.held)
        doubtful, is_held = np.zeros(len(margins), bool), self.is_held()
        doubtful[ranked[max(width - count, 0) : width + count]] = True
        wanted = np.zeros(len(margins), bool)
        wanted[ranked[:width]] = True
        try:
            self._exchange(np.flatnonzero(~wanted[self.held]), np.flatnonzero(wanted & ~is_held))
        except np.linalg.LinAlgError:
            doubtful |= wanted != is_held
        self._refresh()
        for _ in range(_MOST_ROUNDS):
            if self._pivot(doubtful & (self.block.high > self.block.low)):
                doubt = self._slacks()
                wrong = int(np.count_nonzero(doubt < 0))
                if wrong == 0:
                    return
                doubtful |= doubt < 0
                doubtful |= self._nearest(np.where(doubtful, np.inf, doubt), 8 + wrong)
            else:
                count *= 2
                doubtful[ranked[max(width - count, 0) : width + count]] = True

    def is_held(self) -> Bools:
        return np.bincount(self.held, minlength=len(self.above)) > 0

    def _nearest(self, doubt: Floats, count: int) -> Bools:
        chosen = np.zeros(len(doubt), bool)
        for kinks in (self.held, np.flatnonzero(~self.is_held())):
            chosen[kinks[np.argsort(doubt[kinks])[:count]]] = True
        return chosen

    def _slacks(self) -> Floats:
        """How far each kink is from changing its part; negative for one whose part is wrong."""
        block, held = self.block, self.held
        # A column sums the duals of all rows, and its coefficient moves them all.
        scale = np.where(np.arange(len(self.above)) < len(block.y), 1.0, len(held) ** 0.5)
        slacks = (np.where(self.above, self.values, -self.values) + _VALUE_SLACK) * scale
        inside = np.minimum(self.duals - block.low, block.high - self.duals)
        slacks[held] = (inside[held] + _DUAL_SLACK) / scale[held]
        return np.where(block.high > block.low, slacks, np.inf)

    def _refresh(self) -> None:
        self.coef -= self.values[self.held] @ self.edges
        self.values = self.block.values(self.coef)
        self.duals = self._duals(np.where(self.above, self.block.high, self.block.low))

    def _duals(self, given: Floats) -> Floats:
        """`given`, with those duals of the held kinks that balance the others."""
        block, m = self.block, len(self.block.y)
        given[self.held] = 0.0
        given[self.held] = self.edges @ (block.outside - given[:m] @ block.X - given[m:])
        return given

    def _pivot(self, doubtful: Bools) -> bool:
        """Go to the optimum over the doubtful kinks. False if there is none."""
        low, high = self.block.low, self.block.high
        places = np.flatnonzero(doubtful[self.held])
        held, loose = self.held[places], np.flatnonzero(doubtful & ~self.is_held())
        if len(held) == 0 or len(loose) == 0:
            return False
        slopes = self.block.slopes(loose, self.edges[places])
        pull = self.duals[held] + self.duals[loose] @ slopes - (low + high)[held] / 2
        found = _small_optimum(
            np.vstack([-slopes, pull]),
            np.append(self.values[loose], 0.0),
            np.append(low[loose], 1.0),  # the last row is a linear term
            np.append(high[loose], 1.0),
            (high - low)[held] / 2,
        )
        if found is None:
            return False
        sides, released, signs = found
        self.above[loose], self.above[held[released]] = sides[:-1] > 0, signs > 0
        self._exchange(places[released], loose[sides[:-1] == 0])
        self._refresh()
        return True

    def _exchange(self, places: Ints, kinks: Ints) -> None:
        """Hold `kinks` in these `places`. Raises `LinAlgError` if that basis is singular."""
        edges, step = self.edges, 1 + _CHUNK // len(self.edges)
        slopes = self.block.slopes(kinks, edges).T
        new = np.linalg.inv(slopes[places]) @ edges[places]
        if not np.abs(new).max(initial=0.0) < _LONGEST_EDGE:
            raise np.linalg.LinAlgError
        for first in range(0, len(edges), step):
            edges[first : first + step] -= slopes[first : first + step] @ new
        edges[places], self.held[places] = new, kinks


def _small_optimum(
    X: Floats, y: Floats, low: Floats, high: Floats, cost: Floats
) -> tuple[Floats, Ints, Floats] | None:
    """The rows' sides, the active columns and their signs; None if the program is unbounded."""
    (n, p), one = X.shape, np.ones(1)
    scale = np.sqrt(np.square(X[:-1]).mean(axis=0)) + 1e-3
    state = allocate(np.ascontiguousarray(X / scale), y)
    state.program.perturbed[:], state.basis.counts[NEAR_TARGET] = y, n
    request = Request(
        one,
        np.zeros(1, np.int64),
        (cost / scale)[None],
        one / n,
        np.ones(n),
        np.empty(0),
        high - low,
        high[None],
        False,
        np.inf,
        False,
        WORK_PER_CALL,
    )
    answer = Answer.blank(request, p)
    status = solve_levels(state, request, answer, 0, True)[1]
    while status == PAUSED:
        checkpoint()
        status = solve_levels(state, request, answer, 0, False)[1]
    k = state.basis.counts[ACTIVE]
    if status == UNBOUNDED:
        return None
    return state.point.side, state.basis.active[:k], state.basis.sign[:k]
