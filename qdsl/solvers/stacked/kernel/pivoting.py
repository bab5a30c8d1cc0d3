"""Pivots on one band: pricing, the ratio test, and the update of the basis."""

import numpy as np

from qdsl.solvers.compiled import entry, inner, view
from qdsl.solvers.stacked.kernel.edges import (
    BUDGET,
    CONJUGATE,
    NULL_EDGE,
    SUPERBASIC,
    Edges,
    add,
    add_row,
    assign,
    dot,
    make_basic,
    make_conjugate,
    reprice,
)
from qdsl.solvers.stacked.kernel.search import limit_step, long_step, ratio_test
from qdsl.solvers.stacked.kernel.slots import Entries, StackedBand

SOLVED, PAUSED, LEFT_BAND, RAY = range(4)
_FLAT_RAY = 1e-5  # a ray that falls more slowly than this, per unit of length, is flat


@entry
def pivot(
    edges: Edges,
    band: StackedBand,
    entries: Entries,
    l2_weight: float,
    tolerance: float,
    whole: bool,
    most: int,
) -> tuple[int, int]:
    return pivots(view(edges), view(band), view(entries), l2_weight, tolerance, whole, most)


@inner
def pivots(
    edges: Edges,
    band: StackedBand,
    entries: Entries,
    l2_weight: float,
    tolerance: float,
    whole: bool,
    most: int,
) -> tuple[int, int]:
    """Why it stopped, and after how many steps. The band is `whole` if no row is outside it."""
    tableau, owner, direction = edges.tableau, edges.owner, edges.direction
    count, budget_edge = len(owner), -1
    for e in range(count):
        reprice(edges, e)
        if owner[e] == BUDGET:
            budget_edge = e
    priced = True
    for steps in range(most):
        flat, descent_rate = -1, _newton_direction(edges, tolerance)
        if descent_rate == 0:
            for e in range(0 if priced else count):
                reprice(edges, e)
            e, heading = _steepest_edge(edges, band, budget_edge, tolerance)
            if e < 0:
                return SOLVED, steps
            if owner[e] >= 0:
                slot, owner[e] = owner[e], SUPERBASIC
                _set_side(edges, band, entries, slot, -heading)
                if band.budget_weight[slot] > 0:
                    add(tableau[e], -heading * band.budget_weight[slot], tableau[budget_edge])
            if l2_weight == 0 or not make_conjugate(edges, e):
                flat = e
            reprice(edges, e)
            assign(direction, heading / np.sqrt(edges.norm[e]), tableau[e])
            descent_rate = dot(direction, edges.descent)
        curvature = 0.0
        for w in range(count if flat < 0 else 0):
            curvature += l2_weight * edges.curvature[w] * direction[w] * direction[w]
        first = ratio_test(band, entries, direction)
        step, blocker = long_step(band, first, max(descent_rate * (1 - 1e-12), 1e-300), curvature)
        allowed = step if whole else limit_step(band, step)
        if allowed == np.inf:
            if not whole or descent_rate > _FLAT_RAY:
                return RAY if whole else LEFT_BAND, steps
            owner[flat], priced = NULL_EDGE, False
            continue
        add(edges.values, allowed, direction)
        add(band.residual, -allowed, band.change)
        for w in range(count if flat < 0 else 0):
            edges.descent[w] -= allowed * l2_weight * edges.curvature[w] * direction[w]
        for slot in range(len(band.ratio)):
            if band.ratio[slot] < 0 and (allowed == step or -1.0 - band.ratio[slot] < allowed):
                _set_side(edges, band, entries, slot, -band.side[slot])
        if allowed < step:
            return LEFT_BAND, steps
        priced = blocker >= 0
        if priced:
            side, band.side[blocker], band.residual[blocker] = band.side[blocker], 0.0, 0.0
            e = make_basic(edges, entries, blocker, flat)
            if band.budget_weight[blocker] > 0:
                add(tableau[e], -side * band.budget_weight[blocker], tableau[budget_edge])
                reprice(edges, e)
        for e in range(0 if priced else count):
            if owner[e] == CONJUGATE:
                reprice(edges, e)
    return PAUSED, most


@inner
def _newton_direction(edges: Edges, tolerance: float) -> float:
    """Aim at the minimum along the conjugate edges. Returns the rate of fall, which is 0 there."""
    direction, price = edges.direction, edges.price
    settled = True
    for e in range(len(price)):
        if edges.owner[e] == CONJUGATE and price[e] ** 2 > tolerance**2 * edges.norm[e]:
            settled = False
    if settled:
        return 0.0
    total = edges.spare
    for w in range(len(total)):
        total[w] = 0.0
    for e in range(len(price)):
        if edges.owner[e] == CONJUGATE:
            add(total, price[e], edges.tableau[e])
    assign(direction, 1 / np.sqrt(dot(total, total)), total)
    return dot(direction, edges.descent)


@inner
def _steepest_edge(
    edges: Edges, band: StackedBand, budget_edge: int, tolerance: float
) -> tuple[int, float]:
    """The edge that falls fastest per unit of length, and the sign with which to follow it."""
    best, best_heading, steepest = -1, 0.0, 0.0
    for e in range(len(edges.owner)):
        slot, price, norm = edges.owner[e], edges.price[e], edges.norm[e]
        if slot < SUPERBASIC:
            continue
        forward, backward, budget_weight = price, -price, 0.0
        if slot >= 0:
            forward += band.low[slot] - band.dual[slot]
            backward += band.dual[slot] - band.high[slot]
            budget_weight = band.budget_weight[slot]
        heading, excess = 1.0 if forward > backward else -1.0, max(forward, backward) - tolerance
        if budget_weight > 0:
            excess -= budget_weight * (edges.price[budget_edge] + tolerance)
            if excess > 0:
                assign(edges.spare, heading, edges.tableau[e])
                add(edges.spare, -budget_weight, edges.tableau[budget_edge])
                norm = dot(edges.spare, edges.spare)
        if excess > 0 and excess * excess > steepest * norm:
            best, best_heading, steepest = e, heading, excess * excess / norm
    return best, best_heading


@inner
def _set_side(edges: Edges, band: StackedBand, entries: Entries, slot: int, side: float) -> None:
    dual = band.high[slot] if side > 0 else band.low[slot]
    add_row(edges.descent, dual - band.dual[slot], entries, slot)
    band.side[slot], band.dual[slot] = side, dual
