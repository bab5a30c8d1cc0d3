"""Covariances from the large-sample formula (Koenker 2005, Quantile Regression, section 3.4).

    Cov(b(s), b(t)) = (min(s, t) - s t) H(s)^-1 J H(t)^-1,    J = X'W^2 X,    H = X' W diag(f) X

W holds the sampling weights. The methods differ in f, each row's density at its fitted quantile.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from qdsl.arrays import Bools, Floats
from qdsl.inference.median_line import median_slope
from qdsl.runtime.parallel import checkpoint

_SINGULAR = 1e-13  # ratio of the least eigenvalue to the largest, with a unit diagonal
_UNSEEN = 1e-7  # the part of a contrast that may lie where H has no curvature


class Covariance(Protocol):
    """Of the m coefficients at K levels, on the solvers' scale. NaN where it is not known."""

    def errors(self, contrasts: Floats) -> Floats:
        """(K, q) standard errors of the combinations in the rows of `contrasts`."""
        ...

    def joint(self, contrasts: Floats) -> Floats:
        """(K q, K q) covariance of those combinations, one level after the other."""
        ...


@dataclass(frozen=True)
class Bread:
    """H^-1 at one level. Rows without a density, such as those of a rare level, leave H singular.

    Contrasts that do not reach into the `blind` directions keep their errors, which are then the
    limit of giving those rows a vanishing density.
    """

    inverse: Floats
    blind: Floats  # (m, b) orthonormal

    @staticmethod
    def of(curvature: Floats, gram: Floats, present: Bools) -> Bread:
        m, block = len(present), np.ix_(present, present)
        curvature, gram = curvature[block], gram[block]
        if not (np.isfinite(curvature).all() and curvature.any()):
            return Bread(np.full((m, m), np.nan), np.empty((m, 0)))
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(curvature / np.outer(sizes, sizes))
        seen, vectors = values > _SINGULAR * values[-1], vectors / sizes[:, None]
        unseen, vectors = np.linalg.qr(vectors[:, ~seen])[0], vectors[:, seen]
        if not seen.all():
            pull = unseen.T @ gram
            vectors -= unseen @ np.linalg.lstsq(pull @ unseen, pull @ vectors)[0]
        bread = Bread(np.zeros((m, m)), np.zeros((m, unseen.shape[1])))
        bread.inverse[block], bread.blind[present] = (vectors / values[seen]) @ vectors.T, unseen
        return bread

    def times(self, contrasts: Floats) -> Floats:
        sides = contrasts @ self.inverse
        reach = np.linalg.norm(contrasts @ self.blind, axis=1)
        sides[reach > _UNSEEN * np.linalg.norm(contrasts, axis=1)] = np.nan
        return sides


@dataclass(frozen=True)
class Sandwich:
    taus: Floats
    breads: list[Bread]
    gram: Floats  # J

    @staticmethod
    def of(taus: Floats, hessians: Iterable[Floats], gram: Floats, present: Bools) -> Sandwich:
        """From sums over the rows: H at each level, and J."""
        pairs = zip(hessians, present, strict=True)
        return Sandwich(taus, [Bread.of(each, gram, flags) for each, flags in pairs], gram)

    def errors(self, contrasts: Floats) -> Floats:
        spreads = np.array([spread_of(bread.times(contrasts), self.gram) for bread in self.breads])
        return np.sqrt(self.taus * (1 - self.taus))[:, None] * spreads

    def joint(self, contrasts: Floats) -> Floats:
        sides = np.vstack([bread.times(contrasts) for bread in self.breads])
        return bridge(np.repeat(self.taus, len(contrasts))) * (sides @ self.gram @ sides.T)


def hessian(X: Floats, factors: Floats) -> Floats:
    checkpoint()
    return X.T @ (X * factors[:, None])


def spread_of(sides: Floats, meat: Floats) -> Floats:
    return np.sqrt(np.maximum(((sides @ meat) * sides).sum(axis=1), 0.0))


def bridge(taus: Floats) -> Floats:
    """The covariance of one row's signs across levels."""
    return np.minimum.outer(taus, taus) - np.outer(taus, taus)


def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix; all NaN if it is not clearly one."""
    diagonal = matrix.diagonal()
    if len(matrix) and np.isfinite(matrix).all() and (diagonal > 0).all():
        sizes = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        values, vectors = np.linalg.eigh(matrix / sizes)
        if values[0] > _SINGULAR * values[-1]:
            return (vectors / values) @ vectors.T / sizes
    return np.full_like(matrix, np.nan)


def _bandwidths(taus: Floats, n: int) -> Floats:
    """Hall and Sheather's (1988) rule, for 95% intervals."""
    z = ndtri(taus)
    squared_density = np.exp(-z * z) / (2 * np.pi)
    return np.cbrt(1.5 * ndtri(0.975) ** 2 * squared_density / ((2 * z * z + 1) * n))


def bandwidths_inside(taus: Floats, n: int) -> Floats:
    """Halved until both neighbouring levels lie between 0 and 1."""
    widths = _bandwidths(taus, n)
    while (outside := widths >= np.minimum(taus, 1 - taus)).any():
        widths[outside] /= 2
    return widths


def kernel_spans(taus: Floats, n: int) -> Floats:
    """Bandwidths for residuals with a spread of one."""
    widths = bandwidths_inside(taus, n)
    return ndtri(taus + widths) - ndtri(taus - widths)


def kernel_scale(deviation: float, lower_quartile: float, upper_quartile: float) -> float:
    return min(deviation, (upper_quartile - lower_quartile) / 1.34) or np.nan


def kernel_density(residuals: Floats, weights: Floats, width: float) -> Floats:
    return (
        weights * np.exp(-0.5 * (weights * residuals / width) ** 2) / (width * np.sqrt(2 * np.pi))
    )


def sparsity_count(tau: float, n: int, n_columns: int) -> int:
    return max(n_columns + 1, ceil(n * _bandwidths(np.array([tau]), n)[0])) + 1


def common_density(
    nonzero: Floats, n_zeros: int, count: int, n: int, n_columns: int, rounding: float
) -> float:
    """One density for all rows, from the slope of the `count` ordered residuals nearest to zero."""
    if count > len(nonzero):
        return np.nan
    nearest = np.sort(nonzero[np.argsort(np.abs(nonzero), kind="stable")[:count]])
    sparsity = median_slope((n_zeros + np.arange(1, count + 1)) / (n - n_columns), nearest)
    return 1 / sparsity if sparsity * count / n > rounding else np.nan
