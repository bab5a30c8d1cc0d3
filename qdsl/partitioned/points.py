"""Many values as a few weighted points, with the same chosen quantiles and the same moments.

The values within a bracket around each quantile are kept. Those between two brackets become
Gauss's nodes, which have their low moments, and so the same mean of any spline with knots inside
the brackets.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qdsl.arrays import Floats

_REACH = 6.0  # standard errors of a sample's quantile within which the true one lies

Points = tuple[Floats, Floats]  # ascending values, and how many rows each stands for


def brackets(sample: Floats, levels: Floats) -> Floats:
    """(L, 2) around the quantiles of the rows that `sample` was drawn from."""
    reach = _REACH * np.sqrt(levels * (1 - levels) / len(sample))
    ends = np.column_stack([levels - reach, levels + reach])
    inside = np.quantile(sample, np.clip(ends, 0, 1))
    return np.where(ends < 0, -np.inf, np.where(ends > 1, np.inf, inside))


def summarised(x: Floats, cuts: Floats, degree: int) -> Points:
    """Exact within each pair of `cuts`, and between them for moments up to `degree`."""
    kept, piece = np.zeros(len(x), bool), np.zeros(len(x), np.int64)
    for low, high in cuts:
        kept |= (low <= x) & (x <= high)
        piece += x > high
    values, counts = np.unique(x[kept], return_counts=True)
    parts = [(values, counts.astype(float))]
    for number in range(len(cuts) + 1):
        if len(own := x[~kept & (piece == number)]):
            parts.append(_gauss(own, degree // 2 + 1))
    return merged(parts)


def merged(parts: Sequence[Points]) -> Points:
    x, counts = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(x, kind="stable")
    return x[order], counts[order]


def quantiles(x: Floats, counts: Floats, levels: Floats) -> Floats:
    """As `np.quantile` would give them for the rows."""
    rank, passed = levels * (round(counts.sum()) - 1), np.cumsum(counts)
    below, above = (x[np.searchsorted(passed, np.floor(rank) + step)] for step in (0.5, 1.5))
    return below + rank % 1 * (above - below)


def recurrence(x: Floats, counts: Floats, size: int) -> tuple[list[float], list[float]]:
    """The shifts and norms of up to `size` orthonormal polynomials, as `Polynomial` has them."""
    before, last, norm = np.zeros(len(x)), np.sqrt(counts / counts.sum()), 0.0
    shifts, norms, least = list[float](), list[float](), 1e-9 * float(np.ptp(x))
    while len(shifts) < size:
        shifts.append(float(x @ last**2))
        column = (x - shifts[-1]) * last - norm * before
        norms.append(norm := float(np.linalg.norm(column)))
        if norm <= least or least == 0:
            break
        before, last = last, column / norm
    return shifts, norms


def _gauss(x: Floats, size: int) -> Points:
    """Up to `size` points with the moments of `x` below degree `2 * size` (Golub and Welsch)."""
    shifts, norms = recurrence(x - x[0], np.ones(len(x)), size)
    nodes, vectors = np.linalg.eigh(np.diag(shifts) + np.diag(norms[:-1], -1))
    return np.clip(nodes + x[0], x.min(), x.max()), len(x) * vectors[0] ** 2
