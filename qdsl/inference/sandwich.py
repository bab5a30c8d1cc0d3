"""Covariances from the large-sample formula (Koenker 2005, Quantile Regression, section 3.4).

    Cov(b(s), b(t)) = (min(s, t) - s t) H(s)^-1 J H(t)^-1,    J = X'X,    H = X' diag(f) X

The methods differ in f, each row's density at its fitted quantile. A case weight multiplies its
row of X and y.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import ndtri

from qdsl.arrays import Floats, Ints
from qdsl.inference.median_line import median_slope
from qdsl.inference.target import Target
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.program import Costs

_SINGULAR = 1e-13  # ratio of the least eigenvalue to the largest, with a unit diagonal


@dataclass(frozen=True)
class Sandwich:
    taus: Floats
    breads: Floats  # (K, m, m) H^-1; NaN where there is no estimate of the density
    gram: Floats  # J

    def errors(self, contrasts: Floats) -> Floats:
        """(K, q) standard errors of the combinations in the rows of `contrasts`."""
        sides = (contrasts @ bread for bread in self.breads)
        variances = np.array([((side @ self.gram) * side).sum(axis=1) for side in sides])
        return np.sqrt((self.taus * (1 - self.taus))[:, None] * np.maximum(variances, 0.0))

    def covariance(self, columns: Ints) -> Floats:
        """Of these coefficients at all levels, one level after the other."""
        sides = np.vstack(list(self.breads[:, columns]))
        taus = np.repeat(self.taus, len(columns))
        return (np.minimum.outer(taus, taus) - np.outer(taus, taus)) * (sides @ self.gram @ sides.T)


def sandwich(target: Target, se: str) -> Sandwich:
    sample = target.problem.sample
    X = sample.X * sample.weights[:, None]
    densities = {"nid": _by_neighbours, "iid": _by_sparsity, "ker": _by_kernel}[se](target)
    breads = np.zeros((len(target.taus), X.shape[1], X.shape[1]))
    for bread, present, density in zip(breads, target.present, densities, strict=True):
        checkpoint()
        block = np.ix_(present, present)
        bread[block] = inverse((X.T @ (X * density[:, None]))[block])
    return Sandwich(target.taus, breads, X.T @ X)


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


def _bandwidths_inside(taus: Floats, n: int) -> Floats:
    """Halved until both neighbouring levels lie between 0 and 1."""
    widths = _bandwidths(taus, n)
    while (outside := widths >= np.minimum(taus, 1 - taus)).any():
        widths[outside] /= 2
    return widths


def _by_neighbours(target: Target) -> Iterator[Floats]:
    """Hendricks and Koenker (1992): from the distance between fits at two neighbouring levels."""
    sample, taus = target.problem.sample, target.taus
    widths = _bandwidths_inside(taus, len(sample.y))
    neighbours = np.concatenate([taus - widths, taus + widths])
    order = np.argsort(neighbours)
    costs = np.where(target.present, 0.0, np.inf)[order % len(taus)]
    solution = target.task.solver().solve(neighbours[order], Costs.of(costs, len(order)))
    below, above = np.split(solution.dense(len(target.columns))[np.argsort(order)], 2)
    for width, step in zip(widths, above - below, strict=True):
        rise = sample.X @ step
        apart = rise > target.rounding  # where the two fits cross or touch, the row is left out
        yield np.divide(2 * width, rise * sample.weights, out=np.zeros(len(rise)), where=apart)


def _residuals(target: Target) -> Iterator[Floats]:
    sample = target.problem.sample
    for values in target.values:
        residuals = sample.y - sample.X @ values
        yield np.where(np.abs(residuals) > target.rounding, residuals * sample.weights, 0.0)


def _by_kernel(target: Target) -> Iterator[Floats]:
    """Powell (1991): a normal kernel on the residuals."""
    taus = target.taus
    widths = _bandwidths_inside(taus, target.problem.n)
    spans = ndtri(taus + widths) - ndtri(taus - widths)
    for span, residuals in zip(spans, _residuals(target), strict=True):
        lower, upper = np.quantile(residuals, [0.25, 0.75])
        width = span * min(residuals.std(ddof=1), (upper - lower) / 1.34) or np.nan
        yield np.exp(-0.5 * (residuals / width) ** 2) / (width * np.sqrt(2 * np.pi))


def _by_sparsity(target: Target) -> Iterator[Floats]:
    """One density for all rows, from the slope of the ordered residuals nearest to zero."""
    n = target.problem.n
    widths, sizes = _bandwidths(target.taus, n), target.present.sum(axis=1)
    for width, size, residuals in zip(widths, sizes, _residuals(target), strict=True):
        count = max(size + 1, ceil(n * width)) + 1
        nonzero = residuals[residuals != 0]
        sparsity = 0.0
        if count <= len(nonzero):
            nearest = np.sort(nonzero[np.argsort(np.abs(nonzero), kind="stable")[:count]])
            ranks = n - len(nonzero) + np.arange(1, count + 1)
            sparsity = median_slope(ranks / (n - size), nearest)
        yield np.full(n, 1 / sparsity if sparsity * count / n > target.rounding else np.nan)
