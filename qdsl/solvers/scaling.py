"""Centring and scaling of the columns, with no temporary of the data's size."""

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.compiled import entry

_TILE = 32  # columns transposed at a time


def standardise(
    X: Floats, weights: Floats, has_intercept: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Row-major `(X - centre) / scale`, the centre, the scale and the standard deviation.

    Columns are centred only with an intercept, which is column 0. `weights` have mean 1. A
    constant column has its scale in place of a standard deviation.
    """
    columns = np.require(X.T, np.float64, ["C", "W"])
    centre, scale, deviation = np.empty((3, len(columns)))
    scaled = np.empty(X.shape)
    _standardise(columns, weights, has_intercept, scaled, centre, scale, deviation)
    return scaled, centre, scale, deviation


@entry
def _standardise(
    columns: Floats,
    weights: Floats,
    has_intercept: bool,
    scaled: Floats,
    centre: Floats,
    scale: Floats,
    deviation: Floats,
) -> None:
    p, n = columns.shape
    for j in range(p):
        column = columns[j]
        total = 0.0
        for i in range(n):
            total += weights[i] * column[i]
        mean = total / n
        squares = 0.0
        for i in range(n):
            squares += weights[i] * (column[i] - mean) ** 2
        variance = squares / n
        constant = variance <= 1e-28 * mean * mean
        centre[j] = mean if has_intercept and j > 0 else 0.0
        size = np.sqrt((0.0 if constant else variance) + (mean - centre[j]) ** 2)
        scale[j] = size if size > 0 else max(abs(mean), 1.0)
        deviation[j] = scale[j] if constant else np.sqrt(variance)
    if has_intercept:
        scale[0] = 1.0
    for left in range(0, p, _TILE):
        tile, shift, divisor = columns[left : left + _TILE], centre[left:], scale[left:]
        for i in range(n):
            row = scaled[i, left:]
            for j in range(len(tile)):
                row[j] = (tile[j, i] - shift[j]) / divisor[j]
