"""A primal and a dual point near the optimum, found by `pdhg` on the rows and columns in doubt."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.compiled import entry, view
from qdsl.solvers.simplex.columns import refresh_scores
from qdsl.solvers.simplex.pdhg import pdhg
from qdsl.solvers.simplex.rows import is_cached
from qdsl.solvers.simplex.state import ACTIVE, State

_SPARE = 48  # rows and columns that every selection adds


class Guess:
    """For a response of size 1. It keeps the kernel's scores at its own dual point.

    A margin is how far one more step would end inside a row's box, or beyond a column's threshold.
    So a positive one marks a basic row or an active column.
    """

    coef: Floats
    dual: Floats
    residual: Floats
    row_margins: Floats
    column_margins: Floats

    def __init__(self, state: State, primal_weight: float = 0.0) -> None:
        self._state, self.primal_weight = state, primal_weight
        self._top = np.zeros(len(state.program.cost))  # singular vector, which sets the step

    def restart(self, has_residuals: bool) -> None:
        """From the kernel's vertex. Between two levels, the kernel has its residuals."""
        program, basis, point = self._state.program, self._state.basis, self._state.point
        k = basis.counts[ACTIVE]
        self._step, self.primal_weight = 0.4 / k**0.5, self.primal_weight or 10 * k**0.5
        self.coef = np.zeros(len(program.cost))
        self.coef[basis.active[:k]] = basis.coef[:k] / program.y_scale
        last = np.where(point.side == 0, point.scored_dual, point.dual)
        self.dual = np.clip(last, program.low, program.high)
        self._look(point.perturbed_residual if has_residuals else self._residuals())

    def nearest(self, row_share: float, column_share: float) -> tuple[Ints, Ints]:
        """The rows and columns in the basis, and these shares more of those nearest to it."""
        program, used = self._state.program, self.coef != 0
        k = np.count_nonzero(used)
        unsettled = self.dual != np.where(self.residual > 0, program.high, program.low)
        return (
            _with_best(unsettled, self.row_margins, _SPARE + int(row_share * k)),
            _with_best(used, self.column_margins, _SPARE + int(column_share * k)),
        )

    def improve(self, rows: Ints, columns: Ints, restarts: int) -> float:
        """Returns how many other rows and columns it turns out to need, for each of `columns`."""
        program, score = self._state.program, self._state.point.score
        by_row = self.residual, program.low, program.high, self.dual
        by_column = self.coef, score, program.cost
        end = pdhg(
            program.X, rows, columns, by_row, by_column, self._top, self.primal_weight, restarts
        )
        self.coef[columns], self.dual[rows] = end.coef, end.dual
        self._step, self.primal_weight = end.step, end.primal_weight
        self._look(self._residuals())
        left_out = np.delete(self.row_margins, rows), np.delete(self.column_margins, columns)
        return sum(np.count_nonzero(margins > 0) for margins in left_out) / len(columns)

    def _residuals(self) -> Floats:
        used, residual = np.flatnonzero(self.coef), np.empty(len(self.dual))
        _subtract_fit(self._state, used, self._state.program.y_scale * self.coef[used], residual)
        return residual

    def _look(self, residual: Floats) -> None:
        """Bring all rows and columns up to the point."""
        state, program, step = self._state, self._state.program, self._step
        self.residual = residual / program.y_scale
        rescore(state._replace(point=state.point._replace(dual=self.dual)))
        free = self.dual + step * self.primal_weight * self.residual
        inside = np.minimum(free - program.low, program.high - free)
        self.row_margins = np.where(program.high > program.low, inside, -np.inf)
        free = self.primal_weight * self.coef + step * state.point.score
        self.column_margins = np.where(program.cost > 0, np.abs(free) - step * program.cost, np.inf)


def _with_best(chosen: Bools, margins: Floats, count: int) -> Ints:
    """Those that are `chosen`, and the `count` others of largest margin."""
    margins = np.where(chosen, np.inf, margins)
    count = int(min(count + chosen.sum(), (margins > -np.inf).sum()))
    return np.sort(np.argpartition(-margins, count - 1)[:count])


@entry
def rescore(state: State) -> None:
    own = view(state)
    refresh_scores(own.program.X, own.point, own.ranking)


@entry
def _subtract_fit(state: State, columns: Ints, values: Floats, residual: Floats) -> None:
    """The residuals of the perturbed response."""
    own = view(state)
    X, y, band = own.program.X, own.program.perturbed, own.band
    if not is_cached(own.basis, band, X, columns, len(columns)):
        for i in range(len(y)):
            row, fit = X[i], 0.0
            for a in range(len(columns)):
                fit += row[columns[a]] * values[a]
            residual[i] = y[i] - fit
        return
    for i in range(len(y)):
        residual[i] = y[i]
    for a in range(len(columns)):
        column, value = band.cache[band.cache_of[columns[a]]], values[a]
        for i in range(len(y)):
            residual[i] -= value * column[i]
