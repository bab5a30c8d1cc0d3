"""The covariance of a fit with penalised curves, given their smoothness.

With H the curvature of the loss and S the stiffness, a level's error is about

    (H + S)^-1 (the level's score) + (H + S)^-1 S (the error of the pilot's centre - the departure)

The priors stand in for the unknown bias, which is why intervals cover on average over a curve
(Nychka 1988), and less at a sharp peak.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats
from qdsl.inference.draws import Draws
from qdsl.inference.sandwich import spread_of
from qdsl.inference.target import Target
from qdsl.methods.curves.marginal_likelihood import Posterior
from qdsl.methods.curves.pilot import Component, cluster_sums
from qdsl.methods.curves.smoothing import Smoothing
from qdsl.solvers.interior.dense import weighted_gram

_BIAS_STREAM = 15
_LENT = 0.25  # the share of its variance that a bend lends
_MOST_ROWS = 100_000  # from which the scores' moments are taken


@dataclass(frozen=True)
class _Level:
    scores: dict[int, Floats]  # how the error follows each sum of scores, (m, m)
    bias: Floats  # and how it follows independent standard normal variables


class CurveCovariance:
    """The sums of scores are numbered by level, and then come the pilot's."""

    def __init__(self, target: Target, densities: Iterable[Floats] | None = None) -> None:
        """Without `densities` it takes the pilot's."""
        problem, levels = target.problem, target.task.levels
        self._target, self._smoothing = target, Smoothing(problem, problem.sample.y)
        pilot, sample = self._smoothing.pilot, problem.sample
        self._parts = [part for part in (pilot.location, pilot.spread) if part is not None]
        taus = levels.taus[levels.reported][target.mirror.order]
        self._penalties = [self._smoothing.at(float(tau)) for tau in taus]
        if densities is not None:
            curvatures = (weighted_gram(sample.X, sample.weights * f) for f in densities)
        else:
            gram = weighted_gram(sample.X, sample.weights * pilot.shares / pilot.scales)
            curvatures = (penalty.density * gram for penalty in self._penalties)
        self._levels = [self._level(*pair) for pair in enumerate(curvatures)]

    def errors(self, contrasts: Floats) -> Floats:
        count = len(self._levels)
        return np.array([spread_of(contrasts, self._between(k, k)) for k in range(count)])

    def joint(self, contrasts: Floats) -> Floats:
        levels = range(len(self._levels))
        return np.block(
            [[contrasts @ self._between(j, k) @ contrasts.T for k in levels] for j in levels]
        )

    def with_bias(self, draws: Draws) -> Draws:
        """A bootstrap sees the noise alone."""
        rng = np.random.default_rng([self._target.task.seed, _BIAS_STREAM])
        normal = rng.standard_normal((len(draws.values), self._levels[0].bias.shape[1]))
        bias = np.stack([normal @ level.bias.T for level in self._levels], axis=1)
        return replace(draws, values=draws.values + bias)

    def _level(self, number: int, curvature: Floats) -> _Level:
        penalty, present = self._penalties[number], self._target.present[number]
        if not np.isfinite(curvature).all():
            curvature, present = np.zeros(curvature.shape), present * np.nan
        variances = np.where(present, penalty.variances / penalty.worth, 0.0)
        inverse = Posterior(curvature, penalty.centre, variances).covariance * present
        pull = np.diag(present) - inverse @ curvature
        scores = {number: inverse}
        departures = np.where(np.isinf(penalty.departures), 0.0, penalty.departures)
        bias = [pull * np.sqrt(departures)]
        for place, (part, size) in enumerate(zip(self._parts, (1, penalty.quantile), strict=False)):
            gain = size * pull @ part.posterior.covariance
            scores[len(self._penalties) + place] = part.factor * gain
            bias.append((size * pull - gain @ part.information) * self._prior_spreads(part))
        return _Level(scores, np.hstack(bias))

    def _prior_spreads(self, part: Component) -> Floats:
        """The place of a sharp bend is uncertain too, so its neighbours share its variance."""
        variances = np.where(np.isinf(part.posterior.variances), 0.0, part.posterior.variances)
        problem = self._target.problem
        for bends in (curve.bends for curve in problem.curves if curve.penalised):
            own = np.pad(variances[bends] / problem.scale[bends] ** 2, 1)
            lent = _LENT * np.maximum(own[:-2], own[2:]) * problem.scale[bends] ** 2
            variances[bends] = np.maximum(variances[bends], lent)
        return np.sqrt(variances)

    def _between(self, j: int, k: int) -> Floats:
        one, other = self._levels[j], self._levels[k]
        covariance = one.bias @ other.bias.T
        for a, left in one.scores.items():
            covariance += left @ sum(
                self._meat(a, b) @ right.T for b, right in other.scores.items()
            )
        return covariance

    def _meat(self, a: int, b: int) -> Floats:
        if self._target.groups is not None:
            count = self._target.n_units
            return self._cluster_sums[a].T @ self._cluster_sums[b] * (count / (count - 1))
        count = len(self._levels)
        return self._moments[a, b] * self._grams[(a >= count) + (b >= count)]

    def _scores(self, number: int) -> Floats:
        if number >= len(self._penalties):
            return self._parts[number - len(self._penalties)].scores
        return self._smoothing.noise.scores(self._penalties[number].quantile)

    @cached_property
    def _moments(self) -> Floats:
        weights = self._target.problem.sample.weights
        rows, count = slice(None, None, 1 + len(weights) // _MOST_ROWS), len(self._levels)
        scores = np.array([self._scores(k)[rows] for k in range(count + len(self._parts))])
        return (scores * weights[rows]) @ scores.T / weights[rows].sum()

    @cached_property
    def _grams(self) -> list[Floats]:
        sample, pilot = self._target.problem.sample, self._smoothing.pilot
        weights = sample.weights**2 * pilot.shares
        return [weighted_gram(sample.X, weights / pilot.scales**power) for power in range(3)]

    @cached_property
    def _cluster_sums(self) -> list[Floats]:
        sample, groups, count = self._target.problem.sample, self._target.groups, len(self._levels)
        assert groups is not None
        weights = sample.weights, sample.weights / self._smoothing.pilot.scales
        return [
            cluster_sums(sample.X, weights[k >= count] * self._scores(k), groups)
            for k in range(count + len(self._parts))
        ]
