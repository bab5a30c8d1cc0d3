"""The levels that the events support.

A bounded program does not make a level identified: the recursion climbs on after the last event
has passed below the fit, and the coefficients then rest on censored rows alone.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.methods.task import Task
from qdsl.solvers.program import Sample, Solution
from qdsl.solvers.vertex import response_size

THIN = 1.0  # events above the fit for each column, under which the error is twice the usual
_ON_FIT = 1e-7  # against the size of y


def events_above(sample: Sample, solution: Solution) -> Ints:
    """The number of events that lie above the fit, at each level."""
    assert sample.event is not None
    rows = np.flatnonzero(sample.event * sample.weights)
    residuals = sample.y[rows] - solution.values @ sample.X[:, solution.columns][rows].T
    return np.count_nonzero(residuals > _ON_FIT * response_size(sample), axis=1)


def supported(task: Task, solution: Solution, per_column: float = 0.0) -> int:
    """How many leading levels have an event above the fit, or so many for each of its columns."""
    if task.problem.sample.event is None:
        return solution.n_levels
    needed = np.maximum(per_column * np.count_nonzero(solution.values, axis=1), 1)
    return int(np.append(events_above(task.problem.sample, solution) >= needed, False).argmin())
