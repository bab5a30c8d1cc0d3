"""When the classical methods keep their size, and when a response is too tied for any.

The limits were tuned on the sets that `benchmarks/p_values` keeps for tuning.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools
from qdsl.inference.kinds.nid import Nid
from qdsl.inference.sandwich import bandwidths_inside, hessian
from qdsl.inference.smoothed_density import orthonormal
from qdsl.inference.target import Target
from qdsl.methods.effective_rows import weighted_count

_PER_COLUMN = 5  # rows expected beyond each level
_PER_COEFFICIENT = 3  # effective rows beyond it, for a rare or skewed column
_WEIGHTED_ROWS = 5000  # effective rows that a joint test needs under uneven weights
_TIED_SHARE = 0.01  # of the rows, on the fit
_SPIKE, _JOINT_SPIKE = 5, 3  # times the median density; a joint test finds the worst direction
_EXCESS = 0.1  # that spikes of density may add to the curvature, in any direction
_FEWEST_TIED = 10
_MOST_ROWS = 200_000  # that are looked at


def has_ties(target: Target) -> bool:
    return bool(target.ties.max() > _TIED_SHARE * target.problem.n)


def needs_scores(target: Target, joint: bool) -> bool:
    """Whether Wald's test would reject too often, by the bootstrap as by `nid`."""
    rows = weighted_count(target.problem.sample.weights)
    uneven = joint and rows < min(0.95 * target.problem.n, _WEIGHTED_ROWS)
    return uneven or has_ties(target) or not _has_enough_rows(target)


def _has_enough_rows(target: Target) -> bool:
    """Whether the estimates are near normal: enough rows beyond each level."""
    X, weights = target.problem.sample.X, target.problem.sample.weights
    n = weighted_count(weights)
    tails = np.minimum(target.taus, 1 - target.taus)
    if (n * tails < _PER_COLUMN * target.present.sum(axis=1) - 1e-9).any():
        return False
    squares = (X @ np.linalg.pinv(hessian(X, weights), hermitian=True) * weights[:, None]) ** 2
    effective_rows = squares.sum(axis=0) ** 2 / np.einsum("nm,nm->m", squares, squares)
    return bool(effective_rows.min() * tails.min() >= _PER_COEFFICIENT)


def has_even_densities(target: Target, joint: bool) -> bool:
    """Where the two fits of `nid` nearly meet, a row's density is many times the median."""
    sample, spike = target.problem.sample, _JOINT_SPIKE if joint else _SPIKE
    basis = orthonormal(sample.X * np.sqrt(sample.weights)[:, None])
    leverage = np.einsum("nm,nm->n", basis, basis)
    for density in Nid.densities(target):
        typical = np.median(density[:: 1 + len(density) // _MOST_ROWS])
        if leverage @ np.maximum(density - spike * typical, 0.0) >= _EXCESS * typical:
            return False
    return True


def too_tied(target: Target) -> Bools:
    """At each level, whether most of the rows near the fit share one response, or lie on it."""
    tied, y = np.zeros(len(target.taus), bool), target.problem.sample.y
    if target.problem.censored:
        return tied
    near = np.ceil(2 * len(y) * bandwidths_inside(target.taus, len(y))).astype(int)
    needed = np.maximum(near / 2, _FEWEST_TIED)
    step = 1 + len(y) // _MOST_ROWS
    commonest = step * np.unique(y[::step], return_counts=True)[1].max()
    for level in np.flatnonzero(commonest > needed).tolist():
        sizes = np.abs(target.residuals(level))
        edge = np.partition(sizes, near[level] - 1)[near[level] - 1]
        counts = np.unique(y[sizes <= edge], return_counts=True)[1]
        tied[level] = counts.max() > max(needed[level], counts.sum() / 2)
    return tied | (target.ties > 2 * needed)
