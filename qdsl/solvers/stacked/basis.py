"""The working variables and their edges, between one band and the next."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack, lu

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.stacked.kernel.edges import BUDGET, CONJUGATE, SUPERBASIC
from qdsl.solvers.stacked.objective import StackedProgram

_LONGEST_EDGE = 1e5


class StackedBasis:
    """`owner` names rows of the whole stack. A variable that is not working is zero."""

    def __init__(self, program: StackedProgram, working: Ints) -> None:
        """No row is basic."""
        self._program, self._stack, self.working = program, program.stack, working
        self.tableau, self.owner = np.eye(len(working)), np.full(len(working), SUPERBASIC)
        if program.curvature is not None and program.l2_weight > 0:
            curved = program.curvature[working] > 0
            self.tableau[curved, curved] = program.curvature[working[curved]] ** -0.5
            self.owner[curved] = CONJUGATE

    @property
    def basic(self) -> Ints:
        return self.owner[self.owner >= 0]

    @property
    def zeros(self) -> Ints:
        """The working variables that are held at zero."""
        return self.owner[self.owner >= self._stack.first_unit] - self._stack.first_unit

    def crash(self, rows: Ints, barrier_weights: Floats) -> None:
        """A crash basis from these rows of blocks, heaviest first, if they are independent."""
        count = len(self.working)
        if not 0 < count <= len(rows):
            return
        matrix = self._stack.entries(rows, self.working)
        # Elimination takes the largest entry left, and so the heaviest independent row.
        chosen = np.argsort(lu(matrix * barrier_weights[:, None], p_indices=True)[0])[:count]
        factor, order, singular = lapack.dgetrf(matrix[chosen])
        if singular:
            return
        tableau = np.ascontiguousarray(lapack.dgetri(factor, order, lwork=64 * count)[0].T)
        if np.abs(tableau).max() < _LONGEST_EDGE:
            self.tableau, self.owner = tableau, rows[chosen]

    def add_budget_row(self, coefficients: Floats) -> None:
        """Make the equality with these coefficients basic, by pivoting on its slack."""
        self.tableau[:-1, -1] = -coefficients[:-1]
        self.owner[-1] = BUDGET

    def release_slack(self) -> None:
        """Let the slack be positive, if its row is basic."""
        edge = self.owner == self._stack.first_unit - 1
        self.tableau[edge] -= self.tableau[self.owner == BUDGET]
        self.owner[edge] = SUPERBASIC

    def correction(self, residuals: Floats, budget_residual: float) -> Floats:
        """The move of the working variables that fits the basic rows and meets the budget."""
        misses = np.where(self.owner >= 0, residuals[self.owner], 0.0)
        if budget_residual:
            misses[self.owner == BUDGET] = budget_residual
        return misses @ self.tableau

    def exchange(self, leaving: Bools, entering: Ints) -> None:
        """Drop variables that are held at zero, flagged among all, and add others at zero."""
        stack, owner = self._stack, self.owner
        stays = ~leaving[self.working]
        if stays.all() and len(entering) == 0:
            return
        edges = (owner < stack.first_unit) | ~leaving[np.maximum(owner - stack.first_unit, 0)]
        working = np.sort(np.concatenate((self.working[stays], entering)))
        source = np.minimum(np.searchsorted(self.working, working), len(self.working) - 1)
        places, count = np.searchsorted(working, entering), int(edges.sum())
        tableau, owner = np.zeros((len(working), len(working))), owner[edges]
        if count:
            self.tableau[edges].take(source, axis=1, out=tableau[:count], mode="clip")
            tableau[:count, places] = 0.0
            observed = np.flatnonzero((owner >= 0) & (owner < stack.first_link))
            tableau[count:] = -stack.entries(owner[observed], entering).T @ tableau[observed]
        tableau[count + np.arange(len(entering)), places] = 1.0
        self.working, self.tableau = working, tableau
        self.owner = np.concatenate((owner, stack.first_unit + entering))
