"""The rank-score test of each of very many columns alone, with an estimate of its slope.

The statistic is that of `RankScores`. Most columns of a scan are noise and need only a few matrix
products, which single precision serves. The few that stand out are tested again in full.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from qdsl.arrays import Bools, Floats
from qdsl.methods.selection.candidates import ranking_residuals
from qdsl.methods.selection.rank_scores import REACH, RankScores, Tests, ranking_task
from qdsl.methods.selection.ranks import ranks_among
from qdsl.methods.selection.score_test import Score
from qdsl.methods.selection.tails import poisson_deviate
from qdsl.methods.task import Task

_CORRECTED_FROM, _RETESTED_FROM = 1.96, 3.5  # standard deviations
_NEARLY_SPANNED = 1e-6  # of a column's sum of squares; single precision cannot judge less
_CACHED_ENTRIES = 400_000
_FEWEST_AT_ONCE = 8  # columns
_LINEAR_REACH = 0.3  # of the residuals' scale: a larger shift bends the scores
_DOUBLINGS = 12


@dataclass(frozen=True)
class Marginal:
    """Of c terms. All is NaN for one that the model already holds."""

    log_p: Floats  # (c, 3) overall, of a shift, and of a tilt (NaN at a single level)
    slopes: Floats  # (c,) NaN for a term of several columns

    @staticmethod
    def of(tests: Tests, slopes: Floats) -> Marginal:
        log_p = np.full((len(slopes), 3), np.nan)
        log_p[:, 0], log_p[:, 1 : 1 + tests.parts.shape[1]] = tests.log_p, tests.parts
        log_p[tests.df == 0] = np.nan
        return Marginal(log_p, np.where(tests.df == 0, np.nan, slopes))


class MarginalScores(RankScores):
    """The scores of the fit on a task's free columns."""

    def __init__(self, task: Task, precision: type[np.floating] = np.float64) -> None:
        ranking, free = ranking_task(task), task.problem.free
        taus = task.levels.taus[task.levels.reported]
        super().__init__(ranking, free, ranking_residuals(ranking, free), taus)
        self._precision = precision
        self._leave = self._span.residualiser(self._information, precision)
        self._quick = [_QuickScore(score, precision) for score in self._scores]
        central = self._residuals[np.abs(self._residuals).sum(axis=1).argmin()]
        self._scale = float(np.median(np.abs(central)) or np.abs(central).mean() or 1.0)
        self._pull = self._shift_terms(0.0).astype(precision)
        weights = np.array([self._weights / self._weights.sum(), self._information])
        self._square_weights = weights.astype(precision)
        self._density = self._mean_density()

    def of_term(self, block: Floats) -> Marginal:
        """The columns (n, d) of one term, tested whole."""
        if block.shape[1] == 1:
            return self.of_columns(block.T)
        tests = self.test(block, np.arange(block.shape[1])[None], 0.05)
        return Marginal.of(tests, np.full(1, np.nan))

    def of_columns(self, columns: Floats) -> Marginal:
        """Each of `columns` (c, n), which are finite and not far from zero against their spread."""
        count = len(columns)
        if not self.n_parts:
            return Marginal.of(Tests(np.zeros((count, 0)), np.zeros(count, int)), np.zeros(count))
        z, slopes, doubtful = self._first_look(np.asarray(columns[:, self._rows], self._precision))
        parts, df = np.log(2) + log_ndtr(-z), np.ones(count, np.int64)
        if len(again := np.flatnonzero(doubtful)):
            exact = columns[again].T.astype(float)
            tests = self.test(exact, np.arange(len(again))[:, None], 0.05)
            parts[again], df[again] = tests.parts, tests.df
            for column, place in zip(exact.T[tests.df > 0], again[tests.df > 0], strict=True):
                slopes[place] = self._slope(column[self._rows])
        return Marginal.of(Tests(parts, df), slopes)

    def _first_look(self, columns: Floats) -> tuple[Floats, Floats, Bools]:
        """Normal deviates (c, h), one-step slopes, and which columns need the full test."""
        count, n = columns.shape
        sums = np.empty((self.n_parts, len(_Sums._fields), count))
        pull, (mean_square, information) = np.empty(count), np.empty((2, count))
        step = max(_CACHED_ENTRIES // n, _FEWEST_AT_ONCE)
        for start in range(0, count, step):
            some = slice(start, start + step)
            left = self._leave(columns[some].T).T
            squares = np.square(left)
            mean_square[some], information[some] = self._square_weights @ squares.T
            pull[some] = left @ self._pull
            self._quick[0].add_up(left, squares, sums[0, :, some])
            if self.n_parts > 1:
                reach = (REACH * np.sqrt(mean_square[some, None])).astype(left.dtype)
                left = self._leave(left.clip(-reach, reach, out=left).T).T
                self._quick[1].add_up(left, np.square(left, out=squares), sums[1, :, some])
        z = np.column_stack([_Sums(*part).deviates() for part in sums])
        spanned = mean_square <= _NEARLY_SPANNED * np.square(columns[:, ::64]).mean(axis=1)
        slopes = pull / np.maximum(self._density * information, 1e-300)
        return z, slopes, spanned | ~(z <= _RETESTED_FROM).all(axis=1)

    def _shift_terms(self, shift: Floats | float) -> Floats:
        """Each row's weighted score for a shift, once `shift` is taken from its response."""
        rows = self._weights, self._ranks.event, self._entry
        ranks = ranks_among(self._residuals - shift, self._tie, *rows)
        scores = ranks.scores(self._taus, self._steps[:, :1])[0]
        return self._weights * (self._by_weight(scores) if ranks.event is None else scores)[:, 0]

    def _mean_density(self) -> float:
        """How fast the scores rise with a shift: each row is set against a shifted copy of all."""
        shift, event = self._scale * len(self._weights) ** -0.2, self._ranks.event
        both = np.hstack([self._residuals + shift, self._residuals - shift])
        event, entry = (None if each is None else np.tile(each, 2) for each in (event, self._entry))
        ranks = ranks_among(both, self._tie, np.tile(self._weights, 2), event, entry)
        raised, lowered = ranks.scores(self._taus, self._steps[:, :1])[0].reshape(2, -1)
        return float(self._weights @ (raised - lowered) / (2 * shift * self._information.sum()))

    def _slope(self, column: Floats) -> float:
        """The slope that brings the score to zero; one Newton step, where that is near enough."""
        left = self._residualise(column[:, None])[:, 0]

        def score(slope: float) -> float:
            return float(left @ self._shift_terms(slope * left))

        first = score(0.0) / max(self._density * float(self._information @ left**2), 1e-300)
        if abs(first) * np.sqrt((left**4).sum() / (left @ left)) <= _LINEAR_REACH * self._scale:
            return first
        near, far = 0.0, 1.5 * first
        for _ in range(_DOUBLINGS):
            if score(far) * first <= 0:
                return float(brentq(score, near, far, xtol=1e-3 * abs(first)))
            near, far = far, 2 * far
        return float(np.copysign(np.inf, first))  # no event on one side, as in a separated table


class _Sums(NamedTuple):
    """Of a score with each of c columns. The cumulants are zero where they are not needed."""

    total: Floats
    variance: Floats
    inflation: Floats
    second: Floats
    third: Floats
    fourth: Floats

    def deviates(self) -> Floats:
        """Those large enough to be tested again are left uncorrected."""
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.abs(self.total) / np.sqrt(self.variance * self.inflation)
            skewness = np.sign(self.total) * self.third * np.sqrt(self.inflation / self.second**3)
            corrected = poisson_deviate(z, skewness, self.fourth * self.inflation / self.second**2)
        return np.where((self.second > 0) & (z <= _RETESTED_FROM), corrected, z)


class _QuickScore:
    """A `Score` for single columns, in the precision of the scan."""

    def __init__(self, score: Score, precision: type[np.floating]) -> None:
        self._score = score
        self._terms = score.terms.astype(precision)
        self._variances = np.square(score.deviations).astype(precision)
        self._cumulants = (score.law.moments() * score.loads ** np.c_[2:5]).astype(precision)

    def add_up(self, left: Floats, squares: Floats, out: Floats) -> None:
        """Write the `_Sums` of columns (c, n) into `out`."""
        out[0], out[1], out[2], out[3:] = left @ self._terms, squares @ self._variances, 1.0, 0.0
        if self._score.dependence is not None:
            out[2] = self._score.dependence.inflation(left, np.maximum(out[1], 1e-300))
        out[2] /= self._score.freedom
        if len(far := (out[0] ** 2 > _CORRECTED_FROM**2 * out[1] * out[2]).nonzero()[0]):
            second, third, fourth = self._cumulants
            squares = squares[far]
            out[3:, far] = squares @ second, squares * left[far] @ third, squares**2 @ fourth
