"""The pivot loop: price, direction, long step, update."""

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.compiled import inner
from qdsl.solvers.simplex.pricing import choose_edge
from qdsl.solvers.simplex.rows import band_stride, fill_band, narrow_band
from qdsl.solvers.simplex.selection import select
from qdsl.solvers.simplex.state import (
    ACTIVE,
    AIM,
    DENSE,
    EDGES,
    FAILED,
    LEFT_BAND,
    NEAR,
    OPTIMAL,
    PATIENCE,
    PAUSED,
    PIVOTS,
    TIE_PIVOTS,
    TIED,
    UNBOUNDED,
    UNFILLED,
    WORK,
    Basis,
    Point,
    Program,
    Ranking,
    RowBand,
)
from qdsl.solvers.simplex.tableau import activate, deactivate, exchange, price_edges, update_descent

_SMALLEST_PIVOT = 1e-11  # against the length of the edge
_FLAT_SLOPE = 1e-7  # a ray that falls more slowly than this is flat, not unbounded
_WIDE_BAND = 300  # rows; a band beyond this is worth narrowing on the way
_MARGIN = 5.0
_CLEAR_STEP = 1e-5  # against the size of y: far more than the perturbation can open up


@inner
def pivot_to_optimum(
    program: Program, basis: Basis, point: Point, band: RowBand, ranking: Ranking, may_narrow: bool
) -> int:
    """Solve on the working columns and near rows, or stop where the fit leaves the band."""
    X, counts = program.X, basis.counts
    near = counts[NEAR]
    update_descent(basis, program.cost, point.working_score)
    price_edges(basis, point.working_score)
    # Residuals that start spread evenly over the band double in size as the fit reaches its rim.
    rim = np.inf if near == len(X) else 2.0 * _advance(band, near, 0.0)[0]
    travel, pivots = 0.0, 0
    while True:
        edge, heading, violation = choose_edge(program, basis, point.dual)
        # A band of all rows also serves for their residuals.
        if counts[UNFILLED] and (edge >= 0 or near == len(X)):
            fill_band(basis, band, X)
        if edge < 0:
            return OPTIMAL
        _follow(basis, band, X, edge, heading)
        stop = _ratio_test(program, basis, band, ranking, edge, heading, violation)
        if violation == 0:
            counts[TIE_PIVOTS] += 1
            # The tie has no end that way, or rounding blurs it: any optimum must do.
            if (stop < 0 and near == len(X)) or counts[TIE_PIVOTS] > 200 + 20 * counts[ACTIVE]:
                counts[AIM] = 0
                continue
        if stop < 0:
            return UNBOUNDED if near == len(X) else LEFT_BAND
        step, blocker = ranking.key[stop], ranking.item[stop]
        if violation == 0 and counts[AIM] > 0 and _is_clear(program, basis, band, blocker):
            return TIED
        _release(program, basis, point, band, edge, heading)
        for a in range(counts[ACTIVE]):
            basis.coef[a] += heading * step * basis.tableau[edge, a]
        spread, moved = _advance(band, near, step)
        travel, pivots = travel + moved, pivots + 1
        for passed in range(stop):
            item = ranking.item[passed]
            if item >= 0:
                _set_side(program, basis, point, band, item, -band.side[item])
            else:
                basis.sign[~item] = -basis.sign[~item]
        _block(program, basis, point, band, edge, blocker)
        counts[PIVOTS] += 1
        counts[WORK] += (counts[ACTIVE] + 16) * (near + 2 * counts[EDGES]) + 4000
        if counts[PIVOTS] > 5000 + 500 * counts[ACTIVE]:
            return FAILED
        if spread > rim:
            return LEFT_BAND
        if may_narrow and near > _WIDE_BAND and pivots > max(counts[ACTIVE], 8):
            # Steps shrink geometrically, so the last few bound how far the fit has yet to go.
            half_width, needed = 2 * spread, _MARGIN * np.sqrt(travel)
            if needed < half_width / 2:
                limit = max(needed, half_width / 4) / np.sqrt(X.shape[1])
                narrow_band(basis, band, ranking, program.row_norms, limit)
                near = counts[NEAR]
                rim = 2.0 * _advance(band, near, 0.0)[0]
            travel, pivots = 0.0, 0
        # Only after a pivot, so that every call makes progress.
        if counts[WORK] >= 0 or (counts[PIVOTS] % PATIENCE == 0 and counts[ACTIVE] >= DENSE):
            return PAUSED


@inner
def _is_clear(program: Program, basis: Basis, band: RowBand, blocker: int) -> bool:
    """Whether the first kink along the edge is a real distance away."""
    if blocker < 0:
        return abs(basis.coef[~blocker]) > _CLEAR_STEP * program.y_scale
    size = program.y_scale + abs(program.y[band.row[blocker]])
    return abs(band.residual[blocker]) > _CLEAR_STEP * size


@inner
def _follow(basis: Basis, band: RowBand, X: Floats, edge: int, heading: float) -> None:
    """The change of the near rows' fit per unit step along `edge`."""
    k, near = basis.counts[ACTIVE], basis.counts[NEAR]
    direction, change, values = basis.tableau[edge], band.change, band.values
    stride = band_stride(near)
    if basis.edge[edge] < 0:
        entering, column = values[k * stride :], ~basis.edge[edge]
        for slot in range(near):
            entering[slot] = X[band.row[slot], column]
            change[slot] = heading * entering[slot]
    else:
        for slot in range(near):
            change[slot] = 0.0
    for group in range(k // 4):
        a = 4 * group
        v0, v1 = values[a * stride :], values[(a + 1) * stride :]
        v2, v3 = values[(a + 2) * stride :], values[(a + 3) * stride :]
        d0, d1, d2, d3 = direction[a], direction[a + 1], direction[a + 2], direction[a + 3]
        for slot in range(near):
            change[slot] += heading * (
                d0 * v0[slot] + d1 * v1[slot] + d2 * v2[slot] + d3 * v3[slot]
            )
    for a in range(k - k % 4, k):
        v0, d0 = values[a * stride :], heading * direction[a]
        for slot in range(near):
            change[slot] += d0 * v0[slot]


@inner
def _ratio_test(
    program: Program,
    basis: Basis,
    band: RowBand,
    ranking: Ranking,
    edge: int,
    heading: float,
    violation: float,
) -> int:
    """Rank the kinks along the edge up to the one where the objective stops falling.

    Returns that kink's place in `ranking`, or -1 if there is none. A kink is a near row (its slot)
    that changes side, or a penalised coefficient (~position) that changes sign.
    """
    near, ratio, gain = basis.counts[NEAR], band.ratio, band.gain
    residual, side, width, change = band.residual, band.side, band.width, band.change
    smallest = _SMALLEST_PIVOT * np.sqrt(basis.norm[edge])
    row_gain = distance = 0.0
    for slot in range(near):
        speed, gap = side[slot] * change[slot], max(side[slot] * residual[slot], 0.0)
        rise = width[slot] * speed
        crosses = (speed > smallest) & (rise > 0)
        ratio[slot] = gap / speed if crosses else np.inf
        gain[slot] = rise if crosses else 0.0
        row_gain += gain[slot]
        distance += gap * width[slot] if crosses else 0.0
    violation = max(violation, program.tolerance)
    needed = violation - program.tolerance / 2
    # Cheap vector passes find a step that is surely long enough, so that few kinks are ranked.
    horizon = 1e300
    if row_gain > 2 * needed:
        horizon = 0.5 * max(needed, row_gain / near) * distance / (row_gain * row_gain) + 1e-290
        while horizon < 1e300 and _gain_within(band, near, horizon) < violation:
            horizon *= 4.0
    count, total = 0, 0.0
    for slot in range(near):
        if ratio[slot] <= horizon:
            ranking.key[count], ranking.weight[count] = ratio[slot], gain[slot]
            ranking.item[count] = slot
            count, total = count + 1, total + gain[slot]
    for a in range(basis.counts[ACTIVE]):
        speed = -heading * basis.sign[a] * basis.tableau[edge, a]
        gap, price = max(basis.sign[a] * basis.coef[a], 0.0), program.cost[basis.active[a]]
        if (gap <= horizon * speed) & (speed > smallest) & (price > 0):
            ranking.key[count], ranking.weight[count] = gap / speed, 2 * price * speed
            ranking.item[count] = ~a
            count, total = count + 1, total + 2 * price * speed
    if count == 0 or total < violation - _FLAT_SLOPE:
        return -1
    return select(ranking, count, needed)


@inner
def _gain_within(band: RowBand, near: int, step: float) -> float:
    ratio, gain = band.ratio, band.gain
    total = 0.0
    for slot in range(near):
        rise = gain[slot]
        total += rise if ratio[slot] <= step else 0.0
    return total


@inner
def _advance(band: RowBand, near: int, step: float) -> tuple[float, float]:
    """Move the near residuals. Returns their mean size and the mean square of the move."""
    residual, change = band.residual, band.change
    sizes = squares = 0.0
    for slot in range(near):
        move = step * change[slot] if step > 0 else 0.0
        residual[slot] -= move
        sizes += abs(residual[slot])
        squares += move * move
    return sizes / near, squares / near


@inner
def _set_side(
    program: Program, basis: Basis, point: Point, band: RowBand, slot: int, side: float
) -> None:
    row = band.row[slot]
    band.side[slot] = point.side[row] = side
    dual = program.high[row] if side > 0 else program.low[row]
    change, values = dual - point.dual[row], program.X[row]
    point.dual[row] = dual
    for place in range(basis.counts[EDGES]):
        column = basis.working[place]
        point.working_score[column] += change * values[column]


@inner
def _release(
    program: Program, basis: Basis, point: Point, band: RowBand, edge: int, heading: float
) -> None:
    """Let go of the row or column that owns `edge`."""
    if basis.edge[edge] < 0:
        activate(basis, edge, heading)
    else:
        slot = band.slot[basis.edge[edge]]
        band.residual[slot] = 0.0
        _set_side(program, basis, point, band, slot, -heading)


@inner
def _block(
    program: Program, basis: Basis, point: Point, band: RowBand, edge: int, blocker: int
) -> None:
    """Hold the row or coefficient at which the step ended."""
    row = -1
    if blocker >= 0:
        row = band.row[blocker]
        band.side[blocker] = point.side[row] = band.residual[blocker] = 0.0
    else:
        basis.sign[~blocker] = 0.0
    update_descent(basis, program.cost, point.working_score)
    exchange(basis, program.X, point.working_score, edge, row, ~blocker)
    if blocker < 0:
        stride, last = band_stride(basis.counts[NEAR]), basis.counts[ACTIVE] - 1
        freed, moved = band.values[~blocker * stride :], band.values[last * stride :]
        for slot in range(basis.counts[NEAR]):
            freed[slot] = moved[slot]
        deactivate(basis, ~blocker)
