"""The duality gap of the point at which the method stops."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.stacked.basis import Basis
from qdsl.solvers.stacked.kernel.edges import BUDGET, CURVED
from qdsl.solvers.stacked.objective import Optimum, Terms

_PERFECT_FIT = 1e-4  # an objective under this share of sum |y| is mostly cancellation
_NULL = 1e-13  # an edge that moves the fit less than this, per unit of length, moves nothing
_SLIGHT = 1e-13  # rounding in a dual value


def certify(
    terms: Terms, basis: Basis, values: Floats, dual: Floats, pull: Floats, multiplier: float
) -> Optimum:
    """`pull` is what `dual` leaves of the dual's equations; outside the basis it is within cost.

    The edges move that remainder onto the held rows. What then lies outside a row's box is charged
    for a move of the fit as large as its residuals, however far the coefficients must go for that.
    So nearly dependent columns hide nothing.
    """
    stack, owner, held = terms.stack, basis.owner, basis.held
    prices = basis.tableau @ pull[basis.working]
    wanted = dual[held] - prices[owner >= 0]
    dual[held] = np.clip(wanted, terms.low[held], terms.high[held])
    prices[owner >= 0] = wanted - dual[held]
    residuals = terms.y - stack.times(values)
    losses = np.maximum(terms.high * residuals, terms.low * residuals)
    # Rounding may break a constraint, which is worth its multiplier and not its deterrent.
    broken = terms.constraints[residuals[terms.constraints] > 0]
    losses[broken] = residuals[broken] * (1 + 2 * dual[broken])
    gap = float(np.abs(losses - dual * residuals).sum())
    objective = float(np.abs(losses).sum() + (terms.slope(values) * values).sum() / 2)
    if terms.stiffness > 0:
        gap += float(np.square(prices[owner == CURVED]).sum()) / (2 * terms.stiffness)
    if terms.budget is not None:
        gap += abs(float(prices[owner == BUDGET][0])) * terms.budget
    prices[(owner == CURVED) | (owner == BUDGET)] = 0.0
    typical = objective / max(stack.blocks(losses).size, 1) * 4 + 1e-9 * terms.size
    for e in np.flatnonzero(np.abs(prices) > _SLIGHT).tolist():
        gap += abs(prices[e]) * _distance(terms, basis, e, typical, objective)
    floor = _PERFECT_FIT * terms.size * stack.first_link
    by_level = stack.blocks(losses)[stack.levels].sum(axis=1)
    return Optimum(values, residuals, dual, by_level, gap / max(objective, floor), multiplier)


def _distance(terms: Terms, basis: Basis, edge: int, typical: float, objective: float) -> float:
    """How far along an edge the optimum might lie."""
    stack, row, move = terms.stack, basis.owner[edge], np.zeros(terms.stack.n_variables)
    if 0 <= row < stack.first_link:
        return 4 * typical
    move[basis.working] = basis.tableau[edge]
    length, speed = np.linalg.norm(move), np.abs(stack.blocks(stack.times(move))).mean()
    distance = typical / (speed if speed > _NULL * length else length)
    cost = terms.high[row] if row >= 0 else 0.0
    return float(min(distance, objective / cost) if cost > 0 else distance)
