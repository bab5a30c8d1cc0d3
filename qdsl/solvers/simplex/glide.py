"""A point near the optimum, by the primal-dual hybrid gradient method in single precision.

It is reflected, anchored and restarted. An iteration reads the near rows once, for a fraction of
the cost of a pivot, and changes many rows and columns at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import entry, inner
from qdsl.solvers.views import view

_PERIOD = 40  # iterations between restarts
_SAFE_STEP = 0.93  # of the longest, since the matrix's norm is estimated from below


class _Rows(NamedTuple):
    residual: Any  # at the start
    low: Any
    high: Any
    dual: Any
    anchor: Any
    margin: Any  # how far the dual's step ended inside its box


class _Columns(NamedTuple):
    start: Any
    outside: Any  # the score from the rows that are left out
    cost: Any
    inside: Any  # the score from the others
    move: Any  # from `start`, which saves digits
    anchor: Any
    reflected: Any
    margin: Any  # how far the coefficient's step ended beyond its threshold


@dataclass(frozen=True)
class Glide:
    """Where the iterations ended. A positive margin marks a basic row or an active column."""

    coef: Floats
    dual: Floats
    row_margins: Floats
    column_margins: Floats  # on the scale of the rows'
    balance: float


def glide(
    X: Floats,
    rows: Ints,
    columns: Ints,
    by_row: tuple[Floats, Floats, Floats, Floats],
    by_column: tuple[Floats, Floats, Floats],
    balance: float,
    restarts: int,
) -> Glide:
    """Work on these rows and columns, from residual, low, high and dual; coef, score and cost.

    `balance` is about how far the dual point must move for each unit that the coefficients do.
    """
    m, k = len(rows), len(columns)
    block = np.zeros((-(-m // 4) * 4, -(-k // 16) * 16), np.float32)
    _gather(X, rows, columns, block)
    near = _Rows(*np.zeros((6, len(block)), np.float32))
    hot = _Columns(*np.zeros((8, block.shape[1]), np.float32))
    for target, values in zip(near, by_row, strict=False):
        target[:m] = values[rows]
    for target, values in zip(hot, by_column, strict=False):
        target[:k] = values[columns]
    hot.inside[:] = near.dual @ block
    hot.outside[:] -= hot.inside
    step = _SAFE_STEP / _norm(block)
    for _ in range(restarts):
        near.anchor[:], hot.anchor[:], used = near.dual, hot.move, balance
        _iterate(block, near, hot, np.float32(step / used), np.float32(step * used))
        dual_way = float(np.linalg.norm(near.dual - near.anchor))
        primal_way = float(np.linalg.norm(hot.move - hot.anchor))
        if not (dual_way > 0 and primal_way > 0):
            break
        balance = (balance * dual_way / primal_way) ** 0.5
    coef = np.where(hot.margin[:k] > 0, by_column[0][columns] + hot.move[:k], 0.0)
    return Glide(coef, near.dual[:m], near.margin[:m], used * hot.margin[:k], balance)


def _norm(block: Any) -> float:
    vector, size = np.ones(block.shape[1], np.float32), 1.0
    for _ in range(8):
        vector = (block @ vector) @ block
        size = float(np.linalg.norm(vector)) or 1.0
        vector /= size
    return float(size**0.5)


@entry
def _gather(X: Floats, rows: Ints, columns: Ints, block: Any) -> None:
    for place in range(len(rows)):
        source, target = X[rows[place]], block[place]
        for j in range(len(columns)):
            target[j] = source[np.uint64(columns[j])]


@entry
def _iterate(block: Any, near: _Rows, hot: _Columns, primal_step: Any, dual_step: Any) -> None:
    for turn in range(_PERIOD):
        # The last step is a plain one, which ends inside the boxes.
        reach, pull = (turn + 1) / (turn + 2), 1 / (turn + 2)
        if turn == _PERIOD - 1:
            reach, pull = 0.5, 0.0
        _step_columns(view(hot), primal_step, reach, pull)
        _step_rows(block, view(near), view(hot), dual_step, reach, pull)


@inner
def _step_columns(hot: _Columns, step: float, reach: float, pull: float) -> None:
    for j in range(len(hot.move)):
        move, threshold = hot.move[j], step * hot.cost[j]
        free = move + step * (hot.outside[j] + hot.inside[j])
        hot.margin[j] = abs(free + hot.start[j]) - threshold
        reflected = 2 * (free - min(max(free + hot.start[j], -threshold), threshold)) - move
        hot.move[j] = move + reach * (reflected - move) + pull * (hot.anchor[j] - move)
        hot.reflected[j], hot.inside[j] = reflected, 0.0


@inner
def _step_rows(
    block: Any, near: _Rows, hot: _Columns, step: float, reach: float, pull: float
) -> None:
    """Both products with the matrix, four rows at a time while they are in cache."""
    reflected, inside = hot.reflected, hot.inside
    for group in range(len(block) // 4):
        i = 4 * group
        x0, x1, x2, x3 = block[i], block[i + 1], block[i + 2], block[i + 3]
        f0 = f1 = f2 = f3 = np.float32(0.0)
        for j in range(len(x0)):
            f0 += x0[j] * reflected[j]
            f1 += x1[j] * reflected[j]
            f2 += x2[j] * reflected[j]
            f3 += x3[j] * reflected[j]
        u0 = _step_row(near, i, f0, step, reach, pull)
        u1 = _step_row(near, i + 1, f1, step, reach, pull)
        u2 = _step_row(near, i + 2, f2, step, reach, pull)
        u3 = _step_row(near, i + 3, f3, step, reach, pull)
        for j in range(len(x0)):
            inside[j] += u0 * x0[j] + u1 * x1[j] + u2 * x2[j] + u3 * x3[j]


@inner
def _step_row(near: _Rows, i: int, fit: Any, step: float, reach: float, pull: float) -> Any:
    dual, low, high = near.dual[i], near.low[i], near.high[i]
    free = dual + step * (near.residual[i] - fit)
    near.margin[i] = min(free - low, high - free)
    change = 2 * (min(max(free, low), high) - dual)
    near.dual[i] = dual + reach * change + pull * (near.anchor[i] - dual)
    return near.dual[i]
