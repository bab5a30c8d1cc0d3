"""A robust fit of location and scale on all rows: the evidence that every level shares.

    y = X location + (typical + X spread) * e

The score of e is the logistic one, which is bounded and has a form for censored rows. A censored
response has one scale for all rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.curves.marginal_likelihood import (
    Posterior,
    PriorGroup,
    choose_variances,
    posterior_of,
)
from qdsl.methods.problem import Problem
from qdsl.runtime.state import checkpoint
from qdsl.solvers.interior.dense import weighted_gram
from qdsl.sparse import MixedMatrix
from qdsl.sparse.arrow import Arrow

_STEPS = 3  # of Fisher's scoring, for each choice of the variances
_LARGEST = 5.0  # scales: a residual tells no more about the scale than this one
_MEAN_SIZE = 1.373  # of a logistic error, cut there
_NARROWEST = 0.2  # of the typical scale
_SCALE_LOG_BAYES_FACTOR = 1.5  # what the scale needs in order to vary, beyond `threshold`
_FEW_COLUMNS = 24  # that measure the effect of clusters


@dataclass(frozen=True)
class Component:
    """Its noise is `factor * covariance @ X' (weights * scores / scales)`."""

    posterior: Posterior
    information: Floats
    factor: float
    scores: Floats


@dataclass(frozen=True)
class PilotFit:
    location: Component
    spread: Component | None
    scales: Floats  # (n,)
    errors: Floats  # (n,) residuals over scales, widened for the fit's degrees of freedom
    shares: Floats  # (n,) of the information, with mean 1: less where a row is censored
    gram: Floats  # X' diag(weights * shares / scales^2) X
    inflation: float  # of a score's variance, by uneven weights and by clusters


def penalised_groups(problem: Problem) -> list[PriorGroup]:
    curves = [curve for curve in problem.curves if curve.penalised]
    profiles = [curve.spreads[curve.spreads > 0] * problem.scale[curve.bends] for curve in curves]
    return [PriorGroup(c.bends, (p / p.max()) ** 2) for c, p in zip(curves, profiles, strict=True)]


def threshold(problem: Problem) -> float:
    """The log Bayes factor that a curve needs in order to bend. It grows as BIC's price does."""
    return max(float(np.log(problem.n / 100)) / 2, 0.05)


def fit_pilot(problem: Problem, y: Floats) -> PilotFit:
    fitter = _Fitter(problem, y)
    fitter.improve(one_scale=True)
    fitter.improve()
    return fitter.improve(local=True)


def refit_pilot(problem: Problem, y: Floats, like: PilotFit) -> PilotFit:
    """Under other weights, with the variances of `like`."""
    return _Fitter(problem, y, like).improve()


def gram_of(X: Floats, weights: Floats) -> Any:
    return Arrow.of(X, weights) if isinstance(X, MixedMatrix) else weighted_gram(X, weights)


def cluster_sums(X: Floats, factors: Floats, clusters: Ints) -> Floats:
    from scipy.sparse import csr_array

    return csr_array((factors, (clusters, np.arange(len(X))))) @ X


class _Fitter:
    def __init__(self, problem: Problem, y: Floats, like: PilotFit | None = None) -> None:
        self._problem, self._groups, self._like = problem, penalised_groups(problem), like
        sample = problem.sample
        self._X, self._weights, self._event = sample.X, sample.weights, sample.event
        # Gross outliers are drawn in, so that their size has no say in the start.
        used = y[sample.weights > 0]
        low, middle, high = np.quantile(used, [0.02, 0.5, 0.98])
        reach = high - low or float(np.abs(used - low).mean()) or abs(low) or 1.0
        self._y, self._least = np.clip(y, low - 2 * reach, high + 2 * reach), 1e-6 * reach
        self._uneven, self._spent = self._mean(sample.weights), 0.0
        if like is None:
            self._location, self._inflation = np.zeros(problem.p), self._uneven
            self._location[0] = start = middle if problem.has_intercept else 0.0
            self._scales = np.full(len(y), self._mean(np.abs(self._y - start)) or reach)
        else:
            self._location, self._inflation = like.location.posterior.mean, like.inflation
            self._scales = like.scales
            self._variances = like.location.posterior.variances
        self._residuals = self._y - self._X @ self._location

    def improve(self, one_scale: bool = False, local: bool = False) -> PilotFit:
        censored = self._event is not None
        for step in range(_STEPS):
            checkpoint()
            weights = self._weights / self._scales
            if step == 0 or censored or one_scale:
                shares = self._shares()
                gram = gram_of(self._X, weights * shares / self._scales)
            choose = self._like is None and (step == 1 or (one_scale and step == 0))
            location = self._move_location(gram, weights, choose, local)
            if one_scale or censored:
                self._rescale()
        if self._like is None:
            self._inflation = self._uneven * self._design_effect(weights * location.scores)
        spread = None if censored else self._move_spread(gram, weights)
        errors = self._residuals / (self._scales * np.sqrt(1 - self._spent))
        return PilotFit(location, spread, self._scales, errors, shares, gram, self._inflation)

    def _mean(self, values: Floats) -> float:
        return float(self._weights @ values) / len(values)

    def _scores(self) -> tuple[Floats, Floats]:
        """Of the location, and their slopes."""
        scores = np.tanh(self._residuals / (2 * self._scales))
        slopes = (1 - scores**2) / 2
        if self._event is None:
            return scores, slopes
        seen = self._event > 0
        return np.where(seen, scores, (1 + scores) / 2), np.where(seen, slopes, slopes / 2)

    def _shares(self) -> Floats:
        if self._event is None:
            return np.ones(len(self._y))
        shares = np.where(self._event > 0, 1 / 3, self._scores()[1])
        return shares / self._mean(shares)

    def _move_location(self, gram: Floats, weights: Floats, choose: bool, local: bool) -> Component:
        scores, slopes = self._scores()
        # Both have floors, near their logistic means, which keep a step from overshooting.
        events = 1.0 if self._event is None else self._mean(self._event)
        slope = max(self._mean(slopes), 0.26 * events)
        noise = max(self._mean(scores**2), 0.2 * events) * self._inflation
        information = gram * (slope**2 / noise)
        score = (weights * scores) @ self._X * (slope / noise) + information @ self._location
        if choose:
            least = threshold(self._problem) if local else -np.inf
            self._variances = choose_variances(information, score, self._groups, least, local)
        posterior = posterior_of(information, score, self._variances)
        self._location, self._residuals = posterior.mean, self._y - self._X @ posterior.mean
        self._spent = min(float(posterior.degrees.sum()) / (events * self._problem.n), 0.75)
        return Component(posterior, information, slope / noise, scores)

    def _sizes(self) -> Floats:
        """Each row's estimate of its scale."""
        sizes = np.abs(self._residuals) / np.sqrt(1 - self._spent)
        return np.minimum(sizes, _LARGEST * self._scales) / _MEAN_SIZE

    def _rescale(self) -> None:
        """Fit one scale for all rows."""
        for _ in range(3):
            if self._event is None:
                scale = self._mean(self._sizes())
            else:
                pulls = np.minimum(self._scores()[0] * self._residuals / self._scales, _LARGEST)
                ratio = self._mean(pulls) / (self._mean(self._event) * (1 - self._spent))
                scale = self._scales[0] * np.sqrt(np.clip(ratio, 0.25, 4.0))
            self._scales = np.full(len(self._y), max(scale, self._least))

    def _move_spread(self, gram: Floats, weights: Floats) -> Component:
        problem, sizes = self._problem, self._sizes()
        scores, typical = sizes / self._scales - 1, self._mean(sizes)
        noise = max(self._mean(scores**2), 0.4) * self._inflation
        score = (weights * (sizes - typical) / self._scales) @ self._X / noise
        if self._like is not None and self._like.spread is not None:
            variances = self._like.spread.posterior.variances
        else:
            lines = np.setdiff1d(np.arange(problem.has_intercept, problem.p), problem.bends)
            groups = [
                *self._groups,
                *([PriorGroup(lines, np.ones(len(lines)))] if len(lines) else []),
            ]
            least = threshold(problem) + _SCALE_LOG_BAYES_FACTOR
            variances = choose_variances(gram / noise, score, groups, least)
        posterior = posterior_of(gram / noise, score, variances)
        floor = max(_NARROWEST * typical, self._least)
        self._scales = np.maximum(typical + self._X @ posterior.mean, floor)
        return Component(posterior, gram / noise, 1 / noise, scores)

    def _design_effect(self, scores: Floats) -> float:
        """By how much the clusters raise the variance of the bends' scores."""
        clusters, bends = self._problem.clusters, self._problem.bends
        if clusters is None or len(bends) == 0:
            return 1.0
        X = self._X[:, bends[:: 1 + len(bends) // _FEW_COLUMNS]]
        apart = float((scores**2 @ X**2).sum()) or 1.0
        return max(float((cluster_sums(X, scores, clusters) ** 2).sum()) / apart, 1.0)
