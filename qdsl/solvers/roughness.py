"""Programs with a quadratic penalty on each coefficient and with linear constraints.

    minimise   sum_i max(high_i r_i, low_i r_i) + sum_j weight_j (b_j - centre_j)^2 / 2
    with       r = y - X b   and   constraints @ b >= 0

An infinite weight holds a coefficient at its centre. Of tall data only the rows near the fit are
solved, and every other row's side is checked (Portnoy and Koenker 1997).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array

from qdsl.arrays import Bools, Floats
from qdsl.solvers.interior import Dense, InteriorPoint, InteriorProgram, cholesky, minimise
from qdsl.solvers.interior.chain import LevelChain
from qdsl.solvers.interior.dense import lower_factor, weighted_gram
from qdsl.solvers.program import GAP_TOLERANCE

_BAND = 2.0  # times sqrt(n p): the rows that are solved
_APPROACHES = 2
_FIRST_BINS = 100  # of the fitted values, for each value of a tied response
_BLOCK = 4096  # rows


@dataclass(frozen=True)
class RoughnessProgram:
    """One program. The arrays have a leading axis of levels where those are solved together."""

    y: Floats
    low: Floats
    high: Floats
    centre: Floats
    penalty_weights: Floats


@dataclass(frozen=True)
class RoughnessOptimum:
    values: Floats
    residuals: Floats
    dual: Floats
    gap: float  # relative; infinite if the program is unbounded


class RoughnessSolver:
    """`scales` are the rows' rough spreads, which only decide the rows that are tried first."""

    def __init__(self, X: Floats, constraints: Floats, scales: Floats) -> None:
        self._X, self._constraints, self._scales = X, constraints, scales

    def solve(self, program: RoughnessProgram, start: Floats) -> RoughnessOptimum:
        X, widths = self._X, program.high - program.low
        size = int(_BAND * np.sqrt(len(X) * np.isfinite(program.penalty_weights).sum()))
        if 3 * size < np.count_nonzero(widths):
            residuals = self._approach(program, start, size)
            if optimum := self._solve_tied(program, residuals, size):
                return optimum
            while 3 * size < len(X):
                if optimum := self._solve_near(program, residuals, size):
                    return optimum
                size *= 3
        rows = widths > 0
        outside = np.where(rows, 0.0, program.low)
        point, values = self._minimise(X[rows], _rows_of(program, rows), -outside @ X)
        outside[rows] = point.dual[: rows.sum()]
        return self._optimum(program, values, outside, point)

    def solve_together(
        self, programs: RoughnessProgram, shared: Bools, noncrossing: bool, start: Floats
    ) -> tuple[Floats, float]:
        """The coefficients, (K, p), and the gap. `shared` columns have one centre.

        Only the rows that cross or nearly do, under `start` or any later answer, are constrained.
        """
        values, watched = start, np.zeros(len(self._X), bool)
        while True:
            if noncrossing:
                room = self._least_rise(programs, values)
                count = min(2 * int(np.sum(room < 0)) + 2 * len(shared), len(room) - 1)
                watched |= room <= np.partition(room, count)[count]
            values, gap = self._solve_chain(programs, shared, watched)
            if not (noncrossing and self.crosses(programs, values, ~watched)):
                return values, gap

    def crosses(
        self, programs: RoughnessProgram, values: Floats, rows: Bools | slice = slice(None)
    ) -> bool:
        return bool((self._least_rise(programs, values)[rows] < 0).any())

    def _least_rise(self, programs: RoughnessProgram, values: Floats) -> Floats:
        """Of each row's quantiles from one level to the next. Levels differ in y by an offset."""
        rises = np.diff(values, axis=0) @ self._X.T - np.diff(programs.y, axis=0)
        return rises.min(axis=0) / self._scales

    def _solve_chain(
        self, programs: RoughnessProgram, shared: Bools, watched: Bools
    ) -> tuple[Floats, float]:
        X, n = self._X, len(self._X)
        used = np.isfinite(programs.penalty_weights)
        penalty_weights = np.where(used, programs.penalty_weights, 0.0)
        used[:, shared] = used[:, shared].any(axis=0)
        constraints = self._constraints[self._constraints[:, used.any(axis=0)].any(axis=1)]
        rows = np.vstack([X, constraints]) if len(constraints) else X
        chain = LevelChain(rows, used, shared, X[watched], penalty_weights)
        y, low, high = chain.zeros(), chain.zeros(), chain.zeros() + np.inf
        own, _, steps = chain.split(y)
        own[:, :n] = programs.y - programs.centre @ X.T
        # A constraint on coefficients that cannot move at this level holds already.
        own[:, n:] = np.where(used @ (constraints != 0).T, -programs.centre @ constraints.T, -1.0)
        steps[:] = np.diff(own[:, :n][:, watched], axis=0)
        chain.split(low)[0][:, :n], chain.split(high)[0][:, :n] = programs.low, programs.high
        point = minimise(
            InteriorProgram(chain, y, low, high, chain.curve if penalty_weights.any() else None)
        )
        return programs.centre + chain.coefficients(point.values), point.gap

    @cached_property
    def _reach(self) -> Floats:
        """How far the fit may move at each row: its scale times the root of its leverage."""
        X = self._X
        inverse = _whitener(weighted_gram(X, np.ones(len(X))))
        blocks = (X[first : first + _BLOCK] @ inverse for first in range(0, len(X), _BLOCK))
        leverages = np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])
        return self._scales * np.sqrt(leverages + 1 / len(X))

    def _approach(self, program: RoughnessProgram, values: Floats, size: int) -> Floats:
        """The residuals after Newton's steps, with the curvature that the nearest rows show."""
        X, widths, used = self._X, program.high - program.low, np.isfinite(program.penalty_weights)
        values, penalty_weights = (
            np.where(used, values, program.centre),
            program.penalty_weights[used],
        )
        residuals = program.y - X @ values
        for _ in range(_APPROACHES):
            rows, limit = self._nearest(residuals, widths, 2 * size)
            if limit == 0:
                break
            densities = widths[rows] / (2 * limit * self._reach[rows])
            curvature = weighted_gram(X[rows][:, used], densities) + np.diag(penalty_weights)
            score = np.where(residuals > 0, program.high, program.low) @ X
            values[used] += cholesky(curvature)(
                score[used] - penalty_weights * (values - program.centre)[used]
            )
            residuals = program.y - X @ values
        return residuals

    def _nearest(self, residuals: Floats, widths: Floats, size: int) -> tuple[Bools, float]:
        distances = np.where(widths > 0, np.abs(residuals) / self._reach, np.inf)
        limit = float(np.partition(distances, size)[size])
        return (distances <= limit) & (widths > 0), limit

    def _solve_near(
        self, program: RoughnessProgram, residuals: Floats, size: int
    ) -> RoughnessOptimum | None:
        """None if the rows beyond the nearest `size` do not stay on their sides."""
        X, widths = self._X, program.high - program.low
        near, _ = self._nearest(residuals, widths, size)
        share, shifts, linear = self._straddling(program)
        for _ in range(5):
            sides = np.array([residuals < 0, residuals >= 0]) * (widths * ~near)
            totals = sides.sum(axis=1)
            means = sides[totals > 0] / totals[totals > 0, None]
            sizes = np.append(widths[near], totals[totals > 0])
            y = np.append(program.y[near], means @ program.y)
            reduced = replace(program, y=y, low=(share - 1) * sizes, high=share * sizes)
            point, values = self._minimise(np.vstack([X[near], means @ X]), reduced, linear)
            dual = np.where(residuals < 0, program.low, program.high)
            dual[near] = point.dual[: near.sum()] + shifts[near]
            optimum = self._optimum(program, values, dual, point)
            astray = ~near & (widths > 0) & (optimum.residuals * np.where(residuals < 0, -1, 1) < 0)
            if point.unbounded or astray.sum() > size:
                return None
            if not astray.any():
                return optimum if optimum.gap <= GAP_TOLERANCE else None
            near = near | astray
        return None

    def _solve_tied(
        self, program: RoughnessProgram, residuals: Floats, size: int
    ) -> RoughnessOptimum | None:
        """Where y has few values, a fit that runs along one of them has too many rows near it.

        So alike rows are averaged, and a cluster that the fit cuts is split, until that costs
        nothing (Park and Klabjan 2016). None if y is not so tied, or the clusters grow too many.
        """
        X, y, widths = self._X, program.y, program.high - program.low
        if 10 * len(np.unique(y[:: 1 + len(y) // 2000])) > min(len(y), 2000):
            return None
        share, shifts, linear = self._straddling(program)
        fitted = y - residuals
        edges = np.quantile(fitted[:: 1 + len(y) // 5000], np.linspace(0, 1, _FIRST_BINS))
        clusters = np.unique(y, return_inverse=True)[1] * (_FIRST_BINS + 1)
        clusters += edges.searchsorted(fitted)
        while True:
            used = np.bincount(clusters, widths) > 0
            clusters = np.maximum(np.cumsum(used) - 1, 0)[clusters]
            sizes = np.asarray(np.bincount(clusters, widths), np.float64)
            if len(sizes) > 2 * size:
                return None
            entries = widths / sizes[clusters], clusters, np.arange(len(y) + 1)
            means = csc_array(entries, (len(sizes), len(y)))
            reduced = replace(program, y=means @ y, low=(share - 1) * sizes, high=share * sizes)
            point, values = self._minimise(means @ X, reduced, linear)
            if point.unbounded:
                return None
            dual = point.dual[clusters] * entries[0] + shifts
            optimum = self._optimum(program, values, dual, point)
            residuals = optimum.residuals
            losses = np.maximum(program.high * residuals, program.low * residuals)
            parts = (np.bincount(clusters, widths * np.maximum(s * residuals, 0)) for s in (1, -1))
            lost = np.minimum(*parts) / max(float(np.abs(losses).sum()), 1e-4 * widths @ np.abs(y))
            if lost.sum() <= GAP_TOLERANCE / 2:
                gap = optimum.gap + float(lost.sum())
                return replace(optimum, gap=gap) if gap <= GAP_TOLERANCE else None
            is_cut = lost > GAP_TOLERANCE / (2 * len(lost))
            clusters = 2 * clusters + (is_cut[clusters] & (residuals > 0))

    def _straddling(self, program: RoughnessProgram) -> tuple[float, Floats, Floats]:
        """Each box is a shift of one that straddles zero, so that rows can be summed.

        Gives the share of that box above zero, the shifts, and the linear term that they make.
        """
        widths = program.high - program.low
        share = float(np.clip(program.high.sum() / widths.sum(), 0.01, 0.99))
        shifts = program.high - share * widths
        moves = np.abs(shifts).max() > 1e-12
        return share, shifts, -shifts @ self._X if moves else np.zeros(self._X.shape[1])

    def _minimise(
        self, X: Floats, program: RoughnessProgram, linear: Floats
    ) -> tuple[InteriorPoint, Floats]:
        """Solves for the way from the centre, in a basis that is orthogonal with the penalty."""
        used = np.isfinite(program.penalty_weights)
        constraints = self._constraints[self._constraints[:, used].any(axis=1)]
        y = np.append(program.y - X @ program.centre, -constraints @ program.centre)
        low = np.append(program.low, np.zeros(len(constraints)))
        high = np.append(program.high, np.full(len(constraints), np.inf))
        X, penalty_weights = X[:, used], program.penalty_weights[used]
        unit = float(np.median(np.abs(y[: len(X)]))) or 1.0
        basis = _whitener(X.T @ X + np.diag(penalty_weights * unit)) * np.sqrt(len(X))
        Q = basis.T @ (basis * penalty_weights[:, None]) if penalty_weights.any() else None
        A = np.vstack([X, constraints[:, used]]) @ basis
        sizes = np.linalg.norm(A[len(X) :], axis=1)
        A[len(X) :] /= sizes[:, None]
        y[len(X) :] /= sizes
        slope = linear[used] @ basis if linear.any() else None
        point = minimise(
            InteriorProgram(Dense(A, Q), y, low, high, None if Q is None else Q.dot, slope)
        )
        values = program.centre.copy()
        values[used] += basis @ point.values
        return point, values

    def _optimum(
        self, program: RoughnessProgram, values: Floats, dual: Floats, point: InteriorPoint
    ) -> RoughnessOptimum:
        """The point's gap is relative to an objective that lacks the summed rows' constants."""
        residuals = program.y - self._X @ values
        loss = abs(float(np.maximum(program.high * residuals, program.low * residuals).sum()))
        gap = (
            point.gap * max(abs(point.objective) / loss, 1.0)
            if loss > 1e-4 * abs(point.objective)
            else point.gap
        )
        return RoughnessOptimum(values, residuals, dual, np.inf if point.unbounded else gap)


def _rows_of(program: RoughnessProgram, rows: Bools) -> RoughnessProgram:
    return replace(program, y=program.y[rows], low=program.low[rows], high=program.high[rows])


def _whitener(gram: Floats) -> Floats:
    """An invertible T for which `T' gram T` is about the identity."""
    sizes = gram.diagonal()
    factor = lower_factor(gram + np.diag(1e-13 * sizes), sizes)
    return np.tril(lapack.dtrtri(factor, lower=True)[0]).T
