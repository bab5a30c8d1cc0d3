"""A task's candidate terms, each tested given any set of the others."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.selection.rank_scores import RankScores, Tests, ranking_task, tested_levels
from qdsl.methods.task import Task

Chosen = frozenset[int]  # candidates, by their number

_REFINED_AT_ONCE = 3


class Candidates:
    """Numbered from 0 in the order of the design."""

    def __init__(self, task: Task) -> None:
        problem = task.problem
        self._task, self._taus = ranking_task(task), tested_levels(task.levels)
        self._columns = np.flatnonzero(problem.penalised)
        self.terms, self._starts, self.widths = np.unique(
            problem.term_of[self._columns], return_index=True, return_counts=True
        )
        self.scores = lru_cache(maxsize=2)(self._scores)
        self._known: dict[tuple[Chosen, int], float] = {}

    def __len__(self) -> int:
        return len(self.terms)

    def columns(self, chosen: Chosen) -> Ints:
        """Of the design, ascending."""
        parts = [self._columns[self._starts[c] :][: self.widths[c]] for c in sorted(chosen)]
        return np.concatenate([self._columns[:0], *parts])

    def holding(self, columns: Ints) -> Chosen:
        """The candidates that any of these columns belong to."""
        terms = self._task.problem.term_of[columns]
        return frozenset(np.flatnonzero(np.isin(self.terms, terms)).tolist())

    def test(self, given: Chosen, which: Ints, refined_below: float = 0.5) -> Tests:
        scores, X = self.scores(given), self._task.problem.sample.X
        parts, df = np.zeros((len(which), 3)), np.zeros(len(which), np.int64)
        widths = self.widths[which]
        for width in np.unique(widths).tolist():
            alike = widths == width
            blocks = self._columns[self._starts[which[alike], None] + np.arange(width)]
            tests = scores.test(X, blocks, refined_below)
            parts[alike], df[alike] = tests.parts, tests.df
        return Tests(parts, df)

    def log_p(self, given: Chosen, candidate: int) -> float:
        if (given, candidate) not in self._known:
            self._refine(given, np.array([candidate]))
        return self._known[given, candidate]

    def strongest(self, given: Chosen, among: Ints) -> tuple[int, float]:
        """The candidate with the least p-value, and its log. Rough p-values bound the rest."""
        rough = self.test(given, among, 0.0).log_p
        order = np.argsort(rough, kind="stable")
        best, least = int(among[order[0]]), 0.0
        for start in range(0, len(order), _REFINED_AT_ONCE):
            some = order[start : start + _REFINED_AT_ONCE]
            if rough[some[0]] >= least:
                break
            log_p = self._refine(given, among[some])
            if log_p.min() < least:
                best, least = int(among[some[log_p.argmin()]]), float(log_p.min())
        return best, least

    def _refine(self, given: Chosen, which: Ints) -> Floats:
        log_p = self.test(given, which).log_p
        self._known.update({(given, int(c)): float(p) for c, p in zip(which, log_p, strict=True)})
        return log_p

    def _scores(self, given: Chosen) -> RankScores:
        task, sample = self._task, self._task.problem.sample
        columns = np.union1d(task.problem.free, self.columns(given))
        fitted = np.zeros((1, len(sample.y)))
        if len(columns) and (solution := task.refit(columns)).n_levels:
            fitted = solution.fitted(sample.X)
        return RankScores(task, columns, sample.y - fitted, self._taus)
