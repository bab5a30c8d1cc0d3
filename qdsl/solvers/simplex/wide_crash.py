"""The crash for designs with about as many columns as rows, or more.

A `Guess` comes close, and `block_pivots` go on to a vertex. On tall data a move unsettles too many
rows for that, and it takes many times as long as the plain `Crash`.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.simplex.block_pivots import Block, Vertex
from qdsl.solvers.simplex.crash import Crash
from qdsl.solvers.simplex.guess import Guess
from qdsl.solvers.simplex.pdhg import gather
from qdsl.solvers.simplex.state import (
    ACTIVE,
    EDGES,
    INTERRUPTED,
    NEAR,
    NEAR_TARGET,
    State,
)

# The rows and the columns that are seen beyond the basis, as shares of it.
_FOR_GUESS, _FOR_VERTEX = (0.9, 0.5), (0.5, 0.2)
_RESTARTS = 4
_MOST_GUESSES = 20
_FEW_MISSED = 0.04  # for each column seen: the guess is then good enough
_DOUBTFUL = 0.15  # of the basis
_FEW_CHANGES = 30


def crash_for(state: State) -> Crash:
    n, p = state.program.X.shape
    return WideCrash(state) if 2 * p >= n else Crash(state)


class WideCrash(Crash):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._guess = Guess(state)

    def follow(self, state: State) -> None:
        super().follow(state)
        self._guess = Guess(state, self._guess.primal_weight)

    def _is_dearer_than_pivots(self, counts: Ints) -> bool:
        return False

    def _few_changes(self, counts: Ints) -> int:
        return _FEW_CHANGES

    def _crash(self, posed: bool) -> int:
        """Returns how many rows and columns joined the basis."""
        guess, basis = self._guess, self._state.basis
        guess.restart(posed)
        for _ in range(_MOST_GUESSES):
            checkpoint()
            missed = guess.improve(*guess.nearest(*_FOR_GUESS), _RESTARTS)
            if missed < _FEW_MISSED:
                break
        own = np.flatnonzero(basis.edge[: basis.counts[EDGES]] >= 0)
        k, (rows, columns) = len(own), guess.nearest(*_FOR_VERTEX)
        rows, columns = _led_by(basis.edge[own], rows), _led_by(basis.active[:k], columns)
        try:
            vertex = self._vertex(rows, columns, basis.tableau[own, :k])
        except np.linalg.LinAlgError:
            return 0
        self._place_vertex(rows, columns, vertex)
        held_rows, held_columns = np.split(vertex.is_held(), [len(rows)])
        return int(held_rows[k:].sum() + (~held_columns[k:]).sum())

    def _vertex(self, rows: Ints, columns: Ints, tableau: Floats) -> Vertex:
        program, guess, X = self._state.program, self._guess, np.empty((len(rows), len(columns)))
        gather(program.X, rows, columns, X)
        cost, score = program.cost[columns], self._state.point.score[columns]
        low, high, dual = program.low[rows], program.high[rows], guess.dual[rows]
        y, coef = program.perturbed[rows] / program.y_scale, guess.coef[columns]
        block = Block(X, y, score - dual @ X, np.append(-high, -cost), np.append(-low, cost))
        above = np.append(2 * dual < low + high, np.where(coef, coef, score) > 0)
        vertex = Vertex(block, tableau, above)
        margins = np.append(guess.row_margins[rows], -guess.column_margins[columns])
        vertex.optimise(margins, 24 + int(_DOUBTFUL * len(tableau)))
        return vertex

    def _place_vertex(self, rows: Ints, columns: Ints, vertex: Vertex) -> None:
        """The rows outside the block stay where the guess has them, until the kernel's check."""
        program, basis, point = self._state.program, self._state.basis, self._state.point
        m, is_held = len(rows), vertex.is_held()
        own, kept = np.flatnonzero(vertex.held < m), np.flatnonzero(~is_held[m:])
        k, basic, active = len(own), rows[vertex.held[own]], columns[kept]
        coef = program.y_scale * vertex.coef[kept]
        basis.active[:k], basis.edge[:k] = active, basic
        gather(vertex.edges, own, kept, basis.tableau)
        basis.coef[:k], basis.sign[:k] = coef, np.where(coef < 0, -1.0, 1.0)
        basis.is_working[:], basis.is_working[active] = False, True
        residual = self._guess.residual
        residual[rows] = np.where(is_held[:m], 0.0, -vertex.values[:m])
        point.perturbed_residual[:] = program.y_scale * residual
        point.side[:] = np.where(residual < 0, -1.0, 1.0)
        point.dual[:] = np.where(residual < 0, program.low, program.high)
        point.side[basic], point.dual[basic] = 0.0, -vertex.duals[vertex.held[own]]
        basis.counts[[ACTIVE, EDGES, NEAR, NEAR_TARGET, INTERRUPTED]] = k, k, 0, 0, 0


def _led_by(first: Ints, others: Ints) -> Ints:
    return np.append(first, np.setdiff1d(others, first, assume_unique=True))
