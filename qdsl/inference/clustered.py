"""The clustered sandwich of Parente and Santos Silva (2016).

    Cov(b(s), b(t)) = c H(s)^-1 (sum_g S_g(s) S_g(t)') H(t)^-1

S_g sums w x (tau - 1[r <= 0]) over cluster g, H comes from a uniform kernel on the residuals, and
c = G / (G - 1) * (n - 1) / (n - m) is the usual factor for G clusters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats
from qdsl.inference.sandwich import Bread, hessian, kernel_spans, spread_of
from qdsl.inference.target import Target


@dataclass(frozen=True)
class ClusteredSandwich:
    target: Target
    breads: list[Bread]

    def _scores(self, level: int) -> Floats:
        """(G, m), made on demand because all levels together can outgrow the design."""
        target, sample = self.target, self.target.problem.sample
        assert target.groups is not None
        signs = sample.weights * (target.taus[level] - (target.residuals(level) <= 0))
        sums = [np.bincount(target.groups, signs * column) for column in sample.X.T]
        n, m, count = len(signs), target.present[level].sum(), target.n_units
        return np.column_stack(sums) * np.sqrt(count / (count - 1) * (n - 1) / (n - m))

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


def clustered_sandwich(target: Target) -> ClusteredSandwich:
    sample, breads = target.problem.sample, []
    gram = hessian(sample.X, sample.weights**2)
    for level, span in enumerate(kernel_spans(target.taus, target.problem.n)):
        residuals = target.residuals(level)
        width = span * np.median(np.abs(residuals - np.median(residuals))) or np.nan
        density = (np.abs(residuals) < width) / (2 * width)
        curvature = hessian(sample.X, sample.weights * density)
        breads.append(Bread.of(curvature, gram, target.present[level]))
    return ClusteredSandwich(target, breads)
