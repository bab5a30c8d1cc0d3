"""From a penalty to its path, and along that path."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.penalties import L0, AdaptiveLasso, Concave, Fused, Lasso
from qdsl.methods.adaptive import AdaptivePath
from qdsl.methods.concave import ConcavePath
from qdsl.methods.first_stage import first_stage
from qdsl.methods.fusion import FusedPath
from qdsl.methods.lasso import LassoPath
from qdsl.methods.procedure import Procedure
from qdsl.methods.scoring import mean_deviance
from qdsl.methods.screening import screen
from qdsl.methods.subset import SubsetPath
from qdsl.methods.task import Candidate, Path, Task
from qdsl.runtime.progress import track


@dataclass(frozen=True)
class ScreenedPath:
    """A path on the `columns` that passed screening, which answers for the whole problem."""

    inner: Path
    columns: Ints

    def settings(self) -> Floats:
        return self.inner.settings()

    def fit(self, setting: float) -> Candidate:
        candidate = self.inner.fit(setting)
        return replace(candidate, solution=candidate.solution.among(self.columns))


def open_path(task: Task, procedure: Procedure) -> ScreenedPath:
    """Screen, and run the penalty's first stage."""
    rule = procedure.screen
    columns = np.arange(task.problem.p) if rule is None else screen(task, rule)
    return ScreenedPath(_path_of(task.take_columns(columns), procedure), columns)


def _path_of(task: Task, procedure: Procedure) -> Path:
    match penalty := procedure.penalty:
        case Lasso():
            return LassoPath(task)
        case AdaptiveLasso():
            return AdaptivePath(task, penalty)
        case Concave():
            return ConcavePath(task, penalty)
        case Fused():
            return FusedPath(task, penalty, procedure.by_budget, first_stage)
        case L0():
            return SubsetPath(task, penalty)
    raise AssertionError(f"{penalty} has no path")


def walk(
    task: Task,
    path: Path,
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
