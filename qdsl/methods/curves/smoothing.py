"""Each level's roughness penalty: a centre from the pilot, and weights by marginal likelihood.

A level's curves are drawn towards the pilot's, `location + quantile * spread`. How far they may
depart is a variance, chosen for each curve by marginal likelihood at a few fixed levels, from
scores that are blurred over their neighbours. So no level depends on which others are listed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from qdsl.arrays import Floats
from qdsl.methods.curves.marginal_likelihood import (
    Posterior,
    PriorGroup,
    choose_variances,
    posterior_of,
    without_factor,
)
from qdsl.methods.curves.noise import Noise
from qdsl.methods.curves.pilot import PilotFit, fit_pilot, penalised_groups, refit_pilot, threshold
from qdsl.methods.curves.structure import shape_rows
from qdsl.methods.problem import Problem
from qdsl.runtime.state import checkpoint

_ANCHORS = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
_STEPS = 3
_BLUR = 0.6  # scales, at 100 rows
_PEAKED = 2.5  # the most that a density may be over its blurred value
_LOG_BAYES_FACTOR = 0.5  # what a departure needs, beyond `threshold`
# Without evidence a level may still depart, by these multiples of the pilot's variances:
_LEAST_BENDS = 0.1  # of the prior
_LEAST_LINE = 2.0  # of the posterior


@dataclass(frozen=True)
class RoughnessPenalty:
    """`sum_j weight_j (b_j - centre_j)^2 / 2`, beside the summed loss of one level."""

    quantile: float  # of the pilot's errors
    density: float  # of those errors there
    noise: float  # the variance of a row's score
    centre: Floats  # near the solution in the free columns too
    variances: Floats  # around the centre; infinite for a free column
    departures: Floats  # the part of them that the rows call for
    worth: Floats  # of a unit of log likelihood in units of the loss, were nothing censored
    uncensored: float

    @property
    def penalty_weights(self) -> Floats:
        with np.errstate(divide="ignore"):
            return self.worth * self.uncensored / self.variances


class Smoothing:
    def __init__(self, problem: Problem, y: Floats, like: Smoothing | None = None) -> None:
        """`like` lends its variances, as to a draw of the bootstrap."""
        self._problem, self._chooser, sample = problem, like or self, problem.sample
        self.pilot: PilotFit = (
            refit_pilot(problem, y, like.pilot) if like else fit_pilot(problem, y)
        )
        self.noise = Noise(self.pilot.errors, sample.weights, sample.event)
        self._departures: dict[int, Floats] = {}
        self._blur = _BLUR * (problem.n / 100) ** -0.2
        lines = [curve.columns[curve.spreads == 0] for curve in problem.curves if curve.penalised]
        self._lines = np.concatenate([np.empty(0, np.int64), *lines])

    def at(self, tau: float) -> RoughnessPenalty:
        pilot, noise, weights = self.pilot, self.noise, self._problem.sample.weights
        quantile, location = noise.quantile(tau), pilot.location
        # A mass of ties, as at zero, would lift the penalty from the rows that are not in it.
        density = min(noise.density(tau), _PEAKED * noise.blurred_density(quantile, self._blur))
        centre, least = location.posterior.mean.copy(), location.posterior.variances.copy()
        roots = [location.posterior.root]
        if pilot.spread is not None:
            spread, bends = pilot.spread.posterior, self._problem.bends
            centre += quantile * spread.mean
            least[bends] += (quantile**2 + 0.01) * spread.variances[bends]
            roots.append(quantile * spread.root)
        if self._problem.has_intercept:
            centre[0] += quantile * float(weights @ pilot.scales) / len(weights)
        least *= _LEAST_BENDS
        least[self._lines] = _LEAST_LINE * np.square(roots[0][:, self._lines]).sum(axis=0)
        variance = float(weights @ noise.scores(quantile) ** 2) / len(weights)
        variance = max(variance, tau * (1 - tau) / 2) * self._chooser.pilot.inflation
        departures = self._chooser._departures_at(tau)
        return RoughnessPenalty(
            quantile,
            density,
            variance,
            self._shaped(centre, np.vstack(roots)),
            departures + least,
            departures,
            self._scales * (variance / density),
            noise.uncensored(quantile),
        )

    def degrees(self, penalty: RoughnessPenalty, binding: Floats) -> Floats:
        """The effective degrees of freedom of each column: the level's own and the pilot's.

        The rows of `binding` are the constraints that hold with equality, and take some away.
        """
        location, degrees = self.pilot.location, np.ones(self._problem.p)
        information, rest = without_factor(self.pilot.gram * (penalty.density**2 / penalty.noise))
        covariance = Posterior(
            information, penalty.centre[rest], penalty.variances[rest]
        ).covariance
        root = location.posterior.root[:, rest]
        own, common = covariance @ information, root.T @ root
        shared = common @ without_factor(location.information)[0]
        hat = own + shared - own @ shared
        if len(binding):
            moves = (covariance + common) @ binding.T
            hat -= moves @ np.linalg.pinv(binding @ moves, 1e-10, hermitian=True) @ binding @ hat
        degrees[rest] = hat.diagonal()
        return degrees

    @cached_property
    def _scales(self) -> Floats:
        """The typical scale of the rows that each column reaches."""
        pilot, sample = self._chooser.pilot, self._chooser._problem.sample
        if self._chooser is not self:
            return self._chooser._scales
        rows = slice(None, None, 1 + len(sample.y) // 20_000)
        weights = (sample.weights * pilot.shares / pilot.scales)[rows]
        X = sample.X[rows]
        first, second = np.array([weights, weights / pilot.scales[rows]]) @ (X * X)
        typical = np.full(len(first), float(np.median(pilot.scales[rows])))
        return np.divide(first, second, out=typical, where=second > 0)

    def _shaped(self, centre: Floats, root: Floats) -> Floats:
        """The likeliest point that has the shapes, if the centre's covariance is `root'root`."""
        rows = shape_rows(self._problem.curves, self._problem.scale)
        if (rows @ centre >= 0).all():
            return centre
        from scipy.optimize import nnls

        # Lawson and Hanson's least-distance program
        moves = rows @ root.T
        sizes = np.linalg.norm(moves, axis=1)
        moves, short = (moves / np.where(sizes > 0, sizes, np.inf)[:, None]).T, -rows @ centre
        short = short / np.where(sizes > 0, sizes, np.inf)
        unit = max(short.max(), 1.0)
        system, aim = np.vstack([moves, short / unit]), np.append(np.zeros(len(root)), 1.0)
        left = system @ nnls(system, aim, maxiter=50 * len(rows))[0] - aim
        return centre - unit * left[:-1] / left[-1] @ root if left[-1] < -1e-12 else centre

    def _departures_at(self, tau: float) -> Floats:
        place = float(np.interp(logit(tau), logit(_ANCHORS), np.arange(len(_ANCHORS))))
        total = np.zeros(self._problem.p)
        for anchor in range(len(_ANCHORS)):
            if (share := 1 - abs(place - anchor)) > 1e-9:
                if anchor not in self._departures:
                    self._departures[anchor] = self._choose_departures(float(_ANCHORS[anchor]))
                total += share * self._departures[anchor]
        return total

    def _choose_departures(self, tau: float) -> Floats:
        problem, pilot, noise = self._problem, self.pilot, self.noise
        X, weights, values = problem.sample.X, problem.sample.weights, np.zeros(problem.p)
        groups = penalised_groups(problem) + [
            PriorGroup(line, np.ones(1)) for line in self._lines[:, None]
        ]
        width = self._blur
        for step in range(_STEPS):
            checkpoint()
            if step:
                errors = pilot.errors - X @ values / pilot.scales
                noise = Noise(errors, weights, problem.sample.event)
            quantile = noise.quantile(tau)
            scores, slope = noise.scores(quantile, width), noise.blurred_density(quantile, width)
            variance = max(float(weights @ scores**2) / len(scores), tau * (1 - tau) / 8)
            variance *= pilot.inflation
            information = pilot.gram * (slope**2 / variance)
            score = (weights * scores / pilot.scales) @ X * (slope / variance)
            score += information @ values
            variances = choose_variances(
                information, score, groups, threshold(problem) + _LOG_BAYES_FACTOR
            )
            if not variances[np.isfinite(variances)].any():
                break
            values = posterior_of(information, score, variances).mean
        return variances
