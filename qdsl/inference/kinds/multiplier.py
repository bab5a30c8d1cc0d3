"""The multiplier bootstrap of scores (Chernozhukov, Fernández-Val and Melly 2022).

A draw gives each row or cluster a random sign, sums the signed scores at every level, and takes
one Newton step. Nothing is refitted, and from one level to the next few rows change their score.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.inference.draws import Draws, drawn
from qdsl.inference.kinds.kind import DEFAULT_DRAWS, Kind
from qdsl.inference.sandwich import Sandwich, bandwidths_inside
from qdsl.inference.smoothed_density import smoothed_densities
from qdsl.inference.specification import Traits
from qdsl.inference.target import Target
from qdsl.methods.effective_rows import weighted_count

_STREAM = 16
_MOST_SIGNS = 1 << 23  # held at once

_Changes = list[tuple[Ints, Floats]]  # by level: the rows that pass below the fit, and how far


class Multiplier(Kind):
    name = "multiplier"
    takes_clusters = takes_draws = True

    @classmethod
    def refusal(cls, traits: Traits) -> str | None:
        return traits.without_dense_formula

    @property
    def method(self) -> str:
        return f"multiplier bootstrap, {self.request.draws or DEFAULT_DRAWS} draws"

    @property
    def band_degrees(self) -> float:
        """The draws take the densities for known. From m rows, one is as noisy as m / 2 squares."""
        target = self.estimator.rows
        n = round(weighted_count(target.problem.sample.weights))
        near = 2 * n * bandwidths_inside(target.taus, n).mean()
        return float(1 / (2 / near + 1 / (target.n_units - 1)))

    @cached_property
    def covariance(self) -> Draws:
        target = self.estimator.rows
        jacobians = target.jacobians(self.name, smoothed_densities)
        breads = Sandwich.of(target.taus, jacobians, target.meat(), target.present).breads
        count, shared = self.request.draws or DEFAULT_DRAWS, (target, _changes(target))
        sums = drawn(_sums, shared, count, target.present.size)
        factor = np.sqrt(target.n_units / (target.n_units - 1))
        for level, bread in enumerate(breads):
            sums[:, level] = factor * sums[:, level] @ bread.inverse
        return Draws(sums)


def _changes(target: Target) -> _Changes:
    changes, before = [], np.zeros(target.problem.n)
    for level, tau in enumerate(target.taus):
        residuals = target.residuals(level)
        # A row on the fit has any score between the two, and is given one of the mean square.
        on_fit = tau + np.sign(0.5 - tau + 1e-12) * np.sqrt(tau * (1 - tau))
        below = np.where(residuals == 0, on_fit, residuals < 0)
        rows = np.flatnonzero(below != before)
        changes.append((rows, (below - before)[rows]))
        before = below
    return changes


def _sums(shared: tuple[Target, _Changes], chunk: tuple[int, int]) -> Floats:
    """(draws, K, m) signed sums of the scores."""
    (target, changes), (start, count) = shared, chunk
    X, weights = target.problem.sample.X, target.problem.sample.weights
    rng = np.random.default_rng([target.task.seed, _STREAM, start])
    sums, step = np.empty((count, *target.present.shape)), max(1, _MOST_SIGNS // len(X))
    for part in (sums[first : first + step] for first in range(0, count, step)):
        by_unit = 2 * rng.integers(2, size=(target.n_units, len(part)), dtype=np.int8) - 1
        signs = (by_unit if target.groups is None else by_unit[target.groups]) * weights[:, None]
        total, below = signs.T @ X, np.zeros((len(part), X.shape[1]))
        for level, (tau, (rows, amounts)) in enumerate(zip(target.taus, changes, strict=True)):
            below += signs[rows].T @ (X[rows] * amounts[:, None])
            part[:, level] = tau * total - below
    return sums
