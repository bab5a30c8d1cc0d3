"""Centring and scaling of the columns."""

import numpy as np

from qdsl.arrays import Floats


def standardise(
    X: Floats, weights: Floats, has_intercept: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Row-major `(X - centre) / scale`, the centre, the scale and the standard deviation."""
    mean = weights @ X / len(X)
    deviation = np.sqrt(weights @ (X - mean) ** 2 / len(X))
    centre = mean if has_intercept else np.zeros_like(mean)
    if has_intercept:
        centre[0] = 0.0
    scale = np.sqrt(weights @ (X - centre) ** 2 / len(X))
    scale[scale == 0] = 1.0
    deviation = np.where(deviation > 1e-12 * scale, deviation, scale)
    return np.ascontiguousarray((X - centre) / scale), centre, scale, deviation
