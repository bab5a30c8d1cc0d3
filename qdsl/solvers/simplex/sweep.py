"""Solving level after level, each to a certificate on the full data."""

from typing import NamedTuple

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.compiled import entry, inlined, inner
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
    EDGES,
    FAILED,
    LEFT_BAND,
    NEAR,
    NEAR_TARGET,
    OPTIMAL,
    PAUSED,
    PIVOTS,
    PRICE_TOLERANCE,
    UNBOUNDED,
    WORK,
    Basis,
    Point,
    Program,
    State,
)
from qdsl.solvers.simplex.tableau import refactor

_WORK_PER_CALL = 500_000_000  # multiplications, about a tenth of a second: then Ctrl-C is heard
_FEWEST_NEAR = 192
_HOPEFUL_ROUNDS = 2  # after these, the band only grows
_MOST_ROUNDS = 200
_GAP_FLOOR = 1e-4  # an objective below this share of the terms that cancel in it is an exact fit


class Request(NamedTuple):
    taus: Floats
    order: Ints  # in which the levels are visited
    cost_by_column: Floats
    cost_by_level: Floats
    weights: Floats
    event: Floats  # empty for a plain response
    hazard: Floats  # (K, n); empty for a plain response
    accumulate: bool  # fill each level's hazard from the level before


class Answer(NamedTuple):
    values: Floats  # (K, p)
    used: Bools  # (p,)
    loss: Floats
    gap: Floats
    interpolated: Ints
    at_risk: Floats  # (K, n); empty for a plain response


@entry
def solve_levels(
    state: State, request: Request, answer: Answer, first: int, rebuild: bool
) -> tuple[int, int]:
    """Work through `order` from `first`. Returns the place reached, and why it stopped there."""
    counts = state.basis.counts
    counts[WORK] = -_WORK_PER_CALL
    for place in range(first, len(request.order)):
        level = request.order[place]
        _pose(state.program, state.point, request, answer.at_risk, level)
        status = _solve(state, answer, level, rebuild and place == first)
        if status != OPTIMAL:
            return place, status
        _record(state.program, state.basis, state.point, request, answer, level)
        counts[PIVOTS] = 0
    return len(request.order), OPTIMAL


@inner
def _pose(program: Program, point: Point, request: Request, at_risk: Floats, level: int) -> None:
    """Set the boxes and costs of one level."""
    n, p = program.X.shape
    tau, weights, low, high = request.taus[level], request.weights, program.low, program.high
    if len(request.event) == 0:
        for i in range(n):
            high[i], low[i] = weights[i] * tau, weights[i] * (tau - 1.0)
    else:
        hazard = request.hazard[level]
        if request.accumulate and level > 0:
            rise = np.log1p(-request.taus[level - 1]) - np.log1p(-tau)
            for i in range(n):
                hazard[i] = request.hazard[level - 1, i] + rise * at_risk[level - 1, i]
        for i in range(n):
            high[i], low[i] = weights[i] * hazard[i], weights[i] * (hazard[i] - request.event[i])
    # No score can reach this, so it stands in for an infinite cost.
    ceiling = 1.0
    for i in range(n):
        point.dual[i] = high[i] if point.side[i] > 0 else low[i]
        ceiling += 2 * program.reach[i] * (abs(high[i]) + abs(low[i]))
    by_column = request.cost_by_column[level if len(request.cost_by_column) > 1 else 0]
    factor = n * request.cost_by_level[level]
    for j in range(p):
        program.cost[j] = min(factor * by_column[j], ceiling)


@inlined
def _solve(state: State, answer: Answer, level: int, rebuild: bool) -> int:
    program, basis, point, band, ranking = state
    X, counts = program.X, basis.counts
    n, p = X.shape
    setbacks, rounds, status = 0, 0, OPTIMAL
    widened = False
    while True:
        if rebuild:
            refactor(basis, X, point.hot_score, point.side)
            counts[NEAR] = 0
            refresh_coefficients(program, basis)
        wrong = 0
        if rebuild or rounds > 0:
            size = refresh_coefficients(program, basis)
            refresh_residuals(program, basis, point, band)
            wrong = refresh_sides(program, basis, point, size)
            for i in range(n if rebuild else 0):
                point.scored_dual[i] = np.inf
                point.dual[i] = program.high[i] if point.side[i] > 0 else program.low[i]
        if status == PAUSED:
            return FAILED if counts[PIVOTS] > 5000 + 500 * counts[ACTIVE] else PAUSED
        counts[WORK] += p * refresh_scores(X, point, ranking) + n * (counts[ACTIVE] + 50)
        if rounds > 0 and not rebuild:
            if status == OPTIMAL and wrong == 0 and _certify(program, basis, point, answer, level):
                if not widened:
                    counts[NEAR_TARGET] -= counts[NEAR_TARGET] // 8
                return OPTIMAL
            if status == UNBOUNDED or (status == OPTIMAL and wrong == 0):
                # Drift can cause either; a fresh tableau is believed.
                setbacks, rebuild = setbacks + 1, True
                if setbacks > 1:
                    return UNBOUNDED if status == UNBOUNDED else FAILED
                continue
            widened = True
            grown = counts[NEAR_TARGET] * (2.0 if status == LEFT_BAND else 1.25)
            counts[NEAR_TARGET] = min(int(grown), n)
        if rounds > _MOST_ROUNDS:
            return FAILED
        counts[NEAR_TARGET] = max(counts[NEAR_TARGET], _FEWEST_NEAR)
        choose_near_rows(program, basis, point, band, ranking)
        status = _solve_on_band(state, rounds)
        rounds, rebuild = rounds + 1, False


@inlined
def _solve_on_band(state: State, rounds: int) -> int:
    """Pivot, and widen the hot set, until no column is in violation."""
    program, basis, point, band, ranking = state
    tidy = rounds == 0
    while True:
        choose_hot_columns(program, basis, point, ranking, tidy)
        status = pivot_to_optimum(program, basis, point, band, ranking, rounds < _HOPEFUL_ROUNDS)
        for e in range(basis.counts[EDGES]):
            row = basis.edge[e]
            if row >= 0:
                value = point.dual[row] - basis.price[e]
                point.dual[row] = min(max(value, program.low[row]), program.high[row])
        if status != OPTIMAL or basis.counts[EDGES] == len(program.cost):
            return status
        changed = refresh_scores(program.X, point, ranking)
        basis.counts[WORK] += (changed + 8) * len(program.cost) + 4000
        if count_cold_violators(basis, point.score, program.cost) == 0:
            return status
        tidy = False


@inner
def _certify(program: Program, basis: Basis, point: Point, answer: Answer, level: int) -> bool:
    """Check the dual point against all columns and the gap on the unshaken data; note both."""
    n, p = program.X.shape
    y, residual, low, high = program.y, point.residual, program.low, program.high
    slack = 1e-11 * n + 50 * PRICE_TOLERANCE
    infeasible = 0
    for j in range(p):
        infeasible += not abs(point.score[j]) - program.cost[j] <= slack
    loss = magnitude = bound = terms = penalty = coef_size = 0.0
    for a in range(basis.counts[ACTIVE]):
        penalty += program.cost[basis.active[a]] * abs(basis.exact[a])
        coef_size = max(coef_size, abs(basis.exact[a]))
    for i in range(n):
        term = max(high[i] * residual[i], low[i] * residual[i])
        loss += term
        magnitude += abs(term)
        bound += y[i] * point.dual[i]
        terms += (abs(y[i]) + coef_size) * (abs(high[i]) + abs(low[i]))
    gap = abs(loss + penalty - bound) / max(magnitude + penalty, _GAP_FLOOR * terms, 1e-300)
    answer.loss[level], answer.gap[level] = loss / n, gap
    return infeasible == 0 and gap <= GAP_TOLERANCE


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
