"""The loop on one band: choose a direction, go as far as pays, hold the row that ends the step."""

import numpy as np

from qdsl.solvers.compiled import entry, inner
from qdsl.solvers.stacked.kernel.edges import (
    BUDGET,
    CURVED,
    IDLE,
    LOOSE,
    Edges,
    add,
    add_row,
    assign,
    bend,
    dot,
    hold,
    reprice,
)
from qdsl.solvers.stacked.kernel.search import follow, long_step, room
from qdsl.solvers.stacked.kernel.slots import Band, Entries

SOLVED, PAUSED, LEFT_BAND, RAY = range(4)
_LEVEL_RAY = 1e-5  # a ray that falls more slowly than this, per unit of length, is flat


@entry
def pivot(
    edges: Edges,
    band: Band,
    entries: Entries,
    stiffness: float,
    tolerance: float,
    whole: bool,
    most: int,
) -> tuple[int, int]:
    """Why it stopped, and after how many steps. The band is `whole` if no row is outside it."""
    tableau, owner, direction = edges.tableau, edges.owner, edges.direction
    count, spending = len(owner), -1
    for e in range(count):
        reprice(edges, e)
        if owner[e] == BUDGET:
            spending = e
    priced = True
    for steps in range(most):
        flat, fall = -1, _newton_direction(edges, tolerance)
        if fall == 0:
            for e in range(0 if priced else count):
                reprice(edges, e)
            e, heading = _steepest_edge(edges, band, spending, tolerance)
            if e < 0:
                return SOLVED, steps
            if owner[e] >= 0:
                slot, owner[e] = owner[e], LOOSE
                _set_side(edges, band, entries, slot, -heading)
                if band.share[slot] > 0:
                    add(tableau[e], -heading * band.share[slot], tableau[spending])
            if stiffness == 0 or not bend(edges, e):
                flat = e
            reprice(edges, e)
            assign(direction, heading / np.sqrt(edges.norm[e]), tableau[e])
            fall = dot(direction, edges.pull)
        curvature = 0.0
        for w in range(count if flat < 0 else 0):
            curvature += stiffness * edges.curvature[w] * direction[w] * direction[w]
        first = follow(band, entries, direction)
        step, blocker = long_step(band, first, max(fall * (1 - 1e-12), 1e-300), curvature)
        allowed = step if whole else room(band, step)
        if allowed == np.inf:
            if not whole or fall > _LEVEL_RAY:
                return RAY if whole else LEFT_BAND, steps
            owner[flat], priced = IDLE, False
            continue
        add(edges.values, allowed, direction)
        add(band.residual, -allowed, band.change)
        for w in range(count if flat < 0 else 0):
            edges.pull[w] -= allowed * stiffness * edges.curvature[w] * direction[w]
        for slot in range(len(band.ratio)):
            if band.ratio[slot] < 0 and (allowed == step or -1.0 - band.ratio[slot] < allowed):
                _set_side(edges, band, entries, slot, -band.side[slot])
        if allowed < step:
            return LEFT_BAND, steps
        priced = blocker >= 0
        if priced:
            side, band.side[blocker], band.residual[blocker] = band.side[blocker], 0.0, 0.0
            e = hold(edges, entries, blocker, flat)
            if band.share[blocker] > 0:
                add(tableau[e], -side * band.share[blocker], tableau[spending])
                reprice(edges, e)
        for e in range(0 if priced else count):
            if owner[e] == CURVED:
                reprice(edges, e)
    return PAUSED, most


@inner
def _newton_direction(edges: Edges, tolerance: float) -> float:
    """Aim at the minimum along the curved edges. Returns the rate of fall, which is 0 there."""
    direction, price = edges.direction, edges.price
    settled = True
    for e in range(len(price)):
        if edges.owner[e] == CURVED and price[e] ** 2 > tolerance**2 * edges.norm[e]:
            settled = False
    if settled:
        return 0.0
    total = edges.spare
    for w in range(len(total)):
        total[w] = 0.0
    for e in range(len(price)):
        if edges.owner[e] == CURVED:
            add(total, price[e], edges.tableau[e])
    assign(direction, 1 / np.sqrt(dot(total, total)), total)
    return dot(direction, edges.pull)


@inner
def _steepest_edge(edges: Edges, band: Band, spending: int, tolerance: float) -> tuple[int, float]:
    """The edge that falls fastest per unit of length, and the sign with which to follow it."""
    best, best_heading, steepest = -1, 0.0, 0.0
    for e in range(len(edges.owner)):
        slot, price, norm = edges.owner[e], edges.price[e], edges.norm[e]
        if slot < LOOSE:
            continue
        forward, backward, share = price, -price, 0.0
        if slot >= 0:
            forward += band.low[slot] - band.dual[slot]
            backward += band.dual[slot] - band.high[slot]
            share = band.share[slot]
        heading, excess = 1.0 if forward > backward else -1.0, max(forward, backward) - tolerance
        if share > 0:
            excess -= share * (edges.price[spending] + tolerance)
            if excess > 0:
                assign(edges.spare, heading, edges.tableau[e])
                add(edges.spare, -share, edges.tableau[spending])
                norm = dot(edges.spare, edges.spare)
        if excess > 0 and excess * excess > steepest * norm:
            best, best_heading, steepest = e, heading, excess * excess / norm
    return best, best_heading


@inner
def _set_side(edges: Edges, band: Band, entries: Entries, slot: int, side: float) -> None:
    dual = band.high[slot] if side > 0 else band.low[slot]
    add_row(edges.pull, dual - band.dual[slot], entries, slot)
    band.side[slot], band.dual[slot] = side, dual
