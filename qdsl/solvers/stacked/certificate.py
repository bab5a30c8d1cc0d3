"""The duality gap of the point at which the method stops."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.stacked.basis import StackedBasis
from qdsl.solvers.stacked.kernel.edges import BUDGET, CONJUGATE
from qdsl.solvers.stacked.objective import Optimum, StackedProgram

_PERFECT_FIT = 1e-4  # an objective under this share of sum |y| is mostly cancellation
_NULL = 1e-13  # an edge that moves the fit less than this, per unit of length, moves nothing
_SLIGHT = 1e-13  # rounding in a dual value


def certify(
    program: StackedProgram,
    basis: StackedBasis,
    values: Floats,
    dual: Floats,
    descent: Floats,
    multiplier: float,
) -> Optimum:
    """`descent` is what `dual` leaves of the dual's equations; outside the basis it is within cost.

    The edges move that remainder onto the basic rows. What then lies outside a row's box is charged
    for a move of the fit as large as its residuals, however far the coefficients must go for that.
    So nearly dependent columns hide nothing.
    """
    stack, owner, basic = program.stack, basis.owner, basis.basic
    prices = basis.tableau @ descent[basis.working]
    wanted = dual[basic] - prices[owner >= 0]
    dual[basic] = np.clip(wanted, program.low[basic], program.high[basic])
    prices[owner >= 0] = wanted - dual[basic]
    residuals = program.y - stack.times(values)
    losses = np.maximum(program.high * residuals, program.low * residuals)
    # Rounding may break a constraint, which is worth its multiplier and not its big M.
    broken = program.constraints[residuals[program.constraints] > 0]
    losses[broken] = residuals[broken] * (1 + 2 * dual[broken])
    gap = float(np.abs(losses - dual * residuals).sum())
    objective = float(np.abs(losses).sum() + (program.gradient(values) * values).sum() / 2)
    if program.l2_weight > 0:
        gap += float(np.square(prices[owner == CONJUGATE]).sum()) / (2 * program.l2_weight)
    if program.budget is not None:
        gap += abs(float(prices[owner == BUDGET][0])) * program.budget
    prices[(owner == CONJUGATE) | (owner == BUDGET)] = 0.0
    typical = objective / max(stack.blocks(losses).size, 1) * 4 + 1e-9 * program.size
    for e in np.flatnonzero(np.abs(prices) > _SLIGHT).tolist():
        gap += abs(prices[e]) * _distance(program, basis, e, typical, objective)
    floor = _PERFECT_FIT * program.size * stack.first_link
    by_level = stack.blocks(losses)[stack.levels].sum(axis=1)
    return Optimum(values, residuals, dual, by_level, gap / max(objective, floor), multiplier)


def _distance(
    program: StackedProgram, basis: StackedBasis, edge: int, typical: float, objective: float
) -> float:
    """How far along an edge the optimum might lie."""
    stack, row, move = program.stack, basis.owner[edge], np.zeros(program.stack.n_variables)
    if 0 <= row < stack.first_link:
        return 4 * typical
    move[basis.working] = basis.tableau[edge]
    length, speed = np.linalg.norm(move), np.abs(stack.blocks(stack.times(move))).mean()
    distance = typical / (speed if speed > _NULL * length else length)
    cost = program.high[row] if row >= 0 else 0.0
    return float(min(distance, objective / cost) if cost > 0 else distance)
