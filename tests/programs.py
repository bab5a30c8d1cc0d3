"""Awkward random programs, and their optimum from a primal statement that shares no code."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from qdsl.methods.problem import Problem

KINDS = (
    "normal",
    "wide",
    "ties",
    "duplicate rows",
    "duplicate columns",
    "binary",
    "zero weights",
    "exact fit",
    "collinear",
    "mostly zero",
)


def random_problem(kind, seed, n=None, censored=False):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    n = n or int(random.integers(5, 70))
    p = int(random.integers(n, 3 * n) if kind == "wide" else random.integers(2, 12))
    X = random.normal(size=(n, p))
    if kind == "binary":
        X = (X > 0.5) * 1.0
    if kind == "ties":
        X = X.round()
    if kind == "duplicate columns":
        X[:, p // 2 :] = X[:, : p - p // 2] * random.choice([1, -1, 2], p - p // 2)
    if kind == "collinear":
        X = X[:, :1] + 1e-3 * X
    y = X[:, 0] - 2 * X[:, -1] + (kind != "exact fit") * random.standard_t(3, n)
    if kind in ("ties", "binary"):
        y = y.round()
    if kind == "mostly zero":
        y *= random.random(n) < 0.3
    if kind == "duplicate rows":
        rows = random.integers(0, n // 3 + 1, n)
        X, y = X[rows], y[rows]
    weights = None
    if kind == "zero weights":
        weights = random.integers(0, 3, n) * random.random(n)
        weights[0] = 1.0
    return Problem.of(
        np.column_stack([np.ones(n), X]),
        y,
        penalised=np.arange(p + 1) > 0,
        weights=weights,
        event=(random.random(n) < 0.75) * 1.0 if censored else None,
    )


def objective(sample, hazard, cost, coef):
    residual = sample.y - sample.X @ coef
    event = 1.0 if sample.event is None else sample.event
    loss = np.mean(sample.weights * np.maximum(hazard * residual, (hazard - event) * residual))
    return loss + cost[coef != 0] @ np.abs(coef[coef != 0])


def optimum(sample, hazard, cost):
    """The least objective, or None if it is unbounded."""
    n = len(sample.y)
    kept = np.isfinite(cost)
    X, cost, identity = sparse.csr_array(sample.X[:, kept]), n * cost[kept], sparse.eye_array(n)
    event = 1.0 if sample.event is None else sample.event
    prices = np.concatenate(
        [cost, cost, sample.weights * hazard, sample.weights * (event - hazard)]
    )
    result = linprog(
        prices,
        A_eq=sparse.hstack([X, -X, identity, -identity]),
        b_eq=sample.y,
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.status in (0, 3), result.message
    return result.fun / n if result.status == 0 else None
