"""When to pivot, and when to start from an interior point. The limits count working variables."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qdsl.arrays import Bools
from qdsl.solvers.stacked.active_set import ActiveSetSolver, is_tall
from qdsl.solvers.stacked.interior_point import InteriorPointSolver
from qdsl.solvers.stacked.objective import Optimum, Stalled, TooManyVariables

_MOST_COLD, _MOST_COLD_TALL, _MOST_WARM = 110, 400, 500
_MOST_FINISHED = 1500  # beyond, not even the last few pivots are worth a dense tableau


def joint_optimum(
    solver: ActiveSetSolver, shared: Bools, likely: Callable[[], Bools] | None
) -> Optimum:
    """`likely` guesses the nonzero variables, where no earlier solution does."""
    program = solver.program
    cold = _MOST_COLD_TALL if is_tall(*program.stack.X.shape) else _MOST_COLD
    solver.most_variables, fresh = _MOST_WARM if solver.warm else cold, not solver.values.any()
    with suppress(TooManyVariables, Stalled):
        return solver.solve()
    interior = InteriorPointSolver(
        program, shared, likely() if fresh and likely else solver.values != 0
    )
    solver.most_variables = _MOST_FINISHED
    with suppress(TooManyVariables, Stalled):
        solver.start_near(*interior.start())
        return solver.solve()
    optimum = interior.optimum()
    solver.values, solver.warm = optimum.values.copy(), False
    return optimum


def single_level_optimum(solver: ActiveSetSolver) -> Optimum:
    """One level has no structure for the interior to use, so that only stands by."""
    with suppress(Stalled):
        return solver.solve()
    shared = np.zeros(len(solver.values), bool)
    return InteriorPointSolver(solver.program, shared, solver.values != 0).optimum()
