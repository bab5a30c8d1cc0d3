"""Centring and scaling of the columns, in place."""

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.compiled import entry


def standardise(X: Floats, weights: Floats, has_intercept: bool) -> tuple[Floats, Floats, Floats]:
    """Turn row-major `X` into `(X - centre) / scale`. Returns those and the standard deviation.

    Columns are centred only with an intercept, which is column 0. `weights` have mean 1. A
    constant column has its scale in place of a standard deviation.
    """
    mean, variance = weights @ X / len(X), np.zeros(X.shape[1])
    _add_squares(X, weights, mean, variance)
    variance /= len(X)
    constant = variance <= 1e-24 * mean * mean
    centre = mean.copy() if has_intercept else np.zeros(len(mean))
    scale = np.sqrt(np.where(constant, 0.0, variance) + (mean - centre) ** 2)
    scale = np.where(scale > 0, scale, np.maximum(np.abs(mean), 1.0))
    if has_intercept:
        centre[0], scale[0] = 0.0, 1.0
    _rescale(X, centre, 1 / scale)
    return centre, scale, np.where(constant, scale, np.sqrt(variance))


@entry
def _add_squares(X: Floats, weights: Floats, mean: Floats, squares: Floats) -> None:
    for i in range(len(X)):
        row, weight = X[i], weights[i]
        for j in range(len(row)):
            squares[j] += weight * (row[j] - mean[j]) * (row[j] - mean[j])


@entry
def _rescale(X: Floats, centre: Floats, factor: Floats) -> None:
    for i in range(len(X)):
        row = X[i]
        for j in range(len(row)):
            row[j] = (row[j] - centre[j]) * factor[j]
