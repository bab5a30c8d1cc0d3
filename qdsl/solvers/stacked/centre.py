"""The same terms by the interior-point engine, whose cost grows with the levels and not their cube.

It has no warm start, so rough solves find the variables that matter before one exact solve. Where
several points are equally good, it gives the centre of them.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.solvers.interior import Chain, Point, Program, minimise
from qdsl.solvers.interior.polish import polished
from qdsl.solvers.program import GAP_TOLERANCE
from qdsl.solvers.stacked.terms import Optimum, Stalled, Terms, Unbounded

_ROUGH, _EXACT = 1e-3, 1e-11
_LIKELY = 0.8  # the share of its cost that a variable's score must reach to take part
_ROUGH_ROUNDS = 6


def central_optimum(terms: Terms, shared: Bools, guess: Bools) -> Optimum:
    """`terms` have no links. `guess` flags the variables that are likely to be nonzero."""
    stack, cost = terms.stack, terms.cost
    working = (cost == 0) | (guess & (cost < terms.ceiling))
    rough = 0 if working.all() else _ROUGH_ROUNDS
    while True:
        chain, program = _posed(terms, shared, working)
        point = minimise(program, tolerance=_ROUGH if rough else _EXACT)
        if point.unbounded:
            raise Unbounded
        score = np.abs(stack.pooled(chain.scores(point.dual)))
        excess = np.where(working, -np.inf, score - cost)
        if not rough and excess.max() <= 0:
            return _optimum(terms, chain, program, point)
        entering = np.flatnonzero(excess > (_LIKELY - 1) * cost)
        entering = entering[np.argsort(-excess[entering])[: 100 + working.sum()]]
        if rough:
            working &= score >= _LIKELY * cost
            rough = rough - 1 if (excess > 0).sum() > 0.1 * working.sum() else 0
        working[entering] = True


def _posed(terms: Terms, shared: Bools, working: Bools) -> tuple[Chain, Program]:
    stack, variable_of = terms.stack, terms.stack.variable_of

    def by_level(pooled: Floats) -> Floats:
        return pooled[variable_of] / np.where(shared, len(variable_of), 1)

    steps = stack.X[terms.weights > 0] if stack.steps else None
    quadratic = None
    if terms.curvature is not None:
        quadratic = by_level(terms.stiffness * terms.curvature)
    chain = Chain(stack.X, working[variable_of], shared, steps, quadratic, bool(terms.cost.any()))
    y, low, high = chain.zeros(), chain.zeros(), chain.zeros()
    for target, source in ((y, terms.y), (low, terms.low), (high, terms.high)):
        chain.split(target)[0][:] = stack.blocks(source)[stack.levels]
    _, units, crossings = chain.split(high)
    units[:], crossings[:] = chain.pooled(by_level(terms.cost))[: len(units)], np.inf
    chain.split(low)[1][:] = -units
    return chain, Program(chain, y, low, high, None if quadratic is None else chain.curve)


def _optimum(terms: Terms, chain: Chain, program: Program, point: Point) -> Optimum:
    def snap(values: Floats, held: Bools) -> Floats:
        zeros = chain.split(held.astype(float))[1]
        return values * (1 - zeros) if len(zeros) else values

    point, stack = polished(program, point, snap), terms.stack
    if not point.gap <= GAP_TOLERANCE:
        raise Stalled
    values = np.zeros(stack.n_variables)
    values[stack.variable_of] = chain.coefficients(point.values)
    residuals, dual = terms.y - stack.times(values), np.zeros(stack.n_rows)
    stack.blocks(dual)[stack.levels] = chain.split(point.dual)[0]
    losses = stack.blocks(np.maximum(terms.high * residuals, terms.low * residuals))
    return Optimum(values, residuals, dual, losses[stack.levels].sum(axis=1), point.gap)
