"""A point near the optimum, by the primal-dual hybrid gradient method in single precision.

It is reflected, anchored and restarted. An iteration reads the near rows once, for a fraction of
the cost of a pivot, and changes many rows and columns at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import entry, inner, view

_PERIOD = 40  # iterations between restarts
_SAFE_STEP = 0.93  # of the longest, since the matrix's norm is estimated from below


class _NearRows(NamedTuple):
    residual: Any  # at the start
    low: Any
    high: Any
    dual: Any
    anchor: Any
    margin: Any  # how far the dual's step ended inside its box


class _WorkingColumns(NamedTuple):
    start: Any
    outside: Any  # the score from the rows that are left out
    cost: Any
    inside: Any  # the score from the others
    move: Any  # from `start`, which saves digits
    anchor: Any
    reflected: Any
    margin: Any  # how far the coefficient's step ended beyond its threshold


@dataclass(frozen=True)
class PdhgPoint:
    """Where the iterations ended, with exact zeros and bounds.

    A positive margin marks a basic row or an active column.
    """

    coef: Floats
    dual: Floats
    row_margins: Floats
    column_margins: Floats  # on the scale of the rows'
    step: float
    primal_weight: float


def pdhg(
    X: Floats,
    rows: Ints,
    columns: Ints,
    by_row: tuple[Floats, Floats, Floats, Floats],
    by_column: tuple[Floats, Floats, Floats],
    top: Floats,
    primal_weight: float,
    restarts: int,
) -> PdhgPoint:
    """Work on these rows and columns, from residual, low, high and dual; coef, score and cost.

    `primal_weight` is about how far the dual point moves for each unit that the coefficients do.
    """
    m, k = len(rows), len(columns)
    block = np.zeros((-(-m // 4) * 4, -(-k // 16) * 16), np.float32)
    gather(X, rows, columns, block)
    near = _NearRows(*np.zeros((6, len(block)), np.float32))
    working = _WorkingColumns(*np.zeros((8, block.shape[1]), np.float32))
    for target, values in zip(near, by_row, strict=False):
        target[:m] = values[rows]
    for target, values in zip(working, by_column, strict=False):
        target[:k] = values[columns]
    working.inside[:] = near.dual @ block
    working.outside[:] -= working.inside
    step = _SAFE_STEP / _norm(block, columns, top)
    for _ in range(restarts):
        near.anchor[:], working.anchor[:], used = near.dual, working.move, primal_weight
        _iterate(block, near, working, np.float32(step / used), np.float32(step * used))
        dual_way = float(np.linalg.norm(near.dual - near.anchor))
        primal_way = float(np.linalg.norm(working.move - working.anchor))
        if not (dual_way > 0 and primal_way > 0):
            break
        primal_weight = (primal_weight * dual_way / primal_way) ** 0.5
    coef = np.where(working.margin[:k] > 0, by_column[0][columns] + working.move[:k], 0.0)
    low, high, dual = by_row[1][rows], by_row[2][rows], near.dual[:m]
    dual = np.where(near.margin[:m] > 0, dual, np.where(dual > (low + high) / 2, high, low))
    return PdhgPoint(coef, dual, near.margin[:m], used * working.margin[:k], step, primal_weight)


def _norm(block: Any, columns: Ints, top: Floats) -> float:
    """By the power method, from the `top` singular vector so far, which it improves."""
    vector, size = np.zeros(block.shape[1], np.float32), 1.0
    vector[: len(columns)] = top[columns]
    is_known = vector.any()
    vector += not is_known
    for _ in range(3 if is_known else 8):
        vector = (block @ vector) @ block
        size = float(np.linalg.norm(vector)) or 1.0
        vector /= size
    top[columns] = vector[: len(columns)]
    return float(size**0.5)


@entry
def gather(X: Floats, rows: Ints, columns: Ints, block: Any) -> None:
    for place in range(len(rows)):
        source, target = X[rows[place]], block[place]
        for j in range(len(columns)):
            target[j] = source[np.uint64(columns[j])]


@entry
def _iterate(
    block: Any, near: _NearRows, working: _WorkingColumns, primal_step: Any, dual_step: Any
) -> None:
    for turn in range(_PERIOD):
        # The last step is a plain one, which ends inside the boxes.
        relaxation, anchoring = (turn + 1) / (turn + 2), 1 / (turn + 2)
        if turn == _PERIOD - 1:
            relaxation, anchoring = 0.5, 0.0
        _step_columns(view(working), primal_step, relaxation, anchoring)
        _step_rows(block, view(near), view(working), dual_step, relaxation, anchoring)


@inner
def _step_columns(
    working: _WorkingColumns, step: float, relaxation: float, anchoring: float
) -> None:
    for j in range(len(working.move)):
        move, threshold = working.move[j], step * working.cost[j]
        free = move + step * (working.outside[j] + working.inside[j])
        working.margin[j] = abs(free + working.start[j]) - threshold
        reflected = 2 * (free - min(max(free + working.start[j], -threshold), threshold)) - move
        working.move[j] = (
            move + relaxation * (reflected - move) + anchoring * (working.anchor[j] - move)
        )
        working.reflected[j], working.inside[j] = reflected, 0.0


@inner
def _step_rows(
    block: Any,
    near: _NearRows,
    working: _WorkingColumns,
    step: float,
    relaxation: float,
    anchoring: float,
) -> None:
    """Both products with the matrix, four rows at a time while they are in cache."""
    reflected, inside = working.reflected, working.inside
    for group in range(len(block) // 4):
        i = 4 * group
        x0, x1, x2, x3 = block[i], block[i + 1], block[i + 2], block[i + 3]
        f0 = f1 = f2 = f3 = np.float32(0.0)
        for j in range(len(x0)):
            f0 += x0[j] * reflected[j]
            f1 += x1[j] * reflected[j]
            f2 += x2[j] * reflected[j]
            f3 += x3[j] * reflected[j]
        u0 = _step_row(near, i, f0, step, relaxation, anchoring)
        u1 = _step_row(near, i + 1, f1, step, relaxation, anchoring)
        u2 = _step_row(near, i + 2, f2, step, relaxation, anchoring)
        u3 = _step_row(near, i + 3, f3, step, relaxation, anchoring)
        for j in range(len(x0)):
            inside[j] += u0 * x0[j] + u1 * x1[j] + u2 * x2[j] + u3 * x3[j]


@inner
def _step_row(
    near: _NearRows, i: int, fit: Any, step: float, relaxation: float, anchoring: float
) -> Any:
    dual, low, high = near.dual[i], near.low[i], near.high[i]
    free = dual + step * (near.residual[i] - fit)
    near.margin[i] = min(free - low, high - free)
    change = 2 * (min(max(free, low), high) - dual)
    near.dual[i] = dual + relaxation * change + anchoring * (near.anchor[i] - dual)
    return near.dual[i]
