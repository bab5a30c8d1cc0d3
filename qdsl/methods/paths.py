"""From a penalty to its path, and along that path."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.penalties import method_of
from qdsl.methods.penalties.path import Path, Setting
from qdsl.methods.procedure import Procedure
from qdsl.methods.scoring import mean_deviance
from qdsl.methods.selection.shortlist import shortlist
from qdsl.methods.task import Candidate, Task
from qdsl.runtime.progress import track
from qdsl.solvers.objective import Objective
from qdsl.solvers.program import Solution

_LONGEST_STEP = 6  # settings


@dataclass(frozen=True)
class ScreenedPath:
    """A path on the `columns` that passed screening, which answers for the whole problem."""

    inner: Path
    columns: Ints
    multipliers: tuple[float, ...]

    def settings(self) -> Floats:
        """The default values to try (lambdas, budgets or sizes), sparsest model first."""
        return self.inner.values(self.multipliers)

    def fit(self, value: float) -> Candidate:
        candidate = self.inner.fit(Setting(value, self.multipliers))
        return replace(candidate, solution=candidate.solution.among(self.columns))

    def objective(self, value: float) -> Objective:
        objective = self.inner.objective(Setting(value, self.multipliers))
        return replace(objective, columns=self.columns[objective.columns])

    def from_score(self, size: float) -> float:
        return self.inner.from_score(size)

    @property
    def entering(self) -> Ints:
        """The columns that can be nonzero."""
        return self.columns[self.inner.columns]

    @property
    def first_stage(self) -> Solution | None:
        return self.inner.first_stage and self.inner.first_stage.among(self.columns)


def open_path(task: Task, procedure: Procedure) -> ScreenedPath:
    """Screen, and run the penalty's first stage."""
    columns = shortlist(task, procedure)
    path = method_of(procedure.penalty).path(task.take_columns(columns), procedure)
    return ScreenedPath(path, columns, procedure.multipliers[0])


def walk(
    task: Task,
    path: ScreenedPath,
    settings: Floats,
    too_large: Callable[[Candidate], bool],
    with_deviance: bool = False,
) -> Iterator[Candidate]:
    """The fits in turn, ending after the first that is too large.

    A censored fit keeps the hazard of its last level only: a path of them all can fill the memory.
    """
    for setting in track(settings, "path"):
        candidate = path.fit(float(setting))
        solution = candidate.solution
        if with_deviance:
            candidate = replace(candidate, deviance=mean_deviance(task.problem.sample, solution))
        if solution.hazard is not None and solution.at_risk is not None:
            hazard, at_risk = solution.hazard[-1:].copy(), solution.at_risk[-1:].copy()
            solution = replace(solution, hazard=hazard, at_risk=at_risk)
        yield replace(candidate, solution=solution)
        if too_large(candidate):
            return


def stride(task: Task, path: ScreenedPath, settings: Floats) -> Iterator[Candidate]:
    """The fits in turn, less most of those between two that have the same support."""
    fit = cache(lambda place: path.fit(float(settings[place])))
    place, step = 0, 1
    yield fit(0)
    for wanted in track(range(1, len(settings)), "path"):
        while place < wanted:
            ahead = min(place + step, len(settings) - 1)
            here, there = (task.support(fit(each).solution) for each in (place, ahead))
            same = np.array_equal(here, there)
            if same or ahead == place + 1:
                place, step = ahead, min(2 * step, _LONGEST_STEP) if same else 1
                yield fit(place)
            else:
                step = (ahead - place) // 2
