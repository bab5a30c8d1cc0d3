import cvxpy as cp
import numpy as np
import pytest

from qdsl.solvers.bounds import Bounds
from qdsl.solvers.norms import NormSolver
from qdsl.solvers.program import Costs, Sample

TAUS = np.array([0.2, 0.5])
KINDS = ["tall", "wide", "tied", "weighted", "repeated", "free", "squares", "shared", "censored"]


def random_program(kind, seed):
    random = np.random.default_rng(seed)
    wide = kind == "wide" or (kind in ("free", "squares", "shared") and seed % 2 == 0)
    n, count = (30, 25) if wide else (70, 6)
    groups = np.r_[0, np.repeat(np.arange(1, count + 1), random.integers(1, 6, count))]
    X = np.c_[np.ones(n), random.normal(size=(n, len(groups) - 1)) + random.normal(size=(n, 1))]
    if kind == "tied":
        X = np.sign(X)
    if kind == "repeated":
        X[:, -2:] = X[:, 1:3]
    y = X[:, 1:5] @ random.normal(size=4) + random.standard_t(2, n)
    y = (y.round() if kind == "tied" else y) * 10.0 ** random.integers(-2, 3)
    weights = random.poisson(2, n) if kind == "weighted" else np.ones(n)
    event = 1.0 * (random.random(n) < 0.8) if kind == "censored" else None
    cost = np.r_[0, random.uniform(0.5, 2, count)]
    cost[1:3] *= kind not in ("free", "squares")
    curvature = np.isin(groups, [2, 3, 4]) * (kind == "squares") / y.std()
    shared = np.isin(groups, [1, 3]) & (kind == "shared")
    return Sample(X, y, weights / weights.mean(), event), groups, cost[groups], curvature, shared


def objectives(sample, groups, cost, curvature, shared, values):
    """At `values`, and at cvxpy's optimum."""
    unit = np.abs(sample.y).mean()
    coef = cp.Variable(values.shape)
    low, high = Bounds().boxes(sample, TAUS)
    residuals = sample.y[None] / unit - coef @ sample.X.T
    total = cp.sum(cp.maximum(cp.multiply(low, residuals), cp.multiply(high, residuals)))
    total = total / len(sample.y) + unit * cp.sum(cp.square(coef) @ curvature) / 2
    for group in np.unique(groups):
        own = np.flatnonzero(groups == group)
        total += np.linalg.norm(cost[own]) * cp.sum(cp.norm(coef[:, own], axis=1))
    coef.value = values / unit
    ours = total.value
    equal = [coef[0, j] == coef[1, j] for j in np.flatnonzero(shared)]
    precise = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}
    return ours, cp.Problem(cp.Minimize(total), equal).solve(cp.CLARABEL, **precise)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_program_reaches_the_optimum(kind, seed=0):
    sample, groups, cost, curvature, shared = random_program(kind, seed)
    solver = NormSolver(sample, groups, shared, np.array([0]))
    for lambda_ in (0.15, 0.01, 0.05):
        solution = solver.solve(TAUS, Costs.of(lambda_ * cost, 2), lambda_ * curvature)
        values = solution.dense(len(groups))
        penalties = lambda_ * cost, lambda_ * curvature
        ours, theirs = objectives(sample, groups, *penalties, shared, values)
        assert ours == pytest.approx(theirs, rel=1e-7)
        assert solution.gap < 1e-8
        assert np.array_equal(values[0, shared], values[1, shared])
        used = np.bincount(groups, values[0] != 0)
        assert ((used == 0) | (used == np.bincount(groups))).all()


def test_a_far_response_counts_by_its_side_alone():
    sample, groups, cost, curvature, shared = random_program("tall", 1)

    def slopes(value):
        moved = Sample(sample.X, np.r_[value, sample.y[1:]], sample.weights)
        solver = NormSolver(moved, groups, shared, np.array([0]))
        return solver.solve(TAUS, Costs.of(0.03 * cost, 2), curvature).dense(len(groups))

    size = np.abs(sample.y).max()
    np.testing.assert_allclose(slopes(1e20), slopes(3 * size), atol=1e-5 * size)


def test_an_unbounded_level_ends_the_solution():
    sample, groups, cost, curvature, shared = random_program("censored", 0)
    solver = NormSolver(sample, groups, shared, np.array([0]))
    taus = np.array([0.3, sample.event.mean() + 0.02])
    assert solver.solve(taus, Costs.of(0.05 * cost, 2), curvature).n_levels == 1
