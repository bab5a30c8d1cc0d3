"""The interface of a tuning rule, and the comparison that most rules share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.options import Rule, Tuning
from qdsl.ir.penalties import Penalty
from qdsl.methods.complexity import size_cap
from qdsl.methods.paths import ScreenedPath, open_path
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.judged_levels import judged_levels
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.path_ends import Edge, extension, is_held_back


@dataclass(frozen=True)
class Relaxation:
    """Why the winner gives way to the unpenalised refit of its terms."""

    added: Ints  # the columns of sure terms that the winner lacks
    spread: float = np.nan  # the least share of its refit's that it kept, if that is the reason


@dataclass(frozen=True)
class Tuned:
    candidates: list[Candidate]
    supports: list[Ints]
    losses: Floats
    scores: Floats  # NaN without a criterion; infinite for a candidate that may not be chosen
    chosen: int
    abridged: bool = False  # points that cannot win may be missing, or unscored
    withheld: tuple[int, ...] = ()  # clear terms with which the censoring leaves levels unknown
    edge: Edge | None = None  # where the best score lies, if a better one may lie beyond
    multiplier_edges: tuple[tuple[int, bool], ...] = ()  # (block, whether it is the largest)
    judged: tuple[float, float] | None = None  # the levels compared on, if not those reported
    relaxation: Relaxation | None = None

    @property
    def support(self) -> Ints:
        """The selected columns."""
        own = self.supports[self.chosen]
        return own if self.relaxation is None else np.union1d(own, self.relaxation.added)

    @property
    def winner(self) -> Candidate:
        return self.candidates[self.chosen]


@dataclass(frozen=True)
class TuningRule:
    tuning: Tuning

    name: ClassVar[Rule]

    def tune(self, task: Task, procedure: Procedure) -> Tuned:
        raise NotImplementedError

    def refusals(self, model: Model, method: Method[Any]) -> Iterator[Refusal]:
        """What in `model` this rule cannot go with."""
        return iter(())

    def spelled_out(self) -> Tuning:
        return self.tuning

    def completed(self, penalty: Penalty) -> Penalty:
        """`penalty` with the defaults that this rule brings."""
        return penalty


class PathRule(TuningRule):
    """Follows the path and takes the candidate with the lowest score."""

    published: ClassVar[bool] = False  # it is a paper's rule, to the letter

    def settings(self, task: Task, path: ScreenedPath) -> Floats:
        """What to try when the user gave nothing."""
        return path.settings()

    def may_stop_early(self, task: Task, procedure: Procedure) -> bool:
        """Whether the rule skips points that cannot win. It must not under `whole_path`."""
        return False

    def follow(
        self, task: Task, procedure: Procedure, path: ScreenedPath, settings: Floats, reach: int
    ) -> tuple[list[Candidate], Floats]:
        """The candidates, and any scores that come with them; infinity where there is none."""
        raise NotImplementedError

    def follow_on(
        self,
        task: Task,
        procedure: Procedure,
        path: ScreenedPath,
        settings: Floats,
        reach: int,
        known: list[Candidate],
    ) -> tuple[list[Candidate], Floats]:
        """As `follow`, where the first settings have given the candidates that are `known`."""
        return self.follow(task, procedure, path, settings, reach)

    def rescore(self, losses: Losses, candidates: list[Candidate], scores: Floats) -> Floats:
        """The scores of the candidates that reach every level of the comparison."""
        return scores

    def without_unit(self, scores: Floats) -> Floats:
        """The scores on a scale on which ties can be judged."""
        return scores

    def tune(self, task: Task, procedure: Procedure) -> Tuned:
        return self.along_path(task, procedure)[0]

    def along_path(
        self, task: Task, procedure: Procedure, movable: bool = False
    ) -> tuple[Tuned, ScreenedPath, Losses]:
        """A default path goes on until the score has turned. See `judged_levels`."""
        asked, (task, reach) = task.levels.reported, judged_levels(task, movable, self.published)
        path, given = open_path(task, procedure), procedure.settings
        settings = self.settings(task, path) if given is None else np.array(given)
        is_ours = given is None and not getattr(procedure.penalty, "max_size", None)
        followed = self.follow(task, procedure, path, settings, reach)
        while True:
            tuned, judge = self._compare(task, procedure, *followed, reach)
            is_complete = len(tuned.candidates) == len(settings) and tuned.scores[-1] < np.inf
            if not (is_complete and is_ours):
                break
            more = extension(judge, path, settings, tuned.candidates, tuned.chosen)
            if len(more) == 0:
                break
            settings = np.concatenate([settings, more])
            followed = self.follow_on(task, procedure, path, settings, reach, tuned.candidates)
        tuned = replace(tuned, edge=_edge(judge, path, settings, tuned, given is not None))
        if len(judge.taus) and not np.array_equal(judge.levels, np.flatnonzero(asked)):
            tuned = replace(tuned, judged=(float(judge.taus[0]), float(judge.taus[-1])))
        return tuned, path, judge

    def _compare(
        self,
        task: Task,
        procedure: Procedure,
        candidates: list[Candidate],
        scores: Floats,
        reach: int,
    ) -> tuple[Tuned, Losses]:
        supports = [task.support(candidate.solution) for candidate in candidates]
        reaches = np.array([candidate.solution.n_levels for candidate in candidates])
        judge = Losses(task, min(reach, int(reaches.max())))
        losses = np.array([judge.mean(candidate.solution) for candidate in candidates])
        # A lambda that is unbounded at a level where they are compared is out.
        eligible = np.flatnonzero((reaches >= judge.reach) & ~np.isnan(losses))
        chosen = 0
        if len(eligible):
            compared = [candidates[index] for index in eligible]
            scores[eligible] = self.rescore(judge, compared, scores[eligible])
            chosen = int(eligible[0])
        if len(eligible) and np.isnan(scores[eligible]).all():
            raise QdslError(
                f"`{self.tuning}` could not score any model on the path",
                hint="look for huge values in the response, or give `lambda` or another `tune`",
            )
        scores[(reaches < judge.reach) | np.isnan(scores)] = np.inf
        if np.isfinite(scores).any():
            chosen = best_of(self.without_unit(scores), supports)
        abridged = self.may_stop_early(task, procedure)
        return Tuned(candidates, supports, losses, scores, chosen, abridged), judge


def _edge(
    judge: Losses, path: ScreenedPath, settings: Floats, tuned: Tuned, given: bool
) -> Edge | None:
    scored, best = np.flatnonzero(np.isfinite(tuned.scores)), tuned.chosen
    if len(scored) < 2:
        return None
    if best == 0:
        return "sparse" if given and len(tuned.supports[0]) else None
    if best == len(settings) - 1:
        return "dense" if is_held_back(judge, path, settings, tuned.winner) else None
    # A path that the censoring has ended early would go no further on another grid.
    problem = judge.task.problem
    is_large = not problem.censored or len(tuned.supports[best]) > size_cap(problem) / 2
    return "size" if best == scored[-1] and is_large and not tuned.abridged else None


def only(task: Task, candidate: Candidate) -> Tuned:
    """A choice with no rival."""
    solution = candidate.solution
    loss = Losses(task, solution.n_levels).mean(solution)
    return Tuned([candidate], [task.support(solution)], np.array([loss]), np.array([np.nan]), 0)


def best_of(scores: Floats, supports: Sequence[Ints]) -> int:
    """The sparsest of the lowest scores; of candidates that share its support, the least shrunk.

    A score that is NaN cannot win.
    """
    scores = np.where(np.isnan(scores), np.inf, scores)
    least = scores.min()
    margin = 1e-10 * max(abs(least), 1.0) if np.isfinite(least) else 0.0
    tied = np.flatnonzero(scores <= least + margin).tolist()
    return int(max(index for index in tied if np.array_equal(supports[index], supports[tied[0]])))
