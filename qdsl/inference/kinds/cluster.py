"""The clustered sandwich of Parente and Santos Silva (2016).

    Cov(b(s), b(t)) = c H(s)^-1 (sum_g S_g(s) S_g(t)') H(t)^-1

S_g sums w x (tau - 1[r <= 0]) over cluster g, H comes from a uniform kernel on the residuals, and
c = G / (G - 1) * (n - 1) / (n - m) is the usual factor for G clusters.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.inference.curve_covariance import CurveCovariance
from qdsl.inference.factor_sandwich import FactorSandwich
from qdsl.inference.kinds.kind import Kind
from qdsl.inference.sandwich import Bread, Covariance, Sandwich, kernel_spans, spread_of
from qdsl.inference.target import Target
from qdsl.sparse import MixedMatrix
from qdsl.sparse.operations import sums_by

_MANY_ALONE = 0.05  # of the rows


@dataclass(frozen=True)
class ClusteredSandwich:
    target: Target
    breads: list[Bread]

    def _scores(self, level: int) -> Floats:
        return _scores(self.target, level)

    @cached_property
    def _meats(self) -> list[Floats]:
        return [scores.T @ scores for scores in map(self._scores, range(len(self.breads)))]

    def errors(self, contrasts: Floats) -> Floats:
        pairs = zip(self.breads, self._meats, strict=True)
        return np.array([spread_of(bread.times(contrasts), meat) for bread, meat in pairs])

    def joint(self, contrasts: Floats) -> Floats:
        parts = [b.times(contrasts) @ self._scores(k).T for k, b in enumerate(self.breads)]
        influence = np.vstack(parts)
        return influence @ influence.T


class Clustered(Kind):
    name = "cluster"
    method = "sandwich"
    takes_clusters = True
    least_in_group = 10

    @staticmethod
    def densities(target: Target) -> Iterator[Floats]:
        counted = _informative(target)
        for level, span in enumerate(kernel_spans(target.taus, int(counted.sum()))):
            residuals = target.residuals(level)
            own = residuals[counted]
            # Beside groups of two or three rows, half of the residuals are zero.
            spread = np.median(np.abs(own - np.median(own))) or np.abs(own).mean()
            width = span * spread or np.nan
            yield (np.abs(residuals) < width) / (2 * width)

    @cached_property
    def covariance(self) -> Covariance:
        target = self.estimator.rows
        if target.estimates.penalised:
            return CurveCovariance(target)
        if target.problem.sparse:
            return FactorSandwich.of(target, self.densities(target), partial(_scores, target))
        meat, jacobians = target.meat(), target.jacobians(self.name, self.densities)
        breads = Sandwich.of(target.taus, jacobians, meat, target.present).breads
        return ClusteredSandwich(target, breads)


def _informative(target: Target) -> Bools:
    """Not the rows that are alone in a factor's level, if there are enough of them to matter."""
    X = target.problem.sample.X
    alone = np.zeros(len(X), bool)
    if isinstance(X, MixedMatrix):
        single = np.bincount(X.sparse.indices, minlength=X.sparse.shape[1]) == 1
        alone = abs(X.sparse) @ single.astype(float) > 0
    elif X.shape[1] > _MANY_ALONE * len(X):
        raised = X.min(axis=0) < X
        alone = raised[:, raised.sum(axis=0) == 1].any(axis=1)
    return ~(alone & (alone.mean() > _MANY_ALONE))


def _scores(target: Target, level: int) -> Any:
    """(G, m), made on demand because all levels together can outgrow the design."""
    sample = target.problem.sample
    assert target.groups is not None
    signs = sample.weights * (target.taus[level] - (target.residuals(level) <= 0))
    counted = _informative(target)
    n, m = counted.sum(), target.present[level].sum() - (~counted).sum()
    count = max(int(np.count_nonzero(np.bincount(target.groups, counted))), 2)
    factor = np.sqrt(count / (count - 1) * (n - 1) / (n - m))
    return sums_by(target.groups, factor * signs, sample.X)
