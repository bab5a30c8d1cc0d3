"""Densities at the fitted quantiles that stay stable where rows are few.

A log-linear model gives each row's scale, and the scaled residuals near zero give one density for
all (Siddiqui 1960). As a row gains neighbours in the design, its density passes from that model's
to the local count of Powell (1991), which assumes nothing. So the sandwich is consistent.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qdsl.arrays import Floats
from qdsl.inference.sandwich import bandwidths_inside
from qdsl.inference.target import Target
from qdsl.methods.effective_rows import weighted_count
from qdsl.runtime.parallel import checkpoint

_WIDEST = np.log(5.0)  # a row's scale lies within this factor of the typical one
_FLOOR = 0.2  # of the typical residual, added before the logarithm
_HALF_LOCAL = 30  # rows near the fit for each column, at which the local count gets half the say


def smoothed_densities(target: Target) -> Iterator[Floats]:
    sample = target.problem.sample
    weights, basis = sample.weights, orthonormal(sample.X)
    leverage = np.einsum("nm,nm->n", basis, basis)
    widths = bandwidths_inside(target.taus, round(weighted_count(weights)))
    for level, width in enumerate(widths):
        checkpoint()
        residuals = target.residuals(level)
        # The fit passes through a row for each column, and those rows say nothing of the density.
        zeros = np.flatnonzero(residuals == 0)
        counted = weights.copy()
        counted[zeros] *= max(1 - target.present[level].sum() / max(len(zeros), 1), 0.0)
        scales = relative_scales(basis, residuals)
        scaled = residuals / scales
        low, high, share = _window(scaled, counted, width)
        inside = (scaled >= low) & (scaled <= high)
        local = np.where(residuals == 0, 1.0, inside / share)
        trust = share / (share + _HALF_LOCAL * leverage)
        yield share / (high - low) / scales * (trust * local + 1 - trust)


def orthonormal(X: Floats) -> Floats:
    """A basis of the columns' span."""
    values, vectors = np.linalg.eigh(X.T @ X)
    kept = values > 1e-12 * values[-1]
    return X @ (vectors[:, kept] / np.sqrt(values[kept]))


def relative_scales(basis: Floats, residuals: Floats) -> Floats:
    """How the residuals' size varies with the columns, shrunk as James and Stein do."""
    off, sizes = residuals != 0, np.abs(residuals)
    if (spare := off.sum() - basis.shape[1]) < 3:
        return np.ones(len(residuals))
    logs = np.log(sizes + _FLOOR * np.median(sizes[off]))
    logs = np.where(off, logs - logs[off].mean(), 0.0)
    fitted = basis @ (logs @ basis)
    explained = float(fitted @ fitted)
    by_chance = basis.shape[1] * (float(logs @ logs) - explained) / spare
    kept = max(1 - by_chance / explained, 0.0) if explained > 0 else 0.0
    return np.exp(np.clip(kept * fitted, -_WIDEST, _WIDEST))


def _window(values: Floats, weights: Floats, width: float) -> tuple[float, float, float]:
    """The values at `width` of the weight below and above zero, and the share between them."""
    order = np.argsort(values)
    order = order[weights[order] > 0]
    values, weights = values[order], weights[order]
    if len(values) < 2 or values[0] == values[-1]:
        return np.nan, np.nan, np.nan
    # Tied values stand at their mean rank.
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf))
    masses = np.add.reduceat(weights, starts) / weights.sum()
    values, ranks = values[starts], np.cumsum(masses) - masses / 2
    ends = np.clip(np.interp(0.0, values, ranks) + np.array([-width, width]), *ranks[[0, -1]])
    low, high = np.interp(ends, ranks, values)
    return float(low), float(high), float(ends[1] - ends[0])
