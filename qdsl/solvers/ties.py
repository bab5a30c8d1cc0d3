"""The choice among equally good solutions, for solvers that give a primal and a dual point.

The rule: the lowest first coefficient, which on centred columns is the lowest mean fit. Then, from
the last column back, the lowest coefficient, or the smallest in size where it has a cost. The
simplex kernel follows the same rule as it pivots.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats

_TIGHT = 1e-9  # a dual value this near its bound is on it
_NO_MOVE = 1e-9


def settle(
    X: Floats, y: Floats, coef: Floats, dual: Floats, low: Floats, high: Floats, cost: Floats
) -> tuple[Floats, bool]:
    """The chosen minimiser of `sum max(high r, low r) + cost'|b|`, and whether it is unique.

    `coef` and `dual` are optimal. The minimisers are the points that are complementary to `dual`.
    """
    score = dual @ X
    columns = np.flatnonzero((cost - np.abs(score) <= _TIGHT) | (coef != 0))
    kinked = high - low > 2 * _TIGHT
    above, below = kinked & (high - dual <= _TIGHT), kinked & (dual - low <= _TIGHT)
    block = np.asarray(X[:, columns])
    ways = _null_space(block[kinked & ~above & ~below])
    if ways.shape[1] == 0:
        return coef, True
    start, priced = coef[columns], cost[columns] > _TIGHT
    signs = np.where(priced, np.sign(score[columns]), 1.0)
    sides = np.where(above, 1.0, -1.0)[above | below]
    rows = block[above | below]
    # A move t along `ways` keeps each row on its side, and each priced coefficient's sign.
    limits = np.vstack([sides[:, None] * (rows @ ways), -(signs[:, None] * ways)[priced]])
    room = np.concatenate([sides * (y[above | below] - rows @ start), (signs * start)[priced]])
    size = float(np.median(np.abs(y)) + np.abs(start).max()) or 1.0
    room = np.maximum(room / size, 0.0)
    order = np.lexsort((-columns, columns != 0))
    aims = (signs[:, None] * ways)[order]
    (lowest, bounded), (highest, capped) = (_lowest(side * aims, limits, room) for side in (1, -1))
    settled = coef.copy()
    if np.abs(lowest).max() > 1e-13:
        moved = start + size * (ways @ lowest)
        settled[columns] = np.where(np.abs(moved) > 1e-11 * size, moved, 0.0)
    return settled, bool(bounded and capped and np.abs(highest - lowest).max() <= _NO_MOVE)


def _null_space(rows: Floats) -> Floats:
    """Orthonormal columns that span the directions in which the fit of `rows` stays."""
    if len(rows) == 0:
        return np.eye(rows.shape[1])
    _, values, directions = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return directions[np.count_nonzero(values > 1e-12 * values.max(initial=0.0)) :].T


def _lowest(aims: Floats, limits: Floats, room: Floats) -> tuple[Floats, bool]:
    """The t with `limits @ t <= room` that minimises each aim in turn; whether all are bounded."""
    point, ways = np.zeros(aims.shape[1]), np.eye(aims.shape[1])
    for aim in aims:
        slope = aim @ ways
        if np.abs(slope).max(initial=0.0) <= _NO_MOVE:
            continue
        step = _minimise(slope, limits @ ways, np.maximum(room - limits @ point, 0.0))
        if step is None:
            return point, False
        point, ways = point + ways @ step, ways @ _null_space(slope[None, :])
    return point, True


def _minimise(slope: Floats, limits: Floats, room: Floats) -> Floats | None:
    if len(slope) == 1:
        heading = -np.sign(slope)
        speed = limits @ heading
        blocked = speed > _NO_MOVE
        return heading * (room[blocked] / speed[blocked]).min() if blocked.any() else None
    from qdsl.solvers.warm_model import WarmModel, dense_entries

    # The dual has a row for each direction, and their multipliers are the step.
    model, zeros = WarmModel(), np.zeros(len(room))
    prices = model.add_columns(-room, zeros, zeros + np.inf)
    aim = slope / np.abs(slope).max()
    model.add_rows(aim, aim, dense_entries(-limits.T * (np.abs(limits.T) > _NO_MOVE), prices))
    answer = model.maximise() if len(room) else None
    return None if answer is None else answer[1]
