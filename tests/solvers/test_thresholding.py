import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from qdsl.solvers import thresholding
from qdsl.solvers.program import Sample
from qdsl.solvers.smoothing import SmoothedLoss
from qdsl.solvers.thresholding import HardThresholding

TAUS = np.array([0.2, 0.5, 0.9])
N, P = 80, 120


def make_loss():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(N), rng.normal(size=(N, P - 1))]
    y = 2 * X[:, 5] - 2 * X[:, 90] + rng.standard_t(3, N)
    weights = rng.uniform(0, 2, N)
    return SmoothedLoss(Sample(X, y, weights / weights.mean()), TAUS, 0.5)


def descend(size, shared=(), unit=None):
    unit = np.ones(P) if unit is None else unit
    solver = HardThresholding(make_loss(), np.arange(P) > 1, np.isin(np.arange(P), shared), unit)
    return solver.descend(solver.start(np.array([0]), np.zeros((3, 1))), size)


def published_loss(sample, fitted):
    r = sample.y - fitted
    return np.mean(sample.weights * r * (TAUS[:, None] - norm.cdf(-r / 0.5)))


def test_the_gradient_matches_finite_differences():
    loss = make_loss()
    fitted = np.random.default_rng(1).normal(size=(3, N))
    value, slope = loss.at(fitted)
    assert value == pytest.approx(published_loss(loss.sample, fitted), rel=1e-13)
    nudges = 1e-5 * np.eye(3 * N).reshape(-1, 3, N)
    differences = [(loss.at(fitted + e)[0] - loss.at(fitted - e)[0]) / 2e-5 for e in nudges]
    np.testing.assert_allclose(slope.ravel() / 3, differences, atol=1e-9)


@pytest.mark.parametrize("size", [0, 2, 8])
@pytest.mark.parametrize("unit", [None, np.geomspace(0.1, 10, P)])
def test_every_step_descends_and_free_columns_stay(size, unit):
    descent = descend(size, unit=unit)
    assert descent.converged and descent.iterations > 3
    assert np.all(np.diff(descent.losses) <= 0)
    assert descent.columns[:2].tolist() == [0, 1] and len(descent.columns) == 2 + size


def test_the_end_is_a_minimum_on_the_true_columns():
    descent, sample = descend(2), make_loss().sample
    assert descent.columns.tolist() == [0, 1, 5, 90]
    X = sample.X[:, descent.columns]
    best = minimize(lambda b: published_loss(sample, b.reshape(3, 4) @ X.T), descent.values.ravel())
    assert descent.losses[-1] == pytest.approx(best.fun, rel=1e-6)


def test_a_shared_slope_is_one_number():
    descent = descend(2, shared=[1, 90])
    assert descent.columns.tolist() == [0, 1, 5, 90]
    assert [len(set(column)) for column in descent.values.T] == [3, 1, 3, 1]


def test_running_out_of_iterations_is_reported(monkeypatch):
    monkeypatch.setattr(thresholding, "MAX_ITERATIONS", 3)
    descent = descend(2)
    assert not descent.converged and descent.iterations == 3
