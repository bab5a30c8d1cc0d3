"""What each term is adjusted for, and the test of the term over all levels given that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdsl.arrays import Floats, Ints
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.inference.debiasing.neighbours import SPENT, find_neighbours, left_of
from qdsl.ir.options import Forward
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.problem import Problem
from qdsl.methods.selection.candidates import Candidates, ranked
from qdsl.methods.selection.forward import search
from qdsl.methods.selection.projection import Span
from qdsl.methods.selection.rank_scores import ranking_task
from qdsl.methods.task import Task

_LENIENT = Forward(fdr=0.2)
_ROWS_PER_CONTROL = 10  # or events, for `Surv`
_MOST_KEPT = 100  # columns that are all controls without a search
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 3, 20  # as limits
_BLOCK_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Adjusted:
    """Of c columns, which make up whole terms."""

    columns: Ints
    left: Floats  # (n, c) what all their controls leave of them; zero if that is nothing
    neighbours: Ints  # (c, m) and then -1
    log_p: Floats  # (c,) of each one's term, over all levels


@dataclass(frozen=True)
class Controls:
    """Curves stand as their low-rank bases, and columns are numbered as in `task`."""

    task: Task  # without a penalty, on the rows of positive weight
    in_design: Ints  # the place of each column
    of_response: Ints  # the free columns, and the terms that predict the response
    n_informative: int  # rows, or events

    @staticmethod
    def of(record: Record, plan: Plan, clusters: Ints | None) -> Controls:
        basis = LowRankBasis.of(plan.problem)
        problem = replace(basis.problem, clusters=clusters, composition=None)
        if problem.n < len(problem.sample.y):
            problem = problem.take_rows(np.flatnonzero(problem.sample.weights))
        candidates = Candidates(plan.procedure.without_penalty().task(problem).apart())
        room, every = (
            candidates.n_informative / _ROWS_PER_CONTROL,
            frozenset(range(len(candidates))),
        )
        chosen = every
        if problem.n_candidates > min(room, _MOST_KEPT):
            used = record.coefficients.columns[record.coefficients.values.any(axis=0)]
            own = candidates.holding(np.flatnonzero(np.isin(basis.columns, used)))
            chosen = search(candidates, _LENIENT, every).selected
            # A fit that keeps many terms, as ridge does, has fitted noise with most of them.
            chosen |= own if len(candidates.columns(own | chosen)) <= room / 2 else frozenset()
            near = candidates.holding(_nearest_others(problem, candidates.columns(chosen)))
            chosen |= near if len(candidates.columns(near | chosen)) <= room else frozenset()
        columns = np.union1d(problem.free, candidates.columns(chosen))
        return Controls(candidates.task, basis.columns, columns, candidates.n_informative)

    @property
    def most_neighbours(self) -> int:
        """For a refit, which needs rows or events for each."""
        return max(self.n_informative // _ROWS_PER_CONTROL, _FEWEST_NEIGHBOURS)

    def adjusted(self, terms: Ints) -> list[Adjusted]:
        """Those that predict the response one by one, and then all others together."""
        term_of = self.task.problem.term_of
        inside = np.isin(terms, term_of[self.of_response])
        parts = [*terms[inside, None], *([terms[~inside]] if not inside.all() else [])]
        return [self._adjusted(np.flatnonzero(np.isin(term_of, part))) for part in parts]

    def _adjusted(self, columns: Ints) -> Adjusted:
        problem, given = self.task.problem, np.setdiff1d(self.of_response, columns)
        others = np.setdiff1d(np.flatnonzero(problem.penalised), given)
        searched = np.union1d(others, columns)
        units, lengths = self._units(given, searched)
        own, term_of = searched.searchsorted(columns), problem.term_of[searched]
        spare = max(problem.n_effective - len(given), 2.0)
        # The share that the best of so many unrelated columns explains by chance.
        least_share = -np.expm1(-2 * np.log(max(len(others), 2)) / spare)
        most = int(np.clip(spare / _ROWS_PER_CONTROL, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
        found = find_neighbours(units, own, term_of, least_share, most)
        left = left_of(units, own, found)
        blocks = _blocks(term_of[own])
        for places in (row for block in blocks if block.shape[1] > 1 for row in block):
            together = np.setdiff1d(found[places], [-1])
            controls = [np.append(np.setdiff1d(own[places], j), together) for j in own[places]]
            left[places] = left_of(units, own[places], np.array(controls))
        left *= (lengths[own] * (np.square(left).sum(axis=1) > SPENT))[:, None]
        Z = left.T / np.sqrt(problem.sample.weights)[:, None]
        neighbours = np.where(found >= 0, searched[found], -1)
        return Adjusted(columns, Z, neighbours, self._tested(given, Z, blocks))

    def _units(self, given: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """What `given` leave of the columns: as weighted rows of length one, and their lengths."""
        problem = self.task.problem
        X, roots = problem.sample.X, np.sqrt(problem.sample.weights)
        span = Span(X[:, given], len(given) > 0 and given[0] < problem.has_intercept)
        leave = span.residualiser(problem.sample.weights)
        units: NDArray[Any] = np.empty((len(columns), len(X)), np.float32)
        lengths = np.empty(len(columns))
        step = max(1, _BLOCK_ENTRIES // len(X))
        for part in (slice(start, start + step) for start in range(0, len(columns), step)):
            block = np.asarray(X.take(columns[part], axis=1))
            left = leave(block).T * roots
            squares = np.einsum("cn,cn->c", left, left)
            lengths[part] = np.sqrt(squares) * (squares > 1e-10 * (roots**2 @ np.square(block)))
            units[part] = left / np.where(lengths[part] > 0, lengths[part], np.inf)[:, None]
        return units, lengths

    def _tested(self, given: Ints, Z: Floats, blocks: list[Ints]) -> Floats:
        problem, levels = self.task.problem, self.task.levels
        problem = replace(problem, penalised=~np.isin(np.arange(problem.p), given))
        ranking = ranking_task(replace(self.task, problem=problem))
        scores, log_p = ranked(ranking, given, levels.taus[levels.reported]), np.empty(Z.shape[1])
        for block in blocks:
            tests = scores.test(Z, block, refined_below=0.1)
            log_p[block] = np.where(tests.df > 0, tests.log_p, np.nan)[:, None]
        return log_p


def _nearest_others(problem: Problem, columns: Ints) -> Ints:
    """A selected column may stand in for the one most like it, or hide that one's weaker effect."""
    others = np.setdiff1d(np.flatnonzero(problem.penalised), columns)
    if not (len(others) and len(columns)):
        return columns
    X, weights = problem.sample.X, problem.sample.weights
    own, units = np.asarray(X[:, columns]), problem.scale / problem.deviation
    own = (own - np.average(own, axis=0, weights=weights)) * (weights / weights.sum())[:, None]
    correlations = np.abs(np.asarray(own.T @ X)[:, others]) * np.outer(
        units[columns], units[others]
    )
    by_chance = np.sqrt(3 * np.log(len(others) + 1) / problem.n_effective)
    return others[correlations.argmax(axis=1)][correlations.max(axis=1) > by_chance]


def _blocks(term_of: Ints) -> list[Ints]:
    """For each width, the places (terms, width) of the terms that have so many columns."""
    _, starts, widths = np.unique(term_of, return_index=True, return_counts=True)
    return [starts[widths == width, None] + np.arange(width) for width in np.unique(widths)]
