"""Tests that a fitted model leaves out nothing of some columns, pooled over the levels.

Under the null hypothesis a row's rank among its fitted quantiles is uniform whatever the columns
are. So the ranks' scores test any number of columns by matrix products, and need no density.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.selection.projection import Span
from qdsl.methods.selection.ranks import ranks_among, shift_and_tilt, tail_shape
from qdsl.methods.selection.score_test import Blocks, Score
from qdsl.methods.selection.tails import CountingLaw, Law, SharedLaw
from qdsl.methods.task import Levels, Task
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.program import Solution
from qdsl.solvers.vertex import response_size

# Shifts are the commoner, and giving up a share of a large error rate costs them much power. At a
# small rate it costs little, so there a tilt, which is the harder to see, gets over half.
_LOG_RATES = np.log([2e-4, 1e-3, 1e-2])
_TILT_SHARES = np.array([0.55, 0.2, 0.08])
REACH = 1.3  # standard deviations
_MOST_FITTED = 5  # levels; rows are ranked between them by interpolation
_MOST_TESTED = 33
_CENSORED_STEP = 0.08
_FEWEST_CENSORED_LEVELS = 4
_BLOCK_ENTRIES = 1 << 16
_FEWEST_IN_BLOCK = 16  # columns
_SPENT = 1e-10  # a score that keeps less than this share of its variance is not there
_LEAST_SCALE = 0.2  # of a row's fitted spread or variance, against the mean

Array = TypeVar("Array", Floats, Ints)


def spread_over(taus: Array, most: int) -> Array:
    """Up to `most` of the levels, with both ends."""
    return taus[np.linspace(0, len(taus) - 1, min(len(taus), most)).round().astype(int)]


def ranking_task(task: Task) -> Task:
    """The cheapest task whose unpenalised fits rank the rows for tests at the levels of `task`."""
    problem, taus = task.problem, task.levels.taus[task.levels.reported]
    problem = replace(problem, shared=np.zeros(problem.p, bool))
    if problem.bounds.sequential:
        count = max(int(np.ceil(taus[-1] / _CENSORED_STEP)), _FEWEST_CENSORED_LEVELS)
        taus = np.linspace(0, taus[-1], count + 1)[1:]
    else:
        taus = spread_over(taus, _MOST_FITTED)
    bounds = problem.bounds.starting(taus[0])
    return Task(problem, Levels.of(taus), task.backend, seed=task.seed, bounds=bounds)


@dataclass(frozen=True)
class Tests:
    """Of c blocks of columns."""

    parts: Floats  # (c, h) log p-values of a shift and, with several levels, of a tilt
    df: Ints  # (c,) how many of a block's columns the model does not already hold

    @property
    def log_p(self) -> Floats:
        """The least error rate at which either part passes with its share of that rate."""
        if self.parts.shape[1] < 2:
            return self.parts.sum(axis=1)
        shares = np.log([1 - _TILT_SHARES, _TILT_SHARES])
        pairs = zip(self.parts.T, shares, strict=True)
        rates = [part - np.interp(part, _LOG_RATES + share, share) for part, share in pairs]
        return np.minimum(np.minimum(*rates), 0.0)


class RankScores:
    """The scores of one fitted model, against which any columns can be tested."""

    def __init__(self, task: Task, columns: Ints, residuals: Floats, taus: Floats) -> None:
        """`residuals` (K, n) are those of a fit on `columns`; the tests pool over `taus`."""
        problem, sample = task.problem, task.problem.sample
        self._rows = slice(None) if sample.weights.all() else np.flatnonzero(sample.weights)
        self._weights = weights = sample.weights[self._rows]
        self._clusters = None if problem.clusters is None else problem.clusters[self._rows]
        event = None if sample.event is None else sample.event[self._rows]
        residuals, tie = residuals[:, self._rows], 1e-9 * response_size(sample)
        entry = problem.bounds.entry(0 * sample.y)
        self._entry = None if entry is None else entry[self._rows]
        self._residuals, self._tie = residuals, tie
        self._ranks = ranks_among(residuals, tie, weights, event, self._entry)
        self._span = Span(sample.X[:, columns][self._rows], problem.has_intercept)
        self._by_weight = self._span.residualiser(weights)
        # Rows count in the fit by their density, which falls as their spread grows.
        central = residuals[np.abs(residuals).sum(axis=1).argmin()]
        sizes = np.abs(central)
        self._spread = np.minimum(sizes, 3 * np.median(sizes)) if event is None else None
        taus = spread_over(taus, _MOST_TESTED)
        self._use(taus, shift_and_tilt(taus, tail_shape(central) if event is None else 0.0))

    @staticmethod
    def of(task: Task, solution: Solution) -> RankScores:
        """Of an unpenalised `solution` at the task's levels, or at one or more of the first."""
        columns = np.union1d(task.problem.free, solution.columns)
        sample, taus = task.problem.sample, task.levels.taus[task.levels.reported]
        solution = solution.at_levels(spread_over(np.arange(solution.n_levels), 2 * _MOST_FITTED))
        return RankScores(task, columns, sample.y - solution.fitted(sample.X), taus)

    @property
    def n_parts(self) -> int:
        """Two for a shift and a tilt, one at a single level, none if all rows rank alike."""
        return len(self._scores)

    def at_level(self, tau: float) -> RankScores:
        """The same ranks, for tests at one level alone."""
        single = copy(self)
        single._use(np.array([tau]), np.ones((1, 1)))
        return single

    def unexplained(self, block: Floats) -> float:
        """The sum of squares that the model's columns leave of columns (n, d)."""
        left = self._by_weight(np.asarray(block)[self._rows])
        return float((self._weights @ left**2).sum())

    def rough_sizes(self, X: Floats) -> Floats:
        """About each standardised column's larger |z|, from one product with a dense `X`."""
        weights, basis = self._weights, self._span.orthonormal(self._weights)
        terms = np.reshape([score.terms for score in self._scores], (-1, len(weights)))
        terms = terms - (terms @ basis) @ basis.T * weights
        terms /= np.linalg.norm(terms, axis=1, keepdims=True)
        factors = np.zeros((len(terms) + basis.shape[1], len(X)))
        factors[:, self._rows] = np.vstack([terms, basis.T * weights])
        sums, explained = np.split(factors @ X, [len(terms)])
        left = 1 - np.square(explained).sum(axis=0) / weights.sum()
        return np.abs(sums).max(axis=0, initial=0.0) / np.sqrt(np.maximum(left, _SPENT))

    def log_p(self, block: Floats) -> float:
        """The log p-value of columns (n, d), tested whole."""
        return float(self.test(block, np.arange(block.shape[1])[None]).log_p[0])

    def test(self, X: Floats, blocks: Ints, refined_below: float = 0.5) -> Tests:
        """Each row of `blocks` (c, d) names columns of `X` to test whole.

        A p-value above `refined_below` is left at its normal approximation, which is never larger.
        """
        width = blocks.shape[1]
        count = max(_BLOCK_ENTRIES // len(X), _FEWEST_IN_BLOCK) // width or 1
        parts, df = np.zeros((len(blocks), len(self._scores))), np.zeros(len(blocks), np.int64)
        for start in range(0, len(blocks) if self._scores else 0, count):
            checkpoint()
            some = slice(start, start + count)
            Z = np.asarray(X.take(blocks[some].ravel(), axis=1)[self._rows])
            parts[some], df[some] = self._test(Z, width, refined_below)
        return Tests(parts, df)

    def _test(self, Z: Floats, width: int, refined_below: float) -> tuple[Floats, Ints]:
        sizes = (self._weights**2 @ np.square(Z)).reshape(-1, width).max(axis=1)
        left = self._residualise(Z)
        blocks = Blocks.of(left, sizes)
        shift, df = self._scores[0].test(blocks, refined_below)
        if len(self._scores) == 1:
            return shift[:, None], df
        if blocks.squares is not None:
            # A spread counts by its logarithm, so a column's far values say less of it than a line.
            reach = REACH * np.sqrt(self._weights @ blocks.squares / self._weights.sum())
            np.minimum(np.maximum(left, -reach, out=left), reach, out=left)
            blocks = Blocks.of(self._residualise(left), sizes)
        return np.column_stack([shift, self._scores[1].test(blocks, refined_below)[0]]), df

    def _use(self, taus: Floats, steps: Floats) -> None:
        ranks, weights = self._ranks, self._weights
        raw, jumps = ranks.scores(taus, steps)
        scores = self._by_weight(raw) if ranks.event is None else raw
        whitening = _whitening(scores, weights**2, float(np.abs(steps).sum()))
        columns = zip(
            (scores @ whitening).T, (raw @ whitening).T, (jumps @ whitening).T, strict=True
        )
        laws = [(score, *self._law(score, *others)) for score, *others in columns]
        information = counted = weights
        if self._spread is not None:
            information = weights / self._fitted_scale(self._spread)
        elif laws:
            information = counted = weights * (laws[0][1] + 1e-6)
        self._taus, self._steps, self._information = taus, steps, information
        self._residualise = self._span.residualiser(information)
        units = float(counted.sum() ** 2 / (counted @ counted))
        self._scores = [
            Score.of(*law, weights, self._clusters, self._span.rank / units) for law in laws
        ]

    def _law(self, scores: Floats, raw: Floats, jumps: Floats) -> tuple[Floats, Law]:
        """The variance of each row's score, up to a factor, and its distribution."""
        ranks = self._ranks
        if ranks.event is None:
            # Ties in the response leave some rows' scores less room to vary than others'.
            return self._fitted_scale(scores**2), SharedLaw.of(raw, self._weights**2)
        hazard = ranks.hazard * (1 - ranks.hazard)
        total = np.append(0.0, np.cumsum(jumps**2 * hazard))
        variance = total[ranks.place_of + 1] - total[ranks.missed]
        return variance, CountingLaw.of(jumps, hazard, ranks.place_of, ranks.missed)

    def _fitted_scale(self, sizes: Floats) -> Floats:
        """How `sizes` vary with the model's columns, against their mean."""
        mean = float(sizes @ self._weights / self._weights.sum())
        if mean == 0:
            return np.ones(len(sizes))
        return np.maximum((sizes - self._by_weight(sizes[:, None])[:, 0]) / mean, _LEAST_SCALE)


def _whitening(scores: Floats, weights: Floats, size: float) -> Floats:
    """The map (q, r) that makes the scores uncorrelated in turn, and drops those that are spent."""
    moments = scores.T @ (scores * weights[:, None]) / weights.sum()
    kept: list[Floats] = []
    for direction in np.eye(len(moments)):
        direction = direction - sum(other * (other @ moments @ direction) for other in kept)
        variance = direction @ moments @ direction
        if variance > _SPENT * size**2:
            kept.append(direction / np.sqrt(variance))
    return np.reshape(kept, (-1, len(moments))).T
