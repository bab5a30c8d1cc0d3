"""Peng and Huang's recursion, for the solvers that take one level at a time."""

import numpy as np

from qdsl.arrays import Floats

TIE_TOLERANCE = 1e-10  # a residual this small, against the size of y, is zero


def hazard_between(tau: float, next_tau: float) -> float:
    """H(next_tau) - H(tau), with H(u) = -log(1 - u)."""
    return float(np.log1p(-tau) - np.log1p(-next_tau))


def share_at_risk(residual: Floats, dual: Floats, low: Floats, high: Floats, tie: float) -> Floats:
    """1 above the fit and 0 below it; an interpolated event has the share its dual value gives.

    `dual` lies in the box from `low` to `high`, which has no width for a censored row.
    """
    share = (residual >= -tie).astype(float)
    np.divide(dual - low, high - low, out=share, where=high > low)
    return np.clip(share, 0.0, 1.0)
