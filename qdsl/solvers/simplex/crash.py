"""With hundreds of active columns, a crash basis near the optimum saves most of the pivots.

It comes from `pdhg`, and only chooses where the simplex goes on from. It cannot change the answer.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.simplex.pdhg import PdhgPoint, pdhg
from qdsl.solvers.simplex.state import (
    ACTIVE,
    AIM,
    CRASH_FIRST,
    CRASHED,
    DENSE,
    EDGES,
    INTERRUPTED,
    NEAR,
    NEAR_TARGET,
    PATIENCE,
    PIVOTS,
    State,
)

# For each stage: its restarts, its band against the fit's last move, and the share of its cost
# that a column's score must have reached.
_STAGES = ((1, 2.5, 0.85), (3, 1.0, 0.93), (8, 1.5, 0.97))
_LONGEST_EDGE = 1e6  # a basis with a longer one is singular


class Crash:
    """Bound to a kernel's state. It remembers how far the last program was from its start."""

    def __init__(self, state: State) -> None:
        self._state, self._patience = state, PATIENCE
        self._move, self._primal_weight = np.inf, 0.0

    def consider(self, posed: bool) -> None:
        """Crash where the pivots go on and on, or at once if the last program needed it too."""
        counts = self._state.basis.counts
        if not posed:
            if not counts[INTERRUPTED] or counts[PIVOTS] < self._patience or counts[AIM] > 0:
                return
            if counts[CRASHED]:
                if counts[PIVOTS] >= self._patience + 2 * counts[ACTIVE]:  # it did not help
                    self._patience, counts[CRASH_FIRST] = 4 * self._patience, False
                return
            if self._is_dearer_than_pivots(counts):
                return
        if counts[ACTIVE] < DENSE:
            counts[CRASH_FIRST] = False
            return
        with np.errstate(all="ignore"):
            changes = self._crash(posed)
        worthwhile = changes > (self._few_changes(counts) if posed else 0)
        counts[CRASH_FIRST], counts[CRASHED] = worthwhile, True
        self._patience *= 1 if worthwhile else 2

    def follow(self, state: State) -> None:
        """Go on with the same vertex on other columns."""
        self._state = state

    def _is_dearer_than_pivots(self, counts: Ints) -> bool:
        """A crash passes over all the data a few times."""
        pivots = PATIENCE * counts[ACTIVE] * (counts[NEAR] + 2 * counts[EDGES])
        return bool(pivots < 5 * self._state.program.X.size)

    def _few_changes(self, counts: Ints) -> int:
        """In the basis, which pivots make more quickly."""
        return int(30 + counts[ACTIVE] // 16)

    def _crash(self, posed: bool) -> int:
        """Returns how many rows and columns joined the basis."""
        program, basis, point = self._state.program, self._state.basis, self._state.point
        k, was_basic = basis.counts[ACTIVE], point.side == 0
        start = np.zeros(len(program.cost))
        start[basis.active[:k]] = basis.coef[:k]
        rows, columns, coef, dual = self._guess_basis(start)
        if not self._place(rows, columns, coef, dual):
            return 0
        return int(np.count_nonzero(~was_basic[rows]) + np.count_nonzero(start[columns] == 0))

    def _guess_basis(self, coef: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The basic rows, the active columns, their coefficients, and the whole dual point."""
        program, point = self._state.program, self._state.point
        X, low, high, cost = program.X, program.low, program.high, program.cost
        dual, scored, score = np.clip(point.dual, low, high), point.scored_dual, point.score
        y, coef, move = program.perturbed / program.y_scale, coef / program.y_scale, self._move
        primal_weight = self._primal_weight or 10 * np.sqrt(np.count_nonzero(coef))
        first = residual = y - X @ coef
        for stage, (restarts, width, share) in enumerate(_STAGES):
            checkpoint()
            if stage:
                before, residual = residual, y - X @ coef
                move = float(np.abs(residual - before).mean())
            score = score + _combined(X, np.flatnonzero(dual != scored), dual - scored)
            scored, unsettled = dual.copy(), dual != np.where(residual > 0, high, low)
            rows = np.flatnonzero((high > low) & (unsettled | (np.abs(residual) < width * move)))
            columns = np.flatnonzero((coef != 0) | (np.abs(score) >= share * cost))
            by_row, by_column = (residual, low, high, dual), (coef, score, cost)
            end = pdhg(
                X, rows, columns, by_row, by_column, np.zeros(len(cost)), primal_weight, restarts
            )
            coef[columns], primal_weight = end.coef, end.primal_weight
            dual[rows] = end.dual
        self._move, self._primal_weight = float(np.abs(residual - first).mean()), primal_weight
        basic, active = _most_likely(end)
        columns = columns[active]
        # A column that joins at zero takes the sign of its score.
        values = np.where(coef[columns] == 0, 1e-30 * score[columns], coef[columns])
        return rows[basic], columns, program.y_scale * values, dual

    def _place(self, rows: Ints, columns: Ints, values: Floats, dual: Floats) -> bool:
        """Take the point for a vertex, unless its basis is singular.

        The true vertex of a basis with a few wrong rows can be far off. So the first round of
        pivots goes on as if the basic rows lay on this fit, and only its check corrects that.
        """
        program, basis, point = self._state.program, self._state.basis, self._state.point
        try:
            edges = np.linalg.inv(program.X[rows].take(columns, axis=1).T)
        except np.linalg.LinAlgError:
            return False
        k, coef = len(rows), np.zeros(len(program.cost))
        coef[columns] = values
        residual = program.perturbed - program.X @ coef
        if not (k and np.abs(edges).max() < _LONGEST_EDGE and np.isfinite(residual).all()):
            return False
        residual[rows] = 0.0
        basis.active[:k], basis.edge[:k], basis.tableau[:k, :k] = columns, rows, edges
        basis.coef[:k], basis.sign[:k] = values, np.where(values < 0, -1.0, 1.0)
        basis.is_working[:], basis.is_working[columns] = False, True
        point.perturbed_residual[:], point.side[:] = residual, np.where(residual < 0, -1.0, 1.0)
        point.dual[:] = np.where(residual < 0, program.low, program.high)
        point.side[rows], point.dual[rows] = 0.0, dual[rows]
        basis.counts[[ACTIVE, EDGES, NEAR, NEAR_TARGET, INTERRUPTED]] = k, k, 0, 0, 0
        return True


def _combined(X: Floats, rows: Ints, factors: Floats) -> Floats:
    """`factors @ X`, where only `rows` have factors."""
    return factors @ X if 4 * len(rows) > len(X) else factors[rows] @ X[rows]


def _most_likely(end: PdhgPoint) -> tuple[Ints, Ints]:
    """As many rows as columns, by their margins."""
    rows, columns = np.argsort(-end.row_margins), np.argsort(-end.column_margins)
    most = min(len(rows), len(columns))
    k = np.count_nonzero(end.row_margins[rows[:most]] + end.column_margins[columns[:most]] > 0)
    return np.sort(rows[:k]), np.sort(columns[:k])
