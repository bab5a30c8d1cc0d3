"""The same terms by the interior-point engine, whose cost grows with the levels and not their cube.

It has no warm start, so rough solves find the variables that matter before an exact one.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.solvers.interior import Chain, Program, minimise
from qdsl.solvers.interior.polish import held_rows, polished
from qdsl.solvers.program import GAP_TOLERANCE
from qdsl.solvers.stacked.objective import Optimum, Stalled, Terms, Unbounded

_FIRST, _ROUGH, _EXACT = 2e-2, 1e-4, 1e-11
_LIKELY = 0.75  # the share of its cost that a variable's score must reach to take part
_FEW_MISSING = 0.05  # of the working variables
_ROUGH_ROUNDS = 6


class Centre:
    """A rough solution of `terms` without links. `guess` flags the variables likely to matter."""

    def __init__(self, terms: Terms, shared: Bools, guess: Bools) -> None:
        self._terms, self._shared = terms, shared
        self._working = (terms.cost == 0) | (guess & (terms.cost < terms.ceiling))
        if not self._working.all():
            self._solve(_FIRST, drop=True)
        for _ in range(_ROUGH_ROUNDS):
            if self._solve(_ROUGH, drop=True) <= _FEW_MISSING * self._working.sum():
                break

    def start(self) -> tuple[Floats, Floats]:
        """The values, with zeros where they seem due, and the weights on the blocks."""
        stack, point = self._terms.stack, self._point
        levels, _, steps = self._chain.split(point.weights)
        firmness = np.zeros((len(stack.mix), len(stack.X)))
        firmness[stack.levels] = levels
        if stack.steps:
            firmness[1::2, self._terms.weights > 0] = steps
        values = self._snapped(point.values, held_rows(self._program, point))
        return self._variables(values), firmness.ravel()

    def optimum(self) -> Optimum:
        """Where several points are equally good, this is the centre of them."""
        while self._solve(_EXACT, drop=False):
            pass
        terms, stack = self._terms, self._terms.stack
        point = polished(self._program, self._point, self._snapped)
        if not point.gap <= GAP_TOLERANCE:
            raise Stalled
        values, dual = self._variables(point.values), np.zeros(stack.n_rows)
        residuals = terms.y - stack.times(values)
        stack.blocks(dual)[stack.levels] = self._chain.split(point.dual)[0]
        losses = stack.blocks(np.maximum(terms.high * residuals, terms.low * residuals))
        return Optimum(values, residuals, dual, losses[stack.levels].sum(axis=1), point.gap)

    def _solve(self, tolerance: float, drop: bool) -> int:
        """Solve on the working variables and renew them. Returns how many were missing."""
        cost, working = self._terms.cost, self._working
        self._chain, self._program = _posed(self._terms, self._shared, working)
        self._point = minimise(self._program, tolerance=tolerance)
        if self._point.unbounded:
            raise Unbounded
        score = np.abs(self._terms.stack.pooled(self._chain.scores(self._point.dual)))
        excess = np.where(working, -np.inf, score - cost)
        entering = np.flatnonzero(excess > (_LIKELY - 1) * cost)
        entering = entering[np.argsort(-excess[entering])[: 100 + working.sum()]]
        if drop:
            working &= score >= _LIKELY * cost
        working[entering] = True
        return int(np.count_nonzero(excess > 0))

    def _snapped(self, values: Floats, held: Bools) -> Floats:
        zeros = self._chain.split(held.astype(float))[1]
        return values * (1 - zeros) if len(zeros) else values

    def _variables(self, values: Floats) -> Floats:
        variables = np.zeros(self._terms.stack.n_variables)
        variables[self._terms.stack.variable_of] = self._chain.coefficients(values)
        return variables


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
