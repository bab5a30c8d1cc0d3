"""The least-absolute-deviations line through points with distinct abscissae.

Equally spaced points often have several best lines. This descent (Barrodale and Roberts 1973, for
two coefficients) ends on the one that R reports, which the warm kernel need not.
"""

import numpy as np

from qdsl.arrays import Floats

_FLAT = 1e-10


def median_slope(x: Floats, y: Floats) -> float:
    """`x` is positive and `y` has no zeros."""
    # From the zero line, free the coefficient that lowers the loss faster, and then the other.
    signs = np.sign(y)
    if abs(signs @ x) > abs(signs.sum()) + _FLAT:
        slope, pivot = _walk(y / x, x, 0.0, rising=True)
        rising = False
    else:
        slope, pivot, rising = 0.0, _walk(y, np.ones(len(y)), 0.0, rising=True)[1], True
    turned = False
    for _ in range(len(x) ** 2):
        others = np.delete(np.arange(len(x)), pivot)
        run = x[others] - x[pivot]
        slopes, weights = (y[others] - y[pivot]) / run, np.abs(run)
        pull = abs(weights @ np.sign(slopes - slope)) - weights[slopes == slope].sum()
        if turned and pull <= _FLAT:
            break
        slope, place = _walk(slopes, weights, slope, rising)
        pivot, turned = int(others[place]), True
    return slope


def _walk(points: Floats, weights: Floats, start: float, rising: bool) -> tuple[float, int]:
    """The first weighted median met on the way downhill; `rising` gives the way on flat ground."""
    pull = weights @ np.sign(points - start)
    upwards = pull > 0 if abs(pull) > _FLAT else rising
    order = np.argsort(points if upwards else -points, kind="stable")
    passed = np.cumsum(weights[order])
    reached = 2 * passed >= passed[-1] - _FLAT
    ahead = points[order] >= start if upwards else points[order] <= start
    place = int(order[(reached & ahead).argmax()])
    return float(points[place]), place
