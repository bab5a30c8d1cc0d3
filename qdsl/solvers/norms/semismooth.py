"""A semismooth Newton method for one level, from the solution of a neighbouring program.

A group's slopes are its scores v times a scale s. At the optimum,

    a row is on the fit, or its dual value is at the bound on the side of its residual;
    a group has |v| (1 - q s) = c, or s = 0.

Each step guesses which holds for every row and group, and solves the linearised equations of the
rows on the fit and the groups that are present. That is far cheaper than an interior point's step,
and its zeros are exact. It may fail to converge, most often on tall data, and then says so.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from qdsl.arrays import Bools, Floats, Ints
from qdsl.runtime.state import checkpoint
from qdsl.solvers.norms.kernel import ERROR, TOLERANCE, Equations, Iterate, Level, advance

_MOST_STEPS = 50


class SemismoothNewton:
    """Bound to the columns `XT`, in groups that begin at `starts`."""

    def __init__(self, XT: Floats, starts: Ints) -> None:
        self._XT, self._ends = XT, np.append(starts, len(XT))
        self._widths, self._room = np.diff(self._ends), np.empty((2, 0))

    def minimise(
        self, level: tuple[Floats, ...], working: Bools, slopes: Floats, dual: Floats
    ) -> tuple[Floats, Floats] | None:
        """The optimal slopes and dual point near those given.

        `level` holds y, of a size near 1, `low`, `high`, and each group's cost and curvature.
        """
        (p, n), width = self._XT.shape, int(self._widths @ working)
        if self._room.shape[1] < width * n:
            self._room = np.empty((2, min(2 * width, p) * n))
        program = Level(self._XT, self._ends, working.nonzero()[0], *level)
        slopes = slopes * np.repeat(working, self._widths)
        by_row, by_group, by_column = (
            np.zeros((4, n)),
            np.zeros((4, len(working))),
            np.zeros((2, p)),
        )
        point = Iterate._make([slopes, dual.copy(), *by_row, *by_group, *by_column, np.zeros(3)])
        sides = np.zeros(n), *np.zeros((2, width))
        system = Equations._make([np.zeros(n, np.int64), *self._room, *sides])
        for step in range(_MOST_STEPS):
            checkpoint()
            rows, columns, borders, ridge = advance(program, point, system, step == 0)
            if point.numbers[ERROR] < TOLERANCE:
                return point.slopes, point.dual
            if not (ridge > 0 and _solve(system, rows, columns, borders, ridge)):
                break
        return None


def _solve(system: Equations, rows: int, columns: int, borders: int, ridge: float) -> bool:
    """Overwrites f and g with u and x. False if rounding has made the equations singular."""
    f, g, diagonal = system.f[:rows], system.g[:borders], system.diagonal[:borders]
    if not rows:
        g /= -diagonal
        return True
    Z = system.Z[: columns * rows].reshape(columns, rows)
    normal = Z.T @ Z
    normal.flat[:: rows + 1] += ridge
    factor, failed = lapack.dpotrf(normal.T, lower=True, clean=False, overwrite_a=True)
    half = blas.dtrsv(factor, f, lower=True)
    if borders and not failed:
        B = system.B[: borders * rows].reshape(borders, rows)
        border = blas.dtrsm(1.0, factor, B.T, lower=True, overwrite_b=True)
        schur = border.T @ border
        schur.flat[:: borders + 1] += diagonal
        _, g[:], failed = lapack.dposv(schur.T, half @ border - g, lower=True, overwrite_a=True)
        half -= border @ g
    f[:] = blas.dtrsv(factor, half, lower=True, trans=True)
    return not failed
