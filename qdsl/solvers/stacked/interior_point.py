"""The same program by the interior-point engine, whose cost grows only linearly with the levels.

It has no warm start, so rough solves find the variables that matter before an exact one.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.solvers.interior import InteriorProgram, LevelChain, minimise
from qdsl.solvers.interior.polish import held_rows, polished
from qdsl.solvers.program import GAP_TOLERANCE
from qdsl.solvers.stacked.objective import Optimum, StackedProgram, Stalled, Unbounded

_FIRST, _ROUGH, _EXACT = 2e-2, 1e-4, 1e-11
_LIKELY = 0.75  # the share of its cost that a variable's score must reach to take part
_FEW_MISSING = 0.05  # of the working variables
_ROUGH_ROUNDS = 6


class InteriorPointSolver:
    """A rough solution of `program` without links. `guess` flags the variables likely to matter."""

    def __init__(self, program: StackedProgram, shared: Bools, guess: Bools) -> None:
        self._program, self._shared = program, shared
        self._working = (program.cost == 0) | (guess & (program.cost < program.ceiling))
        if not self._working.all():
            self._solve(_FIRST, drop=True)
        for _ in range(_ROUGH_ROUNDS):
            if self._solve(_ROUGH, drop=True) <= _FEW_MISSING * self._working.sum():
                break

    def start(self) -> tuple[Floats, Floats]:
        """The values, with zeros where they seem due, and the weights on the blocks."""
        stack, point = self._program.stack, self._point
        levels, _, steps = self._chain.split(point.weights)
        barrier_weights = np.zeros((len(stack.mix), len(stack.X)))
        barrier_weights[stack.levels] = levels
        if stack.steps:
            barrier_weights[1::2, self._program.weights > 0] = steps
        values = self._snapped(point.values, held_rows(self._restricted, point))
        return self._variables(values), barrier_weights.ravel()

    def optimum(self) -> Optimum:
        """Where several points are equally good, this is the centre of them."""
        while self._solve(_EXACT, drop=False):
            pass
        program, stack = self._program, self._program.stack
        point = polished(self._restricted, self._point, self._snapped)
        if not point.gap <= GAP_TOLERANCE:
            raise Stalled
        values, dual = self._variables(point.values), np.zeros(stack.n_rows)
        residuals = program.y - stack.times(values)
        stack.blocks(dual)[stack.levels] = self._chain.split(point.dual)[0]
        losses = stack.blocks(np.maximum(program.high * residuals, program.low * residuals))
        return Optimum(values, residuals, dual, losses[stack.levels].sum(axis=1), point.gap)

    def _solve(self, tolerance: float, drop: bool) -> int:
        """Solve on the working variables and renew them. Returns how many were missing."""
        cost, working = self._program.cost, self._working
        self._chain, self._restricted = _restrict(self._program, self._shared, working)
        self._point = minimise(self._restricted, tolerance=tolerance)
        if self._point.unbounded:
            raise Unbounded
        score = np.abs(self._program.stack.pooled(self._chain.scores(self._point.dual)))
        excess = np.where(working, -np.inf, score - cost)
        entering = np.flatnonzero(excess > (_LIKELY - 1) * cost)
        entering = entering[np.argsort(-excess[entering])[: 100 + working.sum()]]
        if drop:
            working &= score >= _LIKELY * cost
        working[entering] = True
        return int(np.count_nonzero(excess > 0))

    def _snapped(self, values: Floats, basic: Bools) -> Floats:
        zeros = self._chain.split(basic.astype(float))[1]
        return values * (1 - zeros) if len(zeros) else values

    def _variables(self, values: Floats) -> Floats:
        variables = np.zeros(self._program.stack.n_variables)
        variables[self._program.stack.variable_of] = self._chain.coefficients(values)
        return variables


def _restrict(
    program: StackedProgram, shared: Bools, working: Bools
) -> tuple[LevelChain, InteriorProgram]:
    stack, variable_of = program.stack, program.stack.variable_of

    def by_level(pooled: Floats) -> Floats:
        return pooled[variable_of] / np.where(shared, len(variable_of), 1)

    steps = stack.X[program.weights > 0] if stack.steps else None
    quadratic = None
    if program.curvature is not None:
        quadratic = by_level(program.l2_weight * program.curvature)
    chain = LevelChain(
        stack.X, working[variable_of], shared, steps, quadratic, bool(program.cost.any())
    )
    y, low, high = chain.zeros(), chain.zeros(), chain.zeros()
    for target, source in ((y, program.y), (low, program.low), (high, program.high)):
        chain.split(target)[0][:] = stack.blocks(source)[stack.levels]
    _, units, crossings = chain.split(high)
    units[:], crossings[:] = chain.pooled(by_level(program.cost))[: len(units)], np.inf
    chain.split(low)[1][:] = -units
    return chain, InteriorProgram(chain, y, low, high, None if quadratic is None else chain.curve)
