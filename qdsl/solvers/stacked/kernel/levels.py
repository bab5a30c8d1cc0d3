"""The outer loop for one level at a time, compiled: all rows, and a working set of fixed size.

The band holds the n rows and then a unit row for each working column. A column joins by taking the
place of one that is at zero. Levels are posed, and all columns scored, as in the simplex kernel.
"""

from __future__ import annotations

from typing import NamedTuple

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.compiled import entry, inner, view
from qdsl.solvers.program import GAP_TOLERANCE
from qdsl.solvers.simplex.answers import Answer, Request, record_rows
from qdsl.solvers.simplex.columns import refresh_scores
from qdsl.solvers.simplex.state import Point, Program, Ranking
from qdsl.solvers.simplex.sweep import pose
from qdsl.solvers.stacked.kernel.edges import CONJUGATE, NULL_EDGE, SUPERBASIC, Edges, add, dot
from qdsl.solvers.stacked.kernel.pivoting import PAUSED, SOLVED, pivots
from qdsl.solvers.stacked.kernel.slots import Entries, StackedBand

FULL, STALLED = 4, 5  # beside the ends of `pivots`: the working set is too small; no certificate
_ADMIT_ABOVE = 0.9  # the share of its cost that a score must reach, before it is known to exceed it
_MOST_ROUNDS = 60
_DRIFT, _ZERO, _ON_FIT, _PERFECT_FIT = 1e-13, 1e-11, 1e-8, 1e-4  # against the size of y


class WorkingSet(NamedTuple):
    columns: Ints  # (W,)
    is_working: Bools  # (p,)
    curvature: Floats  # (p,)
    cost_perturbation: Floats  # (p,)
    exact: Floats  # (W,) the values without the perturbations
    steps: Ints  # (1,) at this level, over all pauses
    n_coupled: int  # later columns meet no row with a kink, so each has its optimum in closed form


class ActiveSet(NamedTuple):
    program: Program
    point: Point
    ranking: Ranking
    working: WorkingSet
    edges: Edges
    band: StackedBand
    entries: Entries


@entry
def solve_levels(
    state: ActiveSet, request: Request, answer: Answer, l2_weight: float, first: int
) -> tuple[int, int]:
    """Work through `order` from `first`. Returns the place reached, and why it stopped there."""
    return _sweep(view(state), view(request), view(answer), l2_weight, first)


@inner
def _sweep(
    state: ActiveSet, request: Request, answer: Answer, l2_weight: float, first: int
) -> tuple[int, int]:
    program, point, edges, steps = state.program, state.point, state.edges, state.working.steps
    n, p = program.X.shape
    count, work = len(edges.owner), 0
    per_step = count * (3 * count + n) + 20 * n
    tolerance, most = 1e-10 + 1e-15 * n, 1 + request.work // per_step
    for place in range(first, len(request.order)):
        if work > request.work:
            return place, PAUSED
        level = request.order[place]
        pose(program, point, request, answer.at_risk, level)
        _admit(state, _ADMIT_ABOVE)
        for round_ in range(_MOST_ROUNDS + 1):
            if round_ == _MOST_ROUNDS or steps[0] > 5000 + 300 * count:
                return place, STALLED
            if not _refresh(state, l2_weight):
                return place, STALLED
            status, taken = pivots(
                edges, state.band, state.entries, l2_weight, tolerance, True, most
            )
            steps[0] += taken
            work += (taken + 3) * per_step + n * p
            if status != SOLVED:
                return place, status
            _remove_perturbation(state, l2_weight)
            refresh_scores(program.X, point, state.ranking)
            violated, left_out = _admit(state, 1.0)
            if left_out:
                return place, FULL
            if not violated and _certify(state, answer, l2_weight, level):
                break
        steps[0] = 0
        record_rows(program, point, request, answer, level)
    return len(request.order), SOLVED


@inner
def _column(entries: Entries, w: int) -> Floats:
    return entries.pool[entries.offset[w] : entries.offset[w + 1]]


@inner
def _refresh(state: ActiveSet, l2_weight: float) -> bool:
    """Remove drift, and renew the band's residuals, sides and duals. False if the drift stays."""
    program, working, edges, band = state.program, state.working, state.edges, state.band
    n, count, residual = len(program.y), len(edges.owner), band.residual
    rounding = program.y_scale
    for w in range(count):
        rounding = max(rounding, abs(edges.values[w]))
    rounding *= 2 * _DRIFT
    for attempt in range(5):
        for i in range(n):
            residual[i] = program.perturbed[i]
        for w in range(count):
            residual[n + w] = -edges.values[w]
            if edges.values[w] != 0:
                add(residual, -edges.values[w], _column(state.entries, w))
        drift = 0.0
        for e in range(count):
            drift = max(drift, abs(residual[edges.owner[e]]) if edges.owner[e] >= 0 else 0.0)
        if drift <= rounding:
            break
        if attempt == 4:
            return False
        for e in range(count):
            if edges.owner[e] >= 0:
                add(edges.values, residual[edges.owner[e]], edges.tableau[e])
    for i in range(n):
        band.low[i], band.high[i] = program.low[i], program.high[i]
    for w in range(count):
        cost = program.cost[working.columns[w]]
        band.low[n + w], band.high[n + w] = -cost, cost
        edges.owner[w] = SUPERBASIC if edges.owner[w] == NULL_EDGE else edges.owner[w]
    for slot in range(n + count):
        if band.side[slot] * residual[slot] < -rounding:
            band.side[slot] = -band.side[slot]
        side = band.side[slot]
        band.dual[slot] = band.high[slot] if side > 0 else band.low[slot] if side < 0 else 0.0
    for w in range(count):
        edges.descent[w] = (
            dot(_column(state.entries, w), band.dual)
            + band.dual[n + w]
            + working.cost_perturbation[working.columns[w]]
            - l2_weight * edges.curvature[w] * edges.values[w]
        )
    return True


@inner
def _remove_perturbation(state: ActiveSet, l2_weight: float) -> None:
    """The optimum on the same basic rows for the true response and costs, and its dual point."""
    program, point, working = state.program, state.point, state.working
    edges, band, exact = state.edges, state.band, state.working.exact
    n, count, descent = len(program.y), len(edges.owner), edges.spare
    for w in range(count):
        exact[w] = edges.values[w]
    for e in range(count):
        row = edges.owner[e]
        if 0 <= row < n:
            miss = band.residual[row] + program.y[row] - program.perturbed[row]
            add(exact, miss, edges.tableau[e])
    for newton_step in range(2):
        for w in range(count):
            descent[w] = edges.descent[w] - working.cost_perturbation[working.columns[w]]
            descent[w] -= l2_weight * edges.curvature[w] * (exact[w] - edges.values[w])
        for e in range(0 if newton_step else count):
            if edges.owner[e] == CONJUGATE:
                add(exact, dot(edges.tableau[e], descent) / l2_weight, edges.tableau[e])
    for i in range(n):
        point.side[i], point.dual[i] = band.side[i], band.dual[i]
    for e in range(count):
        row = edges.owner[e]
        if row >= n:
            exact[row - n] = 0.0
        elif row >= 0:
            dual = band.dual[row] - dot(edges.tableau[e], descent)
            point.dual[row] = min(max(dual, program.low[row]), program.high[row])


@inner
def _admit(state: ActiveSet, share: float) -> tuple[bool, bool]:
    """Let the columns whose scores exceed this share of their costs replace weaker ones at zero.

    Returns whether there were any, and whether some found no place.
    """
    program, working, edges, score = state.program, state.working, state.edges, state.point.score
    n, cost, ratios, items = len(program.y), program.cost, state.ranking.key, state.ranking.item
    count = 0
    for j in range(working.n_coupled):
        if abs(score[j]) > share * cost[j] + 1e-12 and not working.is_working[j]:
            ratios[count], items[count] = abs(score[j]) / (cost[j] + 1e-300), j
            count += 1
    for _ in range(count):
        best, edge, weakest = 0, -1, 0.5 * (share + _ADMIT_ABOVE)
        for place in range(count):
            best = place if ratios[place] > ratios[best] else best
        for e in range(len(edges.owner)):
            if edges.owner[e] >= n:
                j = working.columns[edges.owner[e] - n]
                if abs(score[j]) < weakest * cost[j]:
                    edge, weakest = e, abs(score[j]) / cost[j]
        if edge < 0:
            return True, True
        _replace(state, edge, items[best])
        ratios[best] = -1.0
    return count > 0, False


@inner
def _replace(state: ActiveSet, edge: int, column: int) -> None:
    """`edge` belongs to a unit row. It now raises `column`, and keeps the basic rows fitted."""
    working, edges, X = state.working, state.edges, state.program.X
    n, own = len(X), edges.tableau[edge]
    w = edges.owner[edge] - n
    working.is_working[working.columns[w]], working.is_working[column] = False, True
    working.columns[w], edges.curvature[w], edges.values[w] = column, working.curvature[column], 0.0
    entries = _column(state.entries, w)
    for i in range(n):
        entries[i] = X[i, column]
    for e in range(len(own)):
        own[e] = edges.tableau[e, w] = 0.0
    for e in range(len(own)):
        if 0 <= edges.owner[e] < n:
            add(own, -entries[edges.owner[e]], edges.tableau[e])
    own[w] = 1.0


@inner
def _certify(state: ActiveSet, answer: Answer, l2_weight: float, level: int) -> bool:
    """Record the level if its duality gap, on all rows and columns, is small enough."""
    program, point, working = state.program, state.point, state.working
    n, p = program.X.shape
    residual, values, size = point.residual, answer.values[level], program.y_scale
    for j in range(working.n_coupled, p):
        values[j] = point.score[j] / (l2_weight * working.curvature[j])
    for i in range(n):
        apart = dot(values[working.n_coupled :], program.X[i][working.n_coupled :])
        residual[i] = program.y[i] - apart
    for w in range(len(working.columns)):
        if abs(working.exact[w]) > _ZERO * size:
            values[working.columns[w]] = working.exact[w]
            add(residual, -working.exact[w], _column(state.entries, w))
    loss = gap = objective = excess = 0.0
    on_fit = nonzero = 0
    for i in range(n):
        term = max(program.high[i] * residual[i], program.low[i] * residual[i])
        loss, objective = loss + term, objective + abs(term)
        gap += abs(term - point.dual[i] * residual[i])
        on_fit += abs(residual[i]) <= _ON_FIT * size and program.high[i] > program.low[i]
    for j in range(p):  # the penalty and its conjugate, less their product
        value, beyond = values[j], max(abs(point.score[j]) - program.cost[j], 0.0)
        if value != 0 or beyond > 0:
            curvature = l2_weight * working.curvature[j]
            penalty = program.cost[j] * abs(value) + curvature * value * value / 2
            conjugate = beyond * beyond / (2 * curvature) if curvature > 0 else 0.0
            gap += abs(penalty + conjugate - value * point.score[j])
            objective, nonzero = objective + penalty, nonzero + (value != 0)
            excess = max(excess, 0.0 if curvature > 0 else beyond)
    gap /= max(objective, _PERFECT_FIT * size * n)
    for j in range(p):
        if not gap <= GAP_TOLERANCE:
            values[j] = 0.0
        answer.used[j] |= values[j] != 0
    answer.loss[level], answer.gap[level], answer.excess[level] = loss / n, gap, excess
    answer.interpolated[level] = min(on_fit, nonzero)
    return gap <= GAP_TOLERANCE
