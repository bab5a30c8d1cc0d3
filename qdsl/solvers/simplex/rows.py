"""Residuals of all rows, and the band of near ones.

Rows outside the band keep their side while the kernel pivots, so they act as one linear term
(Portnoy and Koenker 1997). `refresh_sides` finds those for which that was wrong.
"""

from qdsl.arrays import Floats
from qdsl.solvers.compiled import inner
from qdsl.solvers.simplex.selection import select
from qdsl.solvers.simplex.state import (
    ACTIVE,
    EDGES,
    NEAR,
    NEAR_TARGET,
    Band,
    Basis,
    Point,
    Program,
    Ranking,
)

_ZERO_COEFFICIENT = 1e-11  # against the size of y and of the other coefficients
_SIDE_TOLERANCE = 1e-13


@inner
def _interpolate(basis: Basis, X: Floats, target: Floats, coef: Floats) -> None:
    """One round of refinement towards the coefficients that fit `target` on the basic rows."""
    k, correction = basis.counts[ACTIVE], basis.normal
    for a in range(k):
        correction[a] = 0.0
    for e in range(basis.counts[EDGES]):
        row = basis.edge[e]
        if row >= 0:
            miss, values, direction = target[row], X[row], basis.tableau[e]
            for a in range(k):
                miss -= values[basis.active[a]] * coef[a]
            for a in range(k):
                correction[a] += miss * direction[a]
    for a in range(k):
        coef[a] += correction[a]


@inner
def refresh_coefficients(program: Program, basis: Basis) -> float:
    """Remove drift, and take the shaking out of `exact`. Returns the size of the fit's terms."""
    k, coef, exact = basis.counts[ACTIVE], basis.coef, basis.exact
    _interpolate(basis, program.X, program.shaken, coef)
    size = program.y_scale
    for a in range(k):
        exact[a] = coef[a]
        size = max(size, abs(coef[a]))
    _interpolate(basis, program.X, program.y, exact)
    for a in range(k):
        if abs(exact[a]) < _ZERO_COEFFICIENT * size:
            exact[a] = 0.0
    return size


@inner
def refresh_residuals(program: Program, basis: Basis, point: Point, band: Band) -> None:
    X, k, active = program.X, basis.counts[ACTIVE], basis.active
    n, p = X.shape
    residual, shaken = point.residual, point.shaken_residual
    if basis.counts[NEAR] == n:
        for i in range(n):
            residual[i], shaken[i] = program.y[i], program.shaken[i]
        for a in range(k):
            values, exact, coef = band.values[a], basis.exact[a], basis.coef[a]
            for i in range(n):
                residual[i] -= exact * values[i]
                shaken[i] -= coef * values[i]
        return
    all_exact, all_coef = point.spread[0], point.spread[1]
    for a in range(k):
        all_exact[active[a]], all_coef[active[a]] = basis.exact[a], basis.coef[a]
    for i in range(n):
        values = X[i]
        exact = coef = 0.0
        if 8 * k > p:
            for j in range(p):
                exact += values[j] * all_exact[j]
                coef += values[j] * all_coef[j]
        else:
            for a in range(k):
                exact += values[active[a]] * basis.exact[a]
                coef += values[active[a]] * basis.coef[a]
        residual[i], shaken[i] = program.y[i] - exact, program.shaken[i] - coef
    for a in range(k):
        all_exact[active[a]] = all_coef[active[a]] = 0.0


@inner
def refresh_sides(program: Program, basis: Basis, point: Point, size: float) -> int:
    """Match sides and signs to the vertex. Returns the number of changes that matter."""
    side, shaken, tolerance = point.side, point.shaken_residual, _SIDE_TOLERANCE * size
    changed = 0
    for i in range(len(side)):
        if side[i] * shaken[i] < -tolerance:
            side[i] = -side[i]
            point.dual[i] = program.high[i] if side[i] > 0 else program.low[i]
            changed += program.high[i] > program.low[i]
    for a in range(basis.counts[ACTIVE]):
        if basis.sign[a] * basis.coef[a] < -tolerance:
            basis.sign[a] = -basis.sign[a]
            changed += program.cost[basis.active[a]] > 0
    return changed


@inner
def choose_near_rows(
    program: Program, basis: Basis, point: Point, band: Band, ranking: Ranking
) -> None:
    """Fill the band with the basic rows and about `NEAR_TARGET` more, or with all rows."""
    X, counts, shaken, reach = program.X, basis.counts, point.shaken_residual, program.reach
    n, k, target = len(X), counts[ACTIVE], counts[NEAR_TARGET]
    if 3 * (k + target) > 2 * n:
        count, stale = n, counts[NEAR] != n
        for i in range(n):
            band.row[i] = i
    else:
        stride = 1 + target // 128
        count, stale = n // stride, True
        for place in range(count):
            i = place * stride
            ranking.key[place], ranking.weight[place] = abs(shaken[i]) / reach[i], 1.0
        limit = ranking.key[select(ranking, count, (k + target) / stride)]
        count = 0
        for i in range(n):
            band.row[count] = i
            count += (abs(shaken[i]) <= limit * reach[i]) | (point.side[i] == 0)
    counts[NEAR] = count
    for slot in range(count):
        i = band.row[slot]
        band.slot[i], band.side[slot] = slot, point.side[i]
        band.residual[slot], band.width[slot] = shaken[i], program.high[i] - program.low[i]
    if stale:
        for first in range(0, count, 8):
            for a in range(k):
                values, column = band.values[a], basis.active[a]
                for slot in range(first, min(first + 8, count)):
                    values[slot] = X[band.row[slot], column]
