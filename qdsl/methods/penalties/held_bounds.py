"""A censored task for the penalties that couple its levels, with the bounds of a first fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Ints
from qdsl.errors import QdslError
from qdsl.methods.survival.coupling import coupled_levels
from qdsl.methods.task import Levels, Task
from qdsl.solvers.program import Solution


@dataclass(frozen=True)
class Held:
    """Of a plain response, `task` and `first` are as they were given."""

    task: Task  # at the coupled levels alone
    first: Solution  # the first fit at those levels
    _whole: Solution | None = None
    _levels: Ints | None = None

    @staticmethod
    def of(task: Task, first: Solution) -> Held:
        if first.hazard is None:
            return Held(task, first)
        if first.n_levels == 0:
            raise QdslError("the censoring leaves no level identified", hint="use fewer terms")
        levels = coupled_levels(task.problem.sample, task.levels.asked, first)
        levels = levels if len(levels) else np.array([first.n_levels - 1])
        own = Levels.of(task.levels.taus[levels], task.levels.continuous)
        task = replace(task, levels=own, bounds=task.bounds.fixed(first.hazard[levels]))
        return Held(task, first.at_levels(levels), first, levels)

    def on_whole_grid(self, solution: Solution) -> Solution:
        """A level that only leads up to a coupled one repeats that one, and so its selection."""
        if self._whole is None or self._levels is None:
            return solution
        count, whole = int(self._levels[-1]) + 1, self._whole
        assert whole.hazard is not None and whole.at_risk is not None
        solution = solution.at_levels(self._levels.searchsorted(np.arange(count)))
        return replace(solution, hazard=whole.hazard[:count], at_risk=whole.at_risk[:count])
