"""Nearly dependent columns, such as powers of a year, exchanged for orthogonal ones.

A covariance squares the design's condition number, and would lose digits that the fit keeps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.inference.target import Target

_WORST = 1e-8  # ratio of the least eigenvalue of X'X to the largest that is left as it is


def whitened(target: Target) -> tuple[Target, Floats | None]:
    """The same fit on the columns `X @ T`, and T; None where there is no need, or no way."""
    problem, X = target.problem, target.problem.sample.X
    # Mixing the columns would undo whatever singles some of them out.
    apart = problem.shared.any() or problem.constrained or not target.present.all()
    if problem.sparse or apart:
        return target, None
    values = np.linalg.eigvalsh(X.T @ X)
    if values[0] > _WORST * values[-1]:
        return target, None
    root = np.linalg.qr(X, mode="r") / np.sqrt(len(X))
    root *= np.sign(root.diagonal())[:, None]  # which leaves an intercept as it is
    whitening, coefficients = np.linalg.inv(root), target.values @ root.T
    coefficients[:, 0] += target.mirror.sign * problem.y_centre
    sample, ones = replace(problem.sample, X=X @ whitening), np.ones(problem.p)
    task = replace(
        target.task, problem=replace(problem, sample=sample, centre=0 * ones, scale=ones)
    )
    return replace(target, task=task, coefficients=coefficients), whitening
