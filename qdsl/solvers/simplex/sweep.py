"""Solving level after level, each to a certificate on the full data."""

from typing import NamedTuple

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.compiled import entry, inner
from qdsl.solvers.hazard import TIE_TOLERANCE
from qdsl.solvers.program import GAP_TOLERANCE
from qdsl.solvers.simplex.columns import choose_hot_columns, count_cold_violators, refresh_scores
from qdsl.solvers.simplex.pivot import pivot_to_optimum
from qdsl.solvers.simplex.rows import (
    choose_near_rows,
    refresh_coefficients,
    refresh_residuals,
    refresh_sides,
)
from qdsl.solvers.simplex.state import (
    ACTIVE,
    AIM,
    EDGES,
    FAILED,
    FLAT,
    INTERRUPTED,
    LEAP_FIRST,
    LEAPT,
    LEFT_BAND,
    NEAR,
    NEAR_TARGET,
    OPTIMAL,
    PAUSED,
    PIVOTS,
    POSED,
    ROUNDS,
    SETBACKS,
    TIE_PIVOTS,
    UNBOUNDED,
    WIDENED,
    WORK,
    Basis,
    Point,
    Program,
    State,
)
from qdsl.solvers.simplex.tableau import refactor
from qdsl.solvers.views import view

_FEWEST_NEAR = 192
_HOPEFUL_ROUNDS = 2  # after these, the band only grows
_MOST_ROUNDS = 200
_SAME_POINT = 1e-10  # against the size of y and of the coefficients
_GAP_FLOOR = 1e-4  # an objective below this share of the terms that cancel in it is an exact fit


class Request(NamedTuple):
    taus: Floats
    order: Ints  # in which the levels are visited
    cost_by_column: Floats
    cost_by_level: Floats
    weights: Floats
    totals: Floats  # X' weights, by which the scores follow tau; may be empty
    event: Floats  # empty for a plain response
    hazard: Floats  # (K, n); empty for a plain response
    accumulate: bool  # fill each level's hazard from the level before
    ceiling: float  # no score can reach this, so it stands in for an infinite cost
    settle: bool  # follow the tie rule, and find out whether each optimum is unique
    work: int  # multiplications after which a call pauses


class Answer(NamedTuple):
    values: Floats  # (K, p)
    used: Bools  # (p,)
    loss: Floats
    gap: Floats
    excess: Floats  # of a score over its cost, where the gap does not account for it
    interpolated: Ints  # -1 until the level is solved
    unique: Bools
    at_risk: Floats  # (K, n); empty for a plain response


@entry
def solve_levels(
    state: State, request: Request, answer: Answer, first: int, rebuild: bool
) -> tuple[int, int]:
    """Work through `order` from `first`. Returns the place reached, and why it stopped there."""
    return _sweep(view(state), view(request), view(answer), first, rebuild)


@inner
def _sweep(
    state: State, request: Request, answer: Answer, first: int, rebuild: bool
) -> tuple[int, int]:
    program, basis, point, counts = state.program, state.basis, state.point, state.basis.counts
    counts[WORK], place = -request.work, first
    while place < len(request.order):
        level = request.order[place]
        if not counts[INTERRUPTED]:
            if answer.interpolated[level] < 0:
                if place > first and counts[WORK] >= 0:
                    return place, PAUSED
                _pose(program, point, request, answer.at_risk, level)
                if counts[LEAP_FIRST] and not (counts[LEAPT] or rebuild):
                    return place, POSED
                counts[AIM] = -1 if request.settle else 0
            counts[ROUNDS] = counts[SETBACKS] = counts[WIDENED] = 0
            counts[PIVOTS] = counts[TIE_PIVOTS] = 0
        status = _solve(state, answer, level, rebuild)
        if status != OPTIMAL:
            return place, status
        rebuild = counts[LEAPT] = False
        # Where an edge is flat, the optimum is unique only if the highest is the lowest again.
        if answer.interpolated[level] < 0:
            _record(program, basis, point, request, answer, level)
            answer.unique[level] = not counts[FLAT]
            counts[AIM] = 1 if counts[FLAT] and counts[AIM] else 0
        else:
            answer.unique[level] = counts[AIM] > 0 and _is_at(program, basis, answer.values[level])
            counts[AIM] = 0
        place += counts[AIM] == 0
    return place, OPTIMAL


@inner
def _pose(program: Program, point: Point, request: Request, at_risk: Floats, level: int) -> None:
    """Set the boxes and costs of one level."""
    n, p = program.X.shape
    tau, weights, low, high = request.taus[level], request.weights, program.low, program.high
    side, dual, scored = point.side, point.dual, point.scored_dual
    if len(request.event):
        hazard = request.hazard[level]
        if request.accumulate and level > 0:
            rise = np.log1p(-request.taus[level - 1]) - np.log1p(-tau)
            for i in range(n):
                hazard[i] = request.hazard[level - 1, i] + rise * at_risk[level - 1, i]
        for i in range(n):
            high[i], low[i] = weights[i] * hazard[i], weights[i] * (hazard[i] - request.event[i])
            dual[i] = high[i] if side[i] > 0 else low[i]
    elif tau != program.tau[0]:
        # Every box moves by its weight times the step. So can the dual point, and its scores.
        step, program.tau[0] = tau - program.tau[0], tau
        for i in range(n):
            high[i], low[i] = weights[i] * tau, weights[i] * (tau - 1.0)
        for i in range(n):
            dual[i] = high[i] if side[i] > 0 else low[i]
        if len(request.totals) and step == step:
            for j in range(p):
                point.score[j] += step * request.totals[j]
            for i in range(n):
                moved = scored[i] + step * weights[i]
                scored[i] = dual[i] = moved if side[i] == 0 else dual[i]
    by_column = request.cost_by_column[level if len(request.cost_by_column) > 1 else 0]
    factor = n * request.cost_by_level[level]
    for j in range(p):
        program.cost[j] = min(factor * by_column[j], request.ceiling)


@inner
def _solve(state: State, answer: Answer, level: int, rebuild: bool) -> int:
    """Solve on a band and check on all rows, round after round."""
    program, basis, point, counts = state.program, state.basis, state.point, state.basis.counts
    while counts[ROUNDS] <= _MOST_ROUNDS:
        if not counts[INTERRUPTED]:
            if rebuild:
                _rebuild(state)
            if rebuild or counts[ROUNDS] == 0:
                _rescore(state)
            counts[NEAR_TARGET] = max(counts[NEAR_TARGET], _FEWEST_NEAR)
            choose_near_rows(program, basis, point, state.band, state.ranking)
        status = _solve_on_band(state)
        counts[INTERRUPTED] = status == PAUSED
        if counts[INTERRUPTED] or status == FAILED:
            return status
        counts[ROUNDS] += 1
        settled = _refresh(state) == 0 and status == OPTIMAL
        _rescore(state)
        if settled and _certify(program, basis, point, answer, level):
            if not counts[WIDENED]:
                counts[NEAR_TARGET] -= counts[NEAR_TARGET] // 8
            return OPTIMAL
        rebuild = settled or status == UNBOUNDED
        if rebuild:  # drift can cause either; a fresh tableau is believed
            counts[SETBACKS] += 1
            if counts[SETBACKS] > 1:
                return UNBOUNDED if status == UNBOUNDED else FAILED
        else:
            grown = counts[NEAR_TARGET] * (2.0 if status == LEFT_BAND else 1.25)
            counts[NEAR_TARGET], counts[WIDENED] = min(int(grown), len(program.y)), True
    return FAILED


@inner
def _refresh(state: State) -> int:
    """Bring all rows up to the vertex. Returns how many were on the wrong side."""
    size = refresh_coefficients(state.program, state.basis)
    refresh_residuals(state.program, state.basis, state.point, state.band)
    return refresh_sides(state.program, state.basis, state.point, size)


@inner
def _rescore(state: State) -> None:
    n, p = state.program.X.shape
    counts, changed = (
        state.basis.counts,
        refresh_scores(state.program.X, state.point, state.ranking),
    )
    counts[WORK] += p * changed + n * (counts[ACTIVE] + 50)


@inner
def _rebuild(state: State) -> None:
    program, basis, point = state.program, state.basis, state.point
    refactor(basis, program.X, point.hot_score, point.side)
    basis.counts[NEAR] = 0
    refresh_coefficients(program, basis)
    _refresh(state)
    for i in range(len(program.y)):
        point.scored_dual[i] = np.inf
        point.dual[i] = program.high[i] if point.side[i] > 0 else program.low[i]


@inner
def _solve_on_band(state: State) -> int:
    """Pivot, and widen the hot set, until no column is in violation."""
    program, basis, point, ranking = state.program, state.basis, state.point, state.ranking
    rounds, resumed = basis.counts[ROUNDS], basis.counts[INTERRUPTED] != 0
    tidy = rounds == 0
    while True:
        if not resumed:
            choose_hot_columns(program, basis, point, ranking, tidy)
        may_narrow = rounds < _HOPEFUL_ROUNDS
        status = pivot_to_optimum(program, basis, point, state.band, ranking, may_narrow)
        if status == PAUSED:
            return status
        for e in range(basis.counts[EDGES]):
            row = basis.edge[e]
            if row >= 0:
                value = point.dual[row] - basis.price[e]
                point.dual[row] = min(max(value, program.low[row]), program.high[row])
        if status != OPTIMAL or basis.counts[EDGES] == len(program.cost):
            return status
        changed = refresh_scores(program.X, point, ranking)
        basis.counts[WORK] += (changed + 8) * len(program.cost) + 4000
        if count_cold_violators(program, basis, point.score) == 0:
            return status
        tidy = resumed = False


@inner
def _certify(program: Program, basis: Basis, point: Point, answer: Answer, level: int) -> bool:
    """Check the dual point against all columns and the gap on the unshaken data; note both."""
    n, p = program.X.shape
    y, residual, low, high = program.y, point.residual, program.low, program.high
    slack = 1e-11 * n + 50 * program.tolerance
    infeasible = 0
    for j in range(p):
        infeasible += not abs(point.score[j]) - program.cost[j] <= slack
    # A column at zero that nearly repeats the active ones could enter very far.
    excess = 0.0
    for e in range(basis.counts[EDGES]):
        column = ~basis.edge[e]
        if column >= 0 and abs(point.score[column]) > (1 + 1e-10) * program.cost[column]:
            excess = max(excess, abs(point.score[column]) - program.cost[column])
    loss = magnitude = bound = terms = widths = penalty = coef_size = 0.0
    for a in range(basis.counts[ACTIVE]):
        penalty += program.cost[basis.active[a]] * abs(basis.exact[a])
        coef_size = max(coef_size, abs(basis.exact[a]))
    for i in range(n):
        term = max(high[i] * residual[i], low[i] * residual[i])
        loss += term
        magnitude += abs(term)
        bound += y[i] * point.dual[i]
        terms += abs(y[i]) * (abs(high[i]) + abs(low[i]))
        widths += abs(high[i]) + abs(low[i])
    gap = abs(loss + penalty - bound)
    size, lenient = magnitude + penalty, max(_GAP_FLOOR * (terms + coef_size * widths), 1e-300)
    if size <= _GAP_FLOOR * terms:
        size = lenient
    if answer.interpolated[level] < 0:
        answer.loss[level], answer.gap[level], answer.excess[level] = loss / n, gap / size, excess
    # No solver can beat the rounding of large coefficients, but the gap that is reported shows it.
    return infeasible == 0 and gap <= GAP_TOLERANCE * max(size, lenient)


@inner
def _is_at(program: Program, basis: Basis, values: Floats) -> bool:
    """Whether the vertex has these coefficients."""
    size, apart = program.y_scale, 0.0
    for j in range(len(values)):
        size += abs(values[j])
        apart += abs(values[j])
    for a in range(basis.counts[ACTIVE]):
        value = values[basis.active[a]]
        apart += abs(value - basis.exact[a]) - abs(value)
    return apart <= _SAME_POINT * size


@inner
def _record(
    program: Program, basis: Basis, point: Point, request: Request, answer: Answer, level: int
) -> None:
    pinned = 0
    for a in range(basis.counts[ACTIVE]):
        column, value = basis.active[a], basis.exact[a]
        pinned += value != 0 or program.cost[column] == 0
        if value != 0:
            answer.values[level, column], answer.used[column] = value, True
    answer.interpolated[level] = pinned
    tie = TIE_TOLERANCE * program.y_scale
    for i in range(len(request.event)):
        width = program.high[i] - program.low[i]
        above = 1.0 if point.residual[i] >= -tie else 0.0
        answer.at_risk[level, i] = (point.dual[i] - program.low[i]) / width if width > 0 else above
