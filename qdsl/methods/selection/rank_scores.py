"""Tests that a fitted model leaves out nothing of some columns, pooled over the levels.

Under the null hypothesis a row's rank among its fitted quantiles is uniform whatever the columns
are. So the ranks' scores test any number of columns by matrix products, and need no density.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.selection.dependence import Dependence
from qdsl.methods.selection.projection import Span
from qdsl.methods.selection.ranks import Ranks, places_among, shift_and_tilt
from qdsl.methods.selection.tails import CountingLaw, Law, SharedLaw, log_chi2_tail, saddlepoint
from qdsl.methods.task import Levels, Task
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.program import Solution
from qdsl.solvers.vertex import response_size

SHARES = np.array([0.8, 0.1, 0.1])  # of the error rate: for a shift, a tilt, and both at once
MOST_LEVELS = 9  # more add almost nothing to a pooled test
_CENSORED_STEP = 0.08
_FEWEST_CENSORED_LEVELS = 4
_BLOCK_ENTRIES = 1 << 16
_FEWEST_IN_BLOCK = 16  # columns
_ABSENT = 1e-10  # a direction that keeps less than this share of its variance is not there
_LEAST_SCALE = 0.2  # of a row's fitted spread or variance, against the mean


def tested_levels(levels: Levels) -> Floats:
    taus = levels.taus[levels.reported]
    places = np.linspace(0, len(taus) - 1, min(len(taus), MOST_LEVELS))
    return taus[places.round().astype(int)]


def ranking_task(task: Task) -> Task:
    """The cheapest task whose unpenalised fits rank the rows for tests at the levels of `task`."""
    problem, taus, hazard = task.problem, tested_levels(task.levels), None
    problem = replace(problem, shared=np.zeros(problem.p, bool))
    if problem.censored:
        count = max(int(np.ceil(taus[-1] / _CENSORED_STEP)), _FEWEST_CENSORED_LEVELS)
        taus = np.linspace(0, taus[-1], count + 1)[1:]
        hazard = np.full(len(problem.sample.y), -np.log1p(-taus[0]))
    return Task(problem, Levels.of(taus), task.backend, seed=task.seed, hazard=hazard)


@dataclass(frozen=True)
class Tests:
    """Of c blocks of columns."""

    parts: Floats  # (c, 3) log p-values of a shift, of a tilt, and of both
    df: Ints  # (c,) how many of a block's columns the model does not already hold

    @property
    def log_p(self) -> Floats:
        return np.minimum(self.parts.min(axis=1), 0.0)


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
        self._ranks = Ranks.of(places_among(residuals, tie, event is not None), weights, event)
        self._span = Span(sample.X[:, columns][self._rows], problem.has_intercept)
        self._by_weight = self._span.residualiser(weights)
        self._density = np.ones(len(weights))
        if event is None:
            sizes = np.abs(residuals[len(residuals) // 2])
            self._density /= self._fitted_scale(np.minimum(sizes, 3 * np.median(sizes)))
        self.taus = taus
        self._score(taus, shift_and_tilt(taus))

    @staticmethod
    def of(task: Task, solution: Solution) -> RankScores:
        """Of an unpenalised `solution` at the task's levels, or at one or more of the first."""
        columns = np.union1d(task.problem.free, solution.columns)
        levels, sample = task.levels, task.problem.sample
        taus = tested_levels(levels)
        if not task.problem.censored:
            solution = solution.at_levels(np.searchsorted(levels.taus, taus))
        return RankScores(task, columns, sample.y - solution.fitted(sample.X), taus)

    def log_p(self, block: Floats) -> float:
        """The log p-value of columns (n, d), tested whole."""
        return float(self.test(block, np.arange(block.shape[1])[None]).log_p[0])

    def test(self, X: Floats, blocks: Ints, refined_below: float = 0.5) -> Tests:
        """Each row of `blocks` (c, d) names columns of `X` to test whole.

        A p-value above `refined_below` is left at its normal approximation, which is never larger.
        """
        count = max(_BLOCK_ENTRIES // len(X), _FEWEST_IN_BLOCK) // blocks.shape[1] or 1
        parts, df = np.zeros((len(blocks), 3)), np.zeros(len(blocks), np.int64)
        for start in range(0, len(blocks) if self._scores.size else 0, count):
            checkpoint()
            some = slice(start, start + count)
            Z = X.take(blocks[some].ravel(), axis=1)[self._rows]
            parts[some], df[some] = self._test(np.asarray(Z), blocks.shape[1], refined_below)
        return Tests(parts, df)

    def at_level(self, tau: float) -> RankScores:
        """The same ranks, for tests at one level alone."""
        single = copy(self)
        single._score(np.array([tau]), np.ones((1, 1)))
        return single

    def _fitted_scale(self, sizes: Floats) -> Floats:
        """How `sizes` vary with the model's columns, against their mean."""
        mean = float(sizes @ self._weights / self._weights.sum())
        if mean == 0:
            return np.ones(len(sizes))
        return np.maximum((sizes - self._by_weight(sizes[:, None])[:, 0]) / mean, _LEAST_SCALE)

    def _score(self, taus: Floats, steps: Floats) -> None:
        """Sets the scores, their covariance in each row, their law, and the projection."""
        ranks, weights = self._ranks, self._weights
        raw, jumps = ranks.scores(taus, steps)
        scores = self._by_weight(raw) if ranks.event is None else raw
        whitening = _whitening(scores, weights**2, float(np.abs(steps).sum()))
        self._scores = scores = scores @ whitening
        if scores.size == 0:
            return
        self._law: Law
        if ranks.event is None:
            # Ties in the response leave some rows' scores less room to vary than others'.
            variance = self._fitted_scale((scores**2).mean(axis=1))
            covariance = variance[:, None, None] * np.eye(scores.shape[1])
            self._law = SharedLaw.of(raw @ whitening, weights**2)
            self._spread = np.sqrt(variance)
            information = weights * self._density
        else:
            jumps, hazard = jumps @ whitening, ranks.hazard * (1 - ranks.hazard)
            growth = jumps[:, :, None] * jumps[:, None] * hazard[:, None, None]
            covariance = np.cumsum(growth, axis=0)[ranks.place_of]
            self._law = CountingLaw.of(jumps, hazard, ranks.place_of)
            self._spread = np.ones(len(weights))
            information = weights * (covariance[:, 0, 0] + 1e-6)
        self._residualise = self._span.residualiser(information)
        self._dependence, units = None, information.sum() ** 2 / (information @ information)
        if ranks.event is None:
            units = weights.sum() ** 2 / (weights @ weights)
        if self._clusters is not None or np.ptp(weights) > 0:
            self._dependence = Dependence(self._clusters, scores, weights)
            units /= self._dependence.rows_per_unit
        # The fit has used up some of the scores' freedom, and as much of any column's.
        self._freedom = max(1 - self._span.rank / units, 1 / units)
        covariance = covariance * (weights**2)[:, None, None]
        sizes = np.sqrt(np.einsum("nqq->q", covariance) / (weights @ weights))
        self._covariance = covariance / np.outer(sizes, sizes)

    def _test(self, Z: Floats, width: int, refined_below: float) -> tuple[Floats, Ints]:
        n, q = self._scores.shape
        left = self._residualise(Z)
        floor = _ABSENT * (self._covariance[:, 0, 0] @ np.square(Z, out=Z))
        sums = ((self._scores * self._weights[:, None]).T @ left).reshape(q, -1, width, 1)
        stacked = left.T.reshape(-1, width, n)
        pairs = self._covariance.reshape(n, -1).T
        if width == 1:
            variances = (pairs @ np.square(left, out=Z)).reshape(q, q, -1, 1, 1)
        else:
            products = [(stacked * pair) @ stacked.transpose(0, 2, 1) for pair in pairs]
            variances = np.reshape(products, (q, q, -1, width, width))
        directions, df = _directions(sums, variances, floor.reshape(-1, width).max(axis=1))
        squares = np.maximum(np.einsum("hqcd,qcd->hc", directions, sums[..., 0]), 1e-300)

        def loadings(part: Ints, block: Ints) -> Floats:
            combined = np.einsum("cqd,cdn->cnq", directions[part, :, block], stacked[block])
            return combined * self._weights[:, None]

        inflation = np.ones(squares.shape)
        if self._dependence is not None:
            for part, own in enumerate(squares):
                sums_of = loadings(np.full(len(own), part), np.arange(len(own)))
                inflation[part] = self._dependence.inflation(sums_of, self._scores, own)
        inflation /= self._freedom
        shares = np.log(SHARES if q == 2 else np.ones(1))[:, None]
        log_p = log_chi2_tail(squares / inflation, df) - shares
        parts, blocks = np.nonzero(np.exp(log_p) < refined_below)
        if len(parts):
            own = inflation[parts, blocks]
            z = np.sqrt(squares[parts, blocks] / own)
            z = saddlepoint(self._law, loadings(parts, blocks) * self._spread[:, None], z, own)
            log_p[parts, blocks] = log_chi2_tail(z**2, df[parts, blocks]) - shares[parts, 0]
        return np.pad(log_p.T, ((0, 0), (0, 3 - len(log_p)))), df[0]


def _whitening(scores: Floats, weights: Floats, size: float) -> Floats:
    """The map (q, r) that makes the scores uncorrelated in turn, and drops those that are spent."""
    moments = scores.T @ (scores * weights[:, None]) / weights.sum()
    kept: list[Floats] = []
    for direction in np.eye(len(moments)):
        direction = direction - sum(other * (other @ moments @ direction) for other in kept)
        variance = direction @ moments @ direction
        if variance > _ABSENT * size**2:
            kept.append(direction / np.sqrt(variance))
    return np.reshape(kept, (-1, len(moments))).T


def _directions(sums: Floats, variances: Floats, floor: Floats) -> tuple[Floats, Ints]:
    """The combinations (h, q, c, d) of the sums that stand out most, with their df (h, c).

    The h hypotheses are a shift and, given two scores, a tilt beyond that shift and both at once.
    """
    inverse, rank = _pseudo_inverse(variances[0, 0], floor)
    shift = inverse @ sums[0]
    if len(sums) == 1:
        return shift[None, None, :, :, 0], rank[None]
    explained = inverse @ variances[0, 1]
    inverse, more = _pseudo_inverse(variances[1, 1] - variances[1, 0] @ explained, floor)
    tilt = inverse @ (sums[1] - variances[1, 0] @ shift)
    first, second = np.array([shift, 0 * shift]), np.array([-explained @ tilt, tilt])
    return np.array([first, second, first + second])[..., 0], np.array([rank, more, rank + more])


def _pseudo_inverse(matrices: Floats, floor: Floats) -> tuple[Floats, Ints]:
    if matrices.shape[1] == 1:
        values, vectors = matrices[:, 0], np.ones(matrices.shape)
    else:
        values, vectors = np.linalg.eigh(matrices)
    present = values > floor[:, None]
    scaled = vectors / np.where(present, values, np.inf)[:, None]
    return scaled @ vectors.transpose(0, 2, 1), present.sum(axis=1)
