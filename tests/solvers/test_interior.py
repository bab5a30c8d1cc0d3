import cvxpy as cp
import numpy as np
import pytest

from qdsl.solvers.interior import Dense, InteriorProgram, LevelChain, minimise, minimise_dense


def rows(n=300, p=5, tau=0.3, seed=0):
    rng = np.random.default_rng(seed)
    A = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    weights = rng.exponential(size=n)
    y = A @ np.linspace(-1, 1, p) + rng.standard_t(2, n)
    return A, y, weights * (tau - 1), weights * tau


def reference(A, y, low, high, roughness=None):
    b, bounded = cp.Variable(A.shape[1]), np.isfinite(high)
    r = y[bounded] - A[bounded] @ b
    value = cp.sum(cp.maximum(cp.multiply(low[bounded], r), cp.multiply(high[bounded], r)))
    if roughness is not None:
        value += cp.sum_squares(roughness @ b) / 2
    constraints = [] if bounded.all() else [A[~bounded] @ b >= y[~bounded]]
    problem = cp.Problem(cp.Minimize(value), constraints)
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", ["plain", "constrained", "censored"])
def test_reaches_the_optimum(kind, quadratic, unit):
    A, y, low, high = rows()
    if kind == "constrained":
        A[:5], y[:5], low[:5], high[:5] = np.eye(5), 0.0, 0.0, np.inf
    if kind == "censored":
        low[::4] = high[::4]
    roughness = 3 * np.diff(np.eye(5), axis=0) if quadratic else None
    scaled = None if roughness is None else roughness / np.sqrt(unit)
    point = minimise_dense(A, unit * y, low, high, scaled)
    assert point.gap < 1e-9 and point.iterations < 30
    assert point.objective / unit == pytest.approx(reference(A, y, low, high, roughness), rel=1e-9)


def test_says_when_there_is_no_minimum():
    A, y, low, high = rows(tau=0.8)
    low[::2] = high[::2]
    assert minimise_dense(A, y, low, high).unbounded


def test_a_perfect_fit_and_tied_rows():
    A, y, low, high = rows()
    for design, response in ((A, A[:, 1]), (A, 0 * y), (np.round(A), np.round(y))):
        assert minimise_dense(design, response, low, high).gap < 1e-9


@pytest.mark.parametrize("condition", 10.0 ** np.arange(2, 12))
def test_the_gap_covers_the_error_however_the_columns_are_conditioned(condition):
    A, y, low, high = rows()
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(5, 5)))[0]
    twisted = A * np.geomspace(1, 1 / condition, 5) @ turn
    best = minimise_dense(A, y, low, high).objective
    point = minimise(InteriorProgram(Dense(twisted), y, low, high))
    assert point.objective / best - 1 <= point.gap + 1e-15 * condition + 1e-10
    whitened = minimise_dense(twisted, y, low, high)
    assert whitened.objective == pytest.approx(best, rel=1e-15 * condition + 1e-9)


@pytest.mark.parametrize("units", [False, True])
@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("shape", [None, (4, 5), (4, 5, 5)])
def test_a_chain_of_levels_acts_as_its_matrix(units, steps, shape):
    rng, X = np.random.default_rng(3), rows(30)[0]
    used, shared = rng.random((4, 5)) < 0.7, np.arange(5) == 2
    used[1], Q = False, None if shape is None else rng.random(shape)
    if shape == (4, 5, 5):
        Q = Q @ Q.transpose(0, 2, 1)
    chain = LevelChain(X, used, shared, X[:20] if steps else None, Q, units)
    identity = np.eye(chain.n_variables)
    A, weights = np.array([chain.times(b) for b in identity]).T, rng.random(len(chain.zeros()))
    normal = A.T * weights @ A + (0 if Q is None else np.array([chain.curve(b) for b in identity]))
    np.testing.assert_allclose(chain.transposed_times(weights), weights @ A)
    np.testing.assert_allclose(chain.factorise(weights)(normal[0]), identity[0], atol=1e-12)
