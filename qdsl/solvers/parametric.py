"""The whole coefficient process of a plain response, by parametric pivoting in tau.

At a fixed vertex the dual point is linear in tau. The vertex stays optimal until a basic row's
dual leaves its box or a column's score reaches its cost; a pivot just past there gives the next.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.simplex import SimplexSolver

_PAST = 1e-9  # pieces of the process that are shorter than this may be stepped over


def trace(
    sample: Sample, cost: Floats, lower: float, upper: float
) -> Iterator[tuple[float, Solution]]:
    """Each breakpoint from `lower` on, with the solution that holds from there to the next."""
    solver, costs = SimplexSolver(sample), Costs.of(cost, 1)
    totals = sample.weights @ sample.X
    tau = lower
    while tau < upper - _PAST:
        inside = tau + _PAST
        yield tau, solver.solve(np.array([inside]), costs)
        tau = inside + _room(sample, solver, cost, totals, inside)


def _room(sample: Sample, solver: SimplexSolver, cost: Floats, totals: Floats, tau: float) -> float:
    """How far tau can rise before the solver's vertex stops being optimal."""
    basic, active, dual, score = solver.vertex()
    X, weights = sample.X[basic], sample.weights[basic]
    # Every box rises with its weight; the basic duals lag so as to hold the active scores still.
    lag = np.linalg.solve(X[:, active].T, totals[active])
    drift = totals - lag @ X
    drift[active] = 0.0
    bound = len(sample.y) * cost
    rates = np.concatenate([lag, drift])
    slack = np.concatenate(
        [
            dual[basic] - weights * np.where(lag > 0, tau - 1, tau),
            np.where(drift > 0, bound, -bound) - score,
        ]
    )
    moving = np.abs(rates) > 1e-9 * len(sample.y)
    return max(float((slack[moving] / rates[moving]).min(initial=np.inf)), 0.0)
