"""What the kernel is asked and what it answers, with the certificate that an answer must pass."""

from typing import NamedTuple

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.compiled import inner
from qdsl.solvers.program import GAP_TOLERANCE, TIE_TOLERANCE
from qdsl.solvers.simplex.state import ACTIVE, EDGES, Basis, Point, Program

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
    dual: Floats  # (K, n); empty unless it is wanted

    @staticmethod
    def blank(request: Request, p: int) -> "Answer":
        n_levels = len(request.taus)
        loss, gap, excess = np.zeros((3, n_levels))
        return Answer(
            np.zeros((n_levels, p)),
            np.zeros(p, bool),
            loss,
            gap,
            excess,
            np.full(n_levels, -1, np.int64),
            np.zeros(n_levels, bool),
            np.empty_like(request.hazard),
            np.empty((0, 0)),
        )


@inner
def certify(program: Program, basis: Basis, point: Point, answer: Answer, level: int) -> bool:
    """Check the dual point against all columns and the gap on the unperturbed data; note both."""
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
def is_at(program: Program, basis: Basis, values: Floats) -> bool:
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
def record(
    program: Program, basis: Basis, point: Point, request: Request, answer: Answer, level: int
) -> None:
    pinned = 0
    for a in range(basis.counts[ACTIVE]):
        column, value = basis.active[a], basis.exact[a]
        pinned += value != 0 or program.cost[column] == 0
        if value != 0:
            answer.values[level, column], answer.used[column] = value, True
    answer.interpolated[level] = pinned
    record_rows(program, point, request, answer, level)


@inner
def record_rows(
    program: Program, point: Point, request: Request, answer: Answer, level: int
) -> None:
    for i in range(answer.dual.shape[1]):
        answer.dual[level, i] = point.dual[i]
    tie = TIE_TOLERANCE * program.y_scale
    for i in range(len(request.event)):
        width = program.high[i] - program.low[i]
        above = 1.0 if point.residual[i] >= -tie else 0.0
        answer.at_risk[level, i] = (point.dual[i] - program.low[i]) / width if width > 0 else above
