"""The edge to follow: one that falls, or else a flat one that the tie rule prefers."""

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.compiled import inner
from qdsl.solvers.simplex.state import ACTIVE, AIM, EDGES, FLAT, Basis, Program

_NO_MOVE = 1e-9  # against the length of the edge


@inner
def _falls(program: Program, basis: Basis, dual: Floats, edge: int) -> tuple[float, float]:
    """The rates at which the objective falls along `edge`, forward and backward."""
    owner, price = basis.edge[edge], basis.price[edge]
    if owner >= 0:
        value = dual[owner] - price
        return program.low[owner] - value, value - program.high[owner]
    return price - program.cost[~owner], -price - program.cost[~owner]


@inner
def choose_edge(program: Program, basis: Basis, dual: Floats) -> tuple[int, float, float]:
    """The edge that falls fastest per unit length, its heading, and its rate of fall.

    If none falls, a flat edge towards the aim, with a rate of zero; if there is none, edge -1.
    """
    best, best_heading, best_violation, steepest = -1, 0.0, 0.0, 0.0
    tolerance, flat = program.tolerance, False
    for e in range(basis.counts[EDGES]):
        forward, backward = _falls(program, basis, dual, e)
        violation = max(forward, backward)
        flat |= violation >= -tolerance
        excess = max(violation - tolerance, 0.0)
        # The margin gives a tie to the first edge, whatever the rounding.
        if excess * excess > steepest * basis.norm[e]:
            steepest = (1 + 1e-9) * excess * excess / basis.norm[e]
            best, best_violation = e, violation
            best_heading = 1.0 if forward > backward else -1.0
    basis.counts[FLAT] = flat
    if best < 0 and flat and basis.counts[AIM] != 0:
        for e in range(basis.counts[EDGES]):
            forward, backward = _falls(program, basis, dual, e)
            for heading, fall in ((1.0, forward), (-1.0, backward)):
                if (
                    fall >= -tolerance
                    and basis.counts[AIM] * _trend(program, basis, e, heading) > 0
                ):
                    return e, heading, 0.0
    return best, best_heading, best_violation


@inner
def _trend(program: Program, basis: Basis, edge: int, heading: float) -> float:
    """The change along `edge` of the first coefficient to move, in the order of `solvers.ties`."""
    p, smallest = len(program.cost), _NO_MOVE * np.sqrt(basis.norm[edge])
    leading, trend = -1, 0.0
    for a in range(basis.counts[ACTIVE] + (basis.edge[edge] < 0)):
        column, change, sign = ~basis.edge[edge], heading, heading
        if a < basis.counts[ACTIVE]:
            column, change, sign = basis.active[a], heading * basis.tableau[edge, a], basis.sign[a]
        rank = column if column > 0 else p
        if rank > leading and abs(change) > smallest:
            leading = rank
            trend = sign * change if program.cost[column] > program.tolerance else change
    return trend
