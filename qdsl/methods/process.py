"""`grid=exact`: the breakpoints of the coefficient process over intervals."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.methods.task import Task
from qdsl.runtime.progress import track
from qdsl.solvers.conditioning import orthogonalise
from qdsl.solvers.program import Costs, Solution, stack

MAX_BREAKPOINTS = 200_000


def exact_process(
    task: Task, columns: Ints, costs: Costs, intervals: tuple[tuple[float, float], ...]
) -> tuple[Floats, Solution]:
    """Levels at which the solution changes, with the interval ends, and the solution from each on.

    Costs that differ by level hold from their level of the task's grid to the next.
    """
    from qdsl.solvers.parametric import same, trace
    from qdsl.solvers.simplex import SimplexSolver

    sample, grid = task.problem.take_columns(columns).sample, task.levels.taus
    twin = orthogonalise(sample, np.flatnonzero(~costs.by_column.any(axis=0)))
    if twin is not None:
        sample, costs = twin.sample, replace(costs, by_column=costs.by_column.copy())
        costs.by_column[:, twin.repeats] = np.inf
    taus: list[float] = []
    pieces: list[Solution] = []
    for lower, upper in intervals:
        steps = grid[(grid > lower) & (grid < upper) & (len(costs.by_column) > 1)]
        ends = [lower, *steps, upper]
        for start, stop in pairwise(ends):
            cost = costs.at(int(np.abs(grid - start).argmin()))
            for tau, piece in track(trace(sample, cost, start, stop), "breakpoints"):
                if tau == lower or not same(piece, pieces[-1]):
                    taus.append(tau)
                    pieces.append(piece)
                if len(taus) > MAX_BREAKPOINTS:
                    raise QdslError(
                        f"the process has more than {MAX_BREAKPOINTS:,} breakpoints",
                        hint="use a step such as `grid=0.001`, or a narrower interval",
                    )
        last = SimplexSolver(sample).solve(np.array([upper]), Costs.of(cost, 1))
        taus.append(upper)
        pieces.append(last)
    process = stack(pieces)
    return np.array(taus), (process if twin is None else twin.restore(process)).among(columns)
