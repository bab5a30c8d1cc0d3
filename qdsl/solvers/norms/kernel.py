"""The compiled part of a step of `semismooth.py`: all but the factorisations."""

from typing import NamedTuple

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import entry, inner, view

ERROR, ROW_RATE, GROUP_RATE = range(3)
TOLERANCE = 1e-10
_PROXIMAL = 0.1  # times the error: keeps the equations solvable under a wrong guess
_LEAST_PROXIMAL = 1e-9
_BACKTRACKS = 3
_ON_FIT = 1e-7
_ROUNDING = 1e-11


class Level(NamedTuple):
    XT: Floats
    ends: Ints  # group g has the columns from ends[g] to ends[g + 1]
    working: Ints  # the groups that may be nonzero
    y: Floats
    low: Floats
    high: Floats
    cost: Floats  # of each group, as is the curvature; with neither, its slopes are free
    curvature: Floats


class Iterate(NamedTuple):
    """A `move` leads to the projection that makes the guess; a `step` is Newton's."""

    slopes: Floats
    dual: Floats
    residuals: Floats
    on_fit: Floats  # 1 or 0
    dual_moves: Floats
    dual_steps: Floats
    scales: Floats
    norms: Floats  # of the scores
    present: Floats  # 1 or 0
    scale_steps: Floats
    scores: Floats
    free_steps: Floats
    numbers: Floats  # the error, and the rates at which residuals and scores make moves


class Equations(NamedTuple):
    """`(Z'Z + ridge I) u + B'x = f` and `B u - diagonal * x = g`, with Z and B laid out flat.

    u has the steps of the rows on the fit, and x those of the scales and of the free slopes.
    """

    rows: Ints
    Z: Floats
    B: Floats
    f: Floats
    g: Floats
    diagonal: Floats


@entry
def advance(
    level: Level, point: Iterate, system: Equations, is_first: bool
) -> tuple[int, int, int, float]:
    """Take the step that was solved for, and set up the next.

    Gives the columns of Z, the rows of Z and of B, and the ridge, which is 0 if the guess is lost.
    """
    own, at, equations = view(level), view(point), view(system)
    if is_first:
        _start(own, at)
    else:
        _read_step(own, at, equations)
    before, taken, length = at.numbers[ERROR], 0.0, 1.0
    for _ in range(_BACKTRACKS + 1):
        _go(own, at, length - taken)
        at.numbers[ERROR] = _guess(own, at)
        if at.numbers[ERROR] < before:
            break
        taken, length = length, 0.4 * length
    if at.numbers[ERROR] < TOLERANCE:
        _round(own, at)
    return _linearise(own, at, equations)


@inner
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def _is_free(level: Level, g: int) -> bool:
    return bool(level.cost[g] + level.curvature[g] == 0)


@inner
def _set_residuals(level: Level, point: Iterate) -> None:
    residuals = point.residuals
    for i in range(len(residuals)):
        residuals[i] = level.y[i]
    for j in range(len(point.slopes)):
        slope, column = point.slopes[j], level.XT[j]
        if slope != 0:
            for i in range(len(residuals)):
                residuals[i] -= slope * column[i]


@inner
def _start(level: Level, point: Iterate) -> None:
    _set_residuals(level, point)
    typical, total, count = 0.01, 0.0, 0
    for i in range(len(level.y)):
        residual, dual = point.residuals[i], point.dual[i]
        typical += abs(residual) / len(level.y)
        if abs(residual) > _ON_FIT:
            dual = residual * np.inf
        point.dual[i] = min(max(dual, level.low[i]), level.high[i])
    for place in range(len(level.working)):
        g = level.working[place]
        slopes, c, q = (
            point.slopes[level.ends[g] : level.ends[g + 1]],
            level.cost[g],
            level.curvature[g],
        )
        length = np.sqrt(_dot(slopes, slopes)) if c > 0 else 1.0
        if length > 0 and c + q > 0:
            point.scales[g] = length / (c + q * length)
            total, count = total + len(slopes) * point.scales[g], count + len(slopes)
    total = max(total, 0.3 * typical)  # about the diagonal of Z'Z
    point.numbers[ERROR], point.numbers[ROW_RATE] = np.inf, 0.7 / total
    point.numbers[GROUP_RATE] = total / max(count, 5)


@inner
def _go(level: Level, point: Iterate, length: float) -> None:
    for i in range(len(point.dual)):
        point.dual[i] += length * point.dual_steps[i]
    for place in range(len(level.working)):
        g = level.working[place]
        point.scales[g] += length * point.scale_steps[g]
        for j in range(level.ends[g], level.ends[g + 1]):
            point.scores[j] = _dot(level.XT[j], point.dual)
            if _is_free(level, g):
                point.slopes[j] += length * point.free_steps[j]
            else:
                point.slopes[j] = point.scales[g] * point.scores[j]
    _set_residuals(level, point)


@inner
def _guess(level: Level, point: Iterate) -> float:
    """Project the dual values and the scales. The error is how far that moves them."""
    rows, groups = 0.0, 0.0
    for i in range(len(point.dual)):
        pushed = point.dual[i] + point.numbers[ROW_RATE] * point.residuals[i]
        point.on_fit[i] = level.low[i] < pushed < level.high[i]
        point.dual_moves[i] = min(max(pushed, level.low[i]), level.high[i]) - point.dual[i]
        rows += point.dual_moves[i] * point.dual_moves[i]
    for place in range(len(level.working)):
        g = level.working[place]
        scores, scale = point.scores[level.ends[g] : level.ends[g + 1]], point.scales[g]
        squares = _dot(scores, scores)
        point.norms[g], point.present[g] = np.sqrt(squares), 1.0
        if level.cost[g] > 0:
            rate = point.numbers[GROUP_RATE] / level.cost[g]
            excess = point.norms[g] * (1 - level.curvature[g] * scale) - level.cost[g]
            point.present[g] = rate * excess > -scale
            move = max(excess, -scale / rate)
            groups += 4 * move * move
        elif _is_free(level, g):
            groups += squares
    return float(np.sqrt(rows + groups / len(point.dual)))


@inner
def _linearise(level: Level, point: Iterate, system: Equations) -> tuple[int, int, int, float]:
    """The rows that go to their bounds and the groups that leave have known steps."""
    count, width, steps = 0, 0, point.dual_steps
    for i in range(len(steps)):
        steps[i] = 0.0 if point.on_fit[i] else point.dual_moves[i]
        if point.on_fit[i]:
            system.rows[count], system.f[count] = i, point.residuals[i]
            count += 1
    for place in range(len(level.working)):
        g = level.working[place]
        width += (level.ends[g + 1] - level.ends[g]) * (point.present[g] > 0)
    if not (TOLERANCE <= point.numbers[ERROR] < np.inf and count <= 2 * width + 100):
        return 0, 0, 0, 0.0
    proximal = _PROXIMAL * min(point.numbers[ERROR], 1.0) + _LEAST_PROXIMAL
    columns, borders, rows, f = 0, 0, system.rows[:count], system.f
    for place in range(len(level.working)):
        g = level.working[place]
        present, scale, free = point.present[g] > 0, point.scales[g], _is_free(level, g)
        point.scale_steps[g] = 0.0 if present else -scale
        if not present and scale == 0:
            continue
        kept, c, norm = max(scale, 0.0) if present else 0.0, level.cost[g], point.norms[g]
        root, rise = np.sqrt(kept), 0.0
        sums = system.B[borders * count : (borders + 1) * count]
        for k in range(count):
            sums[k] = 0.0
        for j in range(level.ends[g], level.ends[g + 1]):
            column, score = level.XT[j], point.scores[j]
            change = _dot(column, steps)
            known, rise = kept * change + point.scale_steps[g] * score, rise + score * change
            if free:
                own = system.B[borders * count : (borders + 1) * count]
                for k in range(count):
                    own[k] = column[np.uint64(rows[k])]
                system.g[borders] = -score - change
                system.diagonal[borders] = proximal * len(steps) * point.numbers[ROW_RATE]
                borders += 1
                continue
            own = system.Z[columns * count : (columns + 1) * count]
            for k in range(count):
                value = column[np.uint64(rows[k])]
                own[k] = root * value
                sums[k] += score * value
                f[k] -= known * value
            columns += kept > 0
        if present and c > 0:
            linear = max(1 - level.curvature[g] * scale, _LEAST_PROXIMAL)
            system.g[borders] = norm * (c / linear - norm) - rise
            system.diagonal[borders] = (
                proximal * c * c / point.numbers[GROUP_RATE]
                + level.curvature[g] * norm * norm / linear
            )
            borders += 1
    return count, columns, borders, proximal / point.numbers[ROW_RATE]


@inner
def _read_step(level: Level, point: Iterate, system: Equations) -> None:
    """In the order in which `_linearise` wrote the equations."""
    count, borders = 0, 0
    for i in range(len(point.dual)):
        if point.on_fit[i]:
            point.dual_steps[i] = system.f[count]
            count += 1
    for place in range(len(level.working)):
        g = level.working[place]
        if _is_free(level, g):
            for j in range(level.ends[g], level.ends[g + 1]):
                point.free_steps[j] = system.g[borders]
                borders += 1
        elif point.present[g] and level.cost[g] > 0:
            point.scale_steps[g] = system.g[borders]
            borders += 1


@inner
def _round(level: Level, point: Iterate) -> None:
    """Exact zeros, and dual values within their bounds."""
    for i in range(len(point.dual)):
        point.dual[i] += point.dual_moves[i]
    for place in range(len(level.working)):
        g = level.working[place]
        if level.cost[g] > 0 and point.present[g] * point.scales[g] * point.norms[g] < _ROUNDING:
            for j in range(level.ends[g], level.ends[g + 1]):
                point.slopes[j] = 0.0
