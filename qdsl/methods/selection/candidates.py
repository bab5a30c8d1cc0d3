"""A task's candidate terms, each tested given any set of the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.selection.rank_scores import RankScores, Tests, ranking_task
from qdsl.methods.selection.repeats import copies_as_clusters
from qdsl.methods.task import Task

Chosen = frozenset[int]  # candidates, by their number

_KEPT_ENTRIES = 1 << 22  # of the ranked models that are kept for further tests
_FEW_OF = 50  # to gather one column in so many is quicker than a product with all
_VERY_MANY = 2000
_PROMISING = 2.0  # a rough |z|, where a sure term among so many needs an exact one of 5
_RELATIVES = 6
_RELATED = 0.25  # correlation


class Candidates:
    """Numbered from 0 in the order of the design."""

    def __init__(self, task: Task, rows: Ints | None = None) -> None:
        task = replace(task, problem=copies_as_clusters(task.problem))
        self.task = task if rows is None else task.take_rows(rows)
        problem, sample = self.task.problem, self.task.problem.sample
        self.taus = task.levels.taus[task.levels.reported]
        self._ranking = ranking_task(self.task)
        self._columns = np.flatnonzero(problem.penalised)
        self.terms, self._starts, self.widths = np.unique(
            problem.term_of[self._columns], return_index=True, return_counts=True
        )
        informative = sample.weights if sample.event is None else sample.weights * sample.event
        self.n_informative = int(np.count_nonzero(informative))
        self._ranked: dict[Chosen, RankScores] = {}
        self._known: dict[tuple[Chosen, int], float] = {}

    def __len__(self) -> int:
        return len(self.terms)

    def columns(self, chosen: Chosen) -> Ints:
        """Of the design, ascending."""
        parts = [self._columns[self._starts[c] :][: self.widths[c]] for c in sorted(chosen)]
        return np.concatenate([self._columns[:0], *parts])

    def holding(self, columns: Ints) -> Chosen:
        """The candidates that any of these columns belong to."""
        terms = self.task.problem.term_of[columns]
        return frozenset(np.flatnonzero(np.isin(self.terms, terms)).tolist())

    def scores(self, given: Chosen) -> RankScores:
        if given not in self._ranked:
            n = len(self.task.problem.sample.y)
            while self._ranked and len(self._ranked) * n * (len(given) + 50) > _KEPT_ENTRIES:
                del self._ranked[next(iter(self._ranked))]
            self._ranked[given] = ranked(self._ranking, self.columns(given), self.taus)
        return self._ranked[given]

    def test(self, given: Chosen, which: Ints, refined_below: float = 0.05) -> Tests:
        scores, X = self.scores(given), self.task.problem.sample.X
        parts, df = np.zeros((len(which), scores.n_parts)), np.zeros(len(which), np.int64)
        widths = self.widths[which]
        for width in set(widths.tolist()):
            alike = widths == width
            blocks = self._columns[self._starts[which[alike], None] + np.arange(width)]
            tests = scores.test(X, blocks, refined_below)
            parts[alike], df[alike] = tests.parts, tests.df
        return Tests(parts, df)

    def promising(self, given: Chosen, among: Ints, least: float = _PROMISING) -> Ints:
        """Of very many candidates, those that could have a tiny p-value, found at little cost."""
        problem = self.task.problem
        if len(among) < _VERY_MANY or problem.sparse or not problem.has_intercept:
            return among
        sizes = self.scores(given).rough_sizes(problem.sample.X)[self._columns[self._starts[among]]]
        return among[(sizes > least) | (self.widths[among] > 1)]

    def log_p(self, given: Chosen, candidate: int) -> float:
        if (given, candidate) not in self._known:
            self._known[given, candidate] = float(self.test(given, np.array([candidate])).log_p[0])
        return self._known[given, candidate]

    def strongest(
        self, given: Chosen, leaders: Ints, among: Ints, limit: float
    ) -> tuple[int, float, Ints]:
        """The best of `among` (of those in `leaders`, if any), its log p-value, and the next best.

        Rough p-values bound the others from below, and are not refined above `limit`.
        """
        leaders = leaders[np.isin(leaders, among)]
        among = leaders if len(leaders) else among
        rough = self.test(given, among, 0.0).log_p
        order = np.argsort(rough, kind="stable")
        among, rough = among[order], rough[order]
        best, least = 0, float(rough[0])
        for place, candidate in enumerate(among[rough <= limit].tolist()):
            if place and rough[place] >= least:
                break
            if (log_p := self.log_p(given, candidate)) < least or place == 0:
                best, least = place, log_p
        return int(among[best]), least, np.delete(among, best)

    def overlap(self, given: Chosen, candidate: int) -> float:
        """The share of a candidate's variance, beyond the free columns, that `given` explain."""
        block = self.task.problem.sample.X[:, self.columns(frozenset([candidate]))]
        whole = self.scores(frozenset()).unexplained(block)
        return 1 - self.scores(given).unexplained(block) / whole if whole > 0 else 1.0

    def relatives(self, candidate: int, among: Ints) -> Ints:
        """The few of `among` that correlate most with a candidate, and enough to stand in."""
        problem, X = self.task.problem, self.task.problem.sample.X
        block = np.asarray(X[:, self.columns(frozenset([candidate]))])
        few = len(among) * _FEW_OF < len(self) and not problem.sparse
        read = self.columns(frozenset(among.tolist())) if few else slice(None)
        products, others = np.zeros(problem.p), X[:, read] if few else X
        products[read] = np.abs((block.T * problem.sample.weights) @ others).max(axis=0) / len(X)
        closeness = np.maximum.reduceat(products[self._columns], self._starts)[among]
        related = np.flatnonzero((closeness > _RELATED) & (among != candidate))
        return among[related[np.argsort(-closeness[related], kind="stable")[:_RELATIVES]]]


def ranked(ranking: Task, columns: Ints, taus: Floats) -> RankScores:
    """The scores of the fit on the free columns and `columns`."""
    columns = np.union1d(ranking.problem.free, columns)
    return RankScores(ranking, columns, ranking_residuals(ranking, columns), taus)


def ranking_residuals(ranking: Task, columns: Ints) -> Floats:
    """Where the censoring leaves no level of the fit identified, the responses rank the rows."""
    sample = ranking.problem.sample
    fitted = np.zeros((1, len(sample.y)))
    if len(columns) and (solution := ranking.refit(columns)).n_levels:
        fitted = solution.fitted(sample.X)
    return sample.y - fitted
