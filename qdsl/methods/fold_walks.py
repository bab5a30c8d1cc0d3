"""A path on all rows and on each fold, in which screening and first stages are repeated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from qdsl.arrays import Floats
from qdsl.methods.folds import Fold
from qdsl.methods.imputing import imputed_from
from qdsl.methods.new_groups import with_own_effects
from qdsl.methods.paths import open_path, walk
from qdsl.methods.penalties.elastic_net import in_row_space
from qdsl.methods.procedure import Procedure
from qdsl.methods.scoring import Scorer
from qdsl.methods.task import Candidate, Task
from qdsl.runtime.parallel import parallel_map


@dataclass(frozen=True)
class _Job:
    task: Task
    for_folds: Task  # with the same fitted values, but perhaps other columns
    procedure: Procedure
    settings: Floats
    most: float
    scorer: Scorer


@dataclass(frozen=True)
class _Walk:
    sizes: list[int] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)  # of the fit on all rows
    losses: list[Floats] = field(default_factory=list)  # of a fold

    def end(self, most: float) -> int | None:
        """The place after the first model that is larger than `most`."""
        return next((k + 1 for k, size in enumerate(self.sizes) if size > most), None)


class FoldWalks:
    """Asked for larger models, or for more settings after the same, each goes on from its end."""

    def __init__(self) -> None:
        self._walks: list[_Walk] = []
        self._for_folds: Task | None = None

    def up_to(
        self, task: Task, procedure: Procedure, folds: list[Fold], settings: Floats, most: float
    ) -> tuple[list[Candidate], list[list[Floats]]]:
        """The fits on all rows, and each fold's losses: summed over its rows, at each level.

        Each walk ends after its first model that is larger than `most`.
        """
        if self._for_folds is None:
            self._for_folds = in_row_space(task, procedure)
            self._walks = [_Walk() for _ in range(1 + len(folds))]
        unfinished = [
            (done, fold)
            for done, fold in zip(self._walks, [None, *folds], strict=True)
            if done.end(most) is None and len(done.sizes) < len(settings)
        ]
        job = _Job(task, self._for_folds, procedure, settings, most, task.problem.scorer)
        items = [(fold, len(done.sizes)) for done, fold in unfinished]
        for (done, _), more in zip(
            unfinished, parallel_map(_run, job, items, "folds"), strict=True
        ):
            done.sizes.extend(more.sizes)
            done.candidates.extend(more.candidates)
            done.losses.extend(more.losses)
        whole, *parts = self._walks
        return whole.candidates[: whole.end(most)], [
            part.losses[: part.end(most)] for part in parts
        ]


def _run(job: _Job, item: tuple[Fold | None, int]) -> _Walk:
    (fold, first), found = item, _Walk()
    whole = task = job.task
    if fold is not None:
        whole = replace(job.for_folds, problem=imputed_from(job.for_folds.problem, fold[0]))
        task = whole.take_rows(fold[0])

    def too_large(candidate: Candidate) -> bool:
        found.sizes.append(task.size(candidate))
        return found.sizes[-1] > job.most

    candidates = walk(task, open_path(task, job.procedure), job.settings[first:], too_large)
    if fold is None:
        found.candidates.extend(candidates)
        return found
    X, scorer = whole.problem.sample.X[fold[1]], job.scorer.take_rows(fold[1])
    for candidate in candidates:
        taus = task.levels.taus[: candidate.solution.n_levels]
        fitted = with_own_effects(whole.problem, fold, candidate.solution.fitted(X), taus)
        found.losses.append(len(X) * scorer.loss(fitted, taus))
    return found
