"""The programs behind curves, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsl.solvers.roughness import RoughnessProgram, RoughnessSolver

STIFFNESS, CENTRE = np.array([0, 0, 30, 5, np.inf]), np.array([0, 0.3, -0.5, 0.2, 0.1])
CONSTRAINTS = np.array([[0, 1.0, 1, 0, 0], [0, 0, 0, -1, 1]])


def sample(n):
    rng = np.random.default_rng(n)
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 4))])
    y = X @ [1, -1, 0.5, 1, 0] + (1 + X[:, 1] ** 2) * rng.standard_t(3, n)
    return X, y, rng.exponential(size=n), rng


def objective(X, y, low, high, b):
    residuals = y - X @ b
    loss = cp.sum(cp.maximum(cp.multiply(high, residuals), cp.multiply(low, residuals)))
    return loss + STIFFNESS[:4] @ cp.square(b[:4] - CENTRE[:4]) / 2


def holds(b):
    return [CONSTRAINTS @ b >= 0, b[4] == CENTRE[4]]


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("n", [40, 1500], ids=["all rows", "the rows near the fit"])
def test_one_level_is_optimal(n, censored):
    X, y, weights, rng = sample(n)
    high = weights * (rng.uniform(0.1, 0.4, n) if censored else 0.3)
    low = high - weights * (rng.random(n) < 0.7 if censored else 1)
    solver = RoughnessSolver(X, CONSTRAINTS, np.ones(n))
    answer = solver.solve(RoughnessProgram(y, low, high, CENTRE, STIFFNESS), CENTRE)
    b = cp.Variable(5)
    least = cp.Problem(cp.Minimize(objective(X, y, low, high, b)), holds(b)).solve(cp.CLARABEL)
    assert answer.gap < 1e-9
    assert objective(X, y, low, high, answer.values).value == pytest.approx(least, rel=1e-7)
    assert_allclose(answer.values, b.value, atol=1e-4)


def test_coupled_levels_are_optimal():
    X, y, weights, _ = sample(120)
    high = np.outer([0.49, 0.5, 0.51], weights)
    ys = y - np.outer([0, 0.05, 0], X[:, 3])  # the offsets of slopes that a penalty chose
    levels = RoughnessProgram(
        ys, high - weights, high, np.tile(CENTRE, (3, 1)), np.tile(STIFFNESS, (3, 1))
    )
    solver = RoughnessSolver(X, CONSTRAINTS, np.ones(120))
    values, gap = solver.solve_together(levels, np.arange(5) == 2, True, levels.centre)
    b = cp.Variable((3, 5))
    total = sum(objective(X, ys[k], levels.low[k], high[k], b[k]) for k in range(3))
    rises = [X @ (b[k + 1] - b[k]) >= ys[k + 1] - ys[k] for k in range(2)]
    rules = [*holds(b[0]), *holds(b[1]), *holds(b[2]), *rises, b[1:, 2] == b[0, 2]]
    least = cp.Problem(cp.Minimize(total), rules).solve(cp.CLARABEL)
    assert max(rule.dual_value.max() for rule in rises) > 1e-3
    b.value = values
    assert gap < 1e-9 and max(np.max(rule.violation()) for rule in rules) < 1e-8
    assert total.value == pytest.approx(least, rel=1e-7)
