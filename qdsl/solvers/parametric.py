"""The whole coefficient process of a plain response, by parametric pivoting in tau.

At a fixed vertex the dual point is linear in tau. The vertex stays optimal until a basic row's
dual leaves its box or a column's score reaches its cost; a pivot just past there gives the next.

The breakpoints grow with the rows, so each must not cost a pass over them all. For a stretch of tau
the rows far above the fit act as one, and so do those far below (Portnoy and Koenker 1997).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from qdsl.arrays import Floats
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.simplex import SimplexSolver

_PAST = 1e-9  # pieces of the process that are shorter than this may be stepped over
_FEWEST_NEAR = 600
_MOST_REPEATS = 20


def trace(
    sample: Sample, cost: Floats, lower: float, upper: float
) -> Iterator[tuple[float, Solution]]:
    """Each breakpoint from `lower` on, with the solution that holds from there to the next."""
    (n, p), tau = sample.X.shape, lower
    near = max(_FEWEST_NEAR, 30 * p)
    if 4 * near < n:
        solver, metric = SimplexSolver(sample), _Metric(sample.X)
    while 4 * near < n:
        centre = solver.solve(np.array([tau + _PAST]), Costs.of(cost, 1)).dense(p)[0]
        merged, radius = _merge_far_rows(sample, centre, metric.reach, near)
        start, count = tau, 0
        for tau, piece in _pieces(merged, cost, start, upper):
            if metric.length(piece.dense(p)[0] - centre) >= radius:
                break
            yield tau, piece
            count += 1
        else:
            return
        if count < 100 + n // 500:  # too short a stretch to pay for its pass over the rows
            near += near // 2
    yield from _pieces(sample, cost, tau, upper)


class _Metric:
    """A move of the coefficients changes a row's fit by at most its length times `reach`."""

    def __init__(self, X: Floats) -> None:
        sizes, axes = np.linalg.eigh(X.T @ X / len(X))
        sizes = np.sqrt(np.maximum(sizes, 1e-12))
        self._root = axes * sizes
        self.reach = np.linalg.norm(X @ (axes / sizes), axis=1) + 1e-12

    def length(self, move: Floats) -> float:
        turned = move @ self._root
        return float(turned @ turned) ** 0.5


def _merge_far_rows(
    sample: Sample, centre: Floats, reach: Floats, near: int
) -> tuple[Sample, float]:
    """A sample whose loss is nowhere higher, and how far from `centre` it stays equal."""
    residuals = sample.y - sample.X @ centre
    distances = np.abs(residuals) / reach
    radius = float(np.partition(distances, near)[near])
    kept = distances <= radius
    sides = np.array([residuals > 0, residuals < 0]) * ~kept * sample.weights
    sides = sides[sides.any(axis=1)]
    totals = sides.sum(axis=1)
    weights = np.append(sample.weights[kept], totals)
    X = np.vstack([sample.X[kept], sides @ sample.X / totals[:, None]])
    y = np.append(sample.y[kept], sides @ sample.y / totals)
    return Sample(X, y, weights / weights.mean()), radius


def _pieces(
    sample: Sample, cost: Floats, lower: float, upper: float
) -> Iterator[tuple[float, Solution]]:
    solver, costs = SimplexSolver(sample), Costs.of(cost, 1)
    totals = sample.weights @ sample.X

    def at(tau: float) -> Solution:
        return solver.solve(np.array([tau]), costs)

    tau, last, repeats = lower, None, 0
    while tau < upper - _PAST:
        inside = tau + _PAST
        piece = at(inside)
        repeats = repeats + 1 if last is not None and same(piece, last) else 0
        if repeats == 0:
            yield tau, piece
        if repeats < _MOST_REPEATS:
            tau, last = inside + _room(sample, solver, cost, totals, inside), piece
            continue
        # Tied rows take a pivot each. A point is optimal on one interval, so bisect for its end.
        tau, beyond, repeats = inside, upper, 1
        while beyond - tau > 1 / len(sample.y):
            middle = (tau + beyond) / 2
            tau, beyond = (middle, beyond) if same(at(middle), piece) else (tau, middle)
        at(tau)
        tau += _room(sample, solver, cost, totals, tau)


def same(one: Solution, other: Solution) -> bool:
    """Ties make vertices that differ only in which of the tied rows is basic."""
    if one.columns.tobytes() != other.columns.tobytes():
        return False
    values, change = one.values[0], one.values[0] - other.values[0]
    return bool(change @ change <= 1e-20 * (values @ values))


def _room(sample: Sample, solver: SimplexSolver, cost: Floats, totals: Floats, tau: float) -> float:
    """How far tau can rise before the solver's vertex stops being optimal."""
    basic, active, dual, score = solver.vertex()
    n, X = len(sample.y), sample.X[basic]
    # Every box rises with its weight; the basic duals lag so as to hold the active scores still.
    rates = lag = lapack.dgesv(X.T[active], totals[active])[2] if len(basic) else np.zeros(0)
    slack = dual[basic] - sample.weights[basic] * (tau - (lag > 0))
    if len(active) < len(cost):
        drift = totals - lag @ X
        drift[active] = 0.0
        rates = np.concatenate([lag, drift])
        slack = np.concatenate([slack, np.copysign(n * cost, drift) - score])
    moving = np.abs(rates) > 1e-9 * n
    return max(min((slack[moving] / rates[moving]).tolist(), default=np.inf), 0.0)
