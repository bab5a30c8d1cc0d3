"""The levels that the events support.

A bounded program does not make a level identified: the recursion climbs on after the last event
has passed below the fit, and the coefficients then rest on censored rows alone.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.methods.problem import Problem
from qdsl.methods.survival.kaplan_meier import KaplanMeier
from qdsl.methods.task import Task
from qdsl.solvers.program import Sample, Solution
from qdsl.solvers.vertex import response_size

_ON_FIT = 1e-7  # against the size of y
_FEWEST = 3  # events above the fit, however few its columns


def on_fit(sample: Sample) -> float:
    """The largest residual of a row that lies on the fit, whichever engine solved it."""
    return _ON_FIT * response_size(sample)


def events_above(sample: Sample, solution: Solution) -> Ints:
    """The number of events that lie above the fit, at each level."""
    _, residuals = _event_residuals(sample, solution)
    return np.count_nonzero(residuals > on_fit(sample), axis=1)


def events_reaching(sample: Sample, solution: Solution) -> Bools:
    """(K, n) whether each row is an event that lies on or above the fit."""
    rows, residuals = _event_residuals(sample, solution)
    reaching = np.zeros((solution.n_levels, len(sample.y)), bool)
    reaching[:, rows] = residuals > -on_fit(sample)
    return reaching


def supported(task: Task, solution: Solution, per_column: float = 0.0) -> int:
    """How many leading levels have an event above the fit, or so many for each of its columns."""
    if task.problem.sample.event is None:
        return solution.n_levels
    needed = np.maximum(per_column * solution.interpolated, 1)
    return int(np.append(events_above(task.problem.sample, solution) >= needed, False).argmin())


def thin_levels(sample: Sample, solution: Solution) -> Bools:
    """Those with under one event above the fit for each of its degrees of freedom.

    In simulations the error is there about twice what it is at the others.
    """
    return events_above(sample, solution) < np.maximum(solution.interpolated, _FEWEST)


def level_of_most_events(problem: Problem) -> float:
    """The level by which four fifths of the events have happened, whatever the inputs."""
    sample = problem.sample
    curve = KaplanMeier.of(sample.y, sample.event, sample.weights, problem.bounds.entry(sample.y))
    seen = np.cumsum(curve.hazard * curve.at_risk)
    return float(1 - curve.before[seen.searchsorted(0.8 * seen[-1])])


def _event_residuals(sample: Sample, solution: Solution) -> tuple[Ints, Floats]:
    assert sample.event is not None
    rows = np.flatnonzero(sample.event * sample.weights)
    return rows, sample.y[rows] - solution.fitted(sample.X)[:, rows]
