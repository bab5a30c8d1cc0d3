"""Solving level after level, each to a certificate on the full data."""

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.compiled import entry, inner, view
from qdsl.solvers.simplex.answers import Answer, Request, certify, is_at, record
from qdsl.solvers.simplex.columns import (
    choose_working_columns,
    count_outside_violators,
    follow_rows,
    refresh_scores,
)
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
    CRASH_FIRST,
    CRASHED,
    EDGES,
    FAILED,
    FLAT,
    INTERRUPTED,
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
    TIED,
    UNBOUNDED,
    WIDENED,
    WORK,
    Point,
    Program,
    State,
)
from qdsl.solvers.simplex.tableau import refactor

_FEWEST_NEAR = 192
_HOPEFUL_ROUNDS = 2  # after these, the band only grows
_MOST_ROUNDS = 200
_ROUNDING = 1e-15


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
                pose(program, point, request, answer.at_risk, level)
                if request.accumulate and level > 0 and len(request.event):
                    _rise_with_hazard(state, request, answer.at_risk[level - 1], level)
                if counts[CRASH_FIRST] and not (counts[CRASHED] or rebuild):
                    return place, POSED
                counts[AIM] = -1 if request.settle else 0
            counts[ROUNDS] = counts[SETBACKS] = counts[WIDENED] = 0
            counts[PIVOTS] = counts[TIE_PIVOTS] = 0
        status = _solve(state, answer, level, rebuild)
        if (status != OPTIMAL) & (status != TIED):
            return place, status
        rebuild = counts[CRASHED] = False
        # Where an edge is flat, the optimum is unique only if the highest is the lowest again.
        if answer.interpolated[level] < 0:
            record(program, basis, point, request, answer, level)
            answer.unique[level] = not counts[FLAT]
            counts[AIM] = 1 if counts[FLAT] and counts[AIM] else 0
        else:
            reached = status == OPTIMAL and counts[AIM] > 0
            answer.unique[level] = reached and is_at(program, basis, answer.values[level])
            counts[AIM] = 0
        place += counts[AIM] == 0
    return place, OPTIMAL


@inner
def pose(program: Program, point: Point, request: Request, at_risk: Floats, level: int) -> None:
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
        if len(request.totals) and not np.isnan(step):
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
def _rise_with_hazard(state: State, request: Request, at_risk: Floats, level: int) -> None:
    """Move the scores on by the step's hazard. Few rows join or leave those that gain it."""
    program, point, weights = state.program, state.point, request.weights
    side, dual, scored, pace = point.side, point.dual, point.scored_dual, point.residual
    rise = np.log1p(-request.taus[level - 1]) - np.log1p(-request.taus[level])
    for i in range(len(side)):
        pace[i] = point.pace[i] if side[i] == 0 else weights[i] * at_risk[i]
    changed = follow_rows(program.X, pace, point.pace, point.score_pace, point, state.ranking)
    state.basis.counts[WORK] += changed * len(point.score)
    for j in range(len(point.score)):
        point.score[j] += rise * point.score_pace[j]
    for i in range(len(side)):
        moved = scored[i] + rise * pace[i]
        is_rounding = abs(moved - dual[i]) <= _ROUNDING * (weights[i] + abs(dual[i]))
        scored[i] = dual[i] if is_rounding else moved
        dual[i] = moved if side[i] == 0 else dual[i]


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
        if status == TIED:
            _rescore(state)
            return status
        counts[ROUNDS] += 1
        settled = _refresh(state) == 0 and status == OPTIMAL
        _rescore(state)
        if settled and certify(program, basis, point, answer, level):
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
    refactor(basis, program.X, point.working_score, point.side)
    basis.counts[NEAR] = 0
    refresh_coefficients(program, basis)
    _refresh(state)
    for i in range(len(program.y)):
        point.scored_dual[i] = np.inf
        point.dual[i] = program.high[i] if point.side[i] > 0 else program.low[i]


@inner
def _solve_on_band(state: State) -> int:
    """Pivot, and widen the working set, until no column is in violation."""
    program, basis, point, ranking = state.program, state.basis, state.point, state.ranking
    rounds, resumed = basis.counts[ROUNDS], basis.counts[INTERRUPTED] != 0
    tidy = rounds == 0
    while True:
        if not resumed:
            choose_working_columns(program, basis, point, ranking, tidy)
        may_narrow = rounds < _HOPEFUL_ROUNDS
        status = pivot_to_optimum(program, basis, point, state.band, ranking, may_narrow)
        if status == PAUSED:
            return status
        # A crash basis brings its duals, and to mend their last digits is a pass over its rows.
        rounding = basis.counts[CRASHED] * program.tolerance / 32
        for e in range(basis.counts[EDGES]):
            row = basis.edge[e]
            if row >= 0:
                value = point.dual[row] - basis.price[e] * (abs(basis.price[e]) > rounding)
                point.dual[row] = min(max(value, program.low[row]), program.high[row])
        if status != OPTIMAL or basis.counts[EDGES] == len(program.cost):
            return status
        changed = refresh_scores(program.X, point, ranking)
        basis.counts[WORK] += (changed + 8) * len(program.cost) + 4000
        if count_outside_violators(program, basis, point.score) == 0:
            return status
        tidy = resumed = False
