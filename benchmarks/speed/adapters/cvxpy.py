"""The fused adaptive lasso in cvxpy, compiled once for all budgets. The setting is the solver."""

from __future__ import annotations

from pathlib import Path

import cvxpy as cp
import numpy as np

from benchmarks.speed.adapters import Job
from benchmarks.speed.workload import Workload
from qdsl.arrays import Floats

VERSION = f"cvxpy {cp.__version__}"
_ZERO = 1e-7  # an initial slope or difference below this stays zero


def prepare(work: Workload, setting: str, folder: Path) -> Job:
    X, y = work.arrays()
    X = np.column_stack([np.ones(len(y)), X])
    return Job(
        lambda: _path(X, y, np.array(work.taus), work.budgets, setting),
        lambda path: path[work.judged_budget].T.copy(),
    )


def _path(
    X: Floats, y: Floats, taus: Floats, budgets: tuple[float, ...], solver: str
) -> list[Floats]:
    coef = cp.Variable((X.shape[1], len(taus)))
    above, below = (cp.Variable((len(y), len(taus)), nonneg=True) for _ in range(2))
    loss = cp.Minimize(cp.sum(above @ taus + below @ (1 - taus)))
    fits = X @ coef + above - below == y[:, None]
    cp.Problem(loss, [fits]).solve(solver="HIGHS")  # a vertex, so that ties are exact

    slopes = coef[1:]
    terms = cp.hstack([cp.vec(slopes, order="F"), cp.vec(cp.diff(slopes, axis=1), order="F")])
    initial = np.abs(terms.value)
    free, budget = initial > _ZERO, cp.Parameter(nonneg=True)
    constraints = [fits, cp.abs(terms[free]) @ (1 / initial[free]) <= budget]
    if not free.all():
        constraints.append(terms[~free] == 0)
    problem, path = cp.Problem(loss, constraints), []
    for budget.value in budgets:
        problem.solve(solver=solver, warm_start=True)
        path.append(coef.value)
    return path
