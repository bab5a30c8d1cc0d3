"""HiGHS, cvxpy and the solvers of coupled levels against objectives written out here."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import highspy
import numpy as np
import pytest

import qdsl
from qdsl.errors import QdslError
from qdsl.methods.survival.recursion import Recursion
from qdsl.solvers import warm_model
from qdsl.solvers.bounds import Bounds
from qdsl.solvers.convex import CvxpySolver, as_problem
from qdsl.solvers.fusion import Fusion
from qdsl.solvers.highs import HighsSolver
from qdsl.solvers.joint import JointSolver
from qdsl.solvers.program import Costs, Sample
from qdsl.solvers.stacked.coupled import CoupledSolver

TAUS = np.array([0.2, 0.35, 0.4, 0.7])
K = len(TAUS)
COUPLINGS = [(False, False), (True, False), (False, True), (True, True)]


def make_sample(n=41, p=6, seed=0, censored=False):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    y = X[:, 1] + 0.5 * X[:, 2] + (1 + 0.4 * X[:, 3]) * rng.standard_t(4, n)
    weights = rng.uniform(0.5, 2, n) * (np.arange(n) > 2)
    event = (rng.uniform(size=n) < 0.8) * (y < 1.5) * 1.0 if censored else None
    return Sample(X, y, weights / weights.mean(), event)


def make_costs(p, size=0.03):
    by_column = size * np.random.default_rng(1).uniform(0.5, 1.5, (K, p))
    by_column[:, 0], by_column[:, 4], by_column[1, 5] = 0, np.inf, np.inf
    return Costs(by_column, np.linspace(1, 1.5, K))


def make_fusion(norm, p=6):
    rng = np.random.default_rng(2)
    rows = (K, K - 1) if norm == "lasso" else (1, 1)
    levels, differences = (rng.uniform(0.5, 2, (count, p)) for count in rows)
    levels[:, [0, 5]] = differences[:, [0, 5]] = 0
    levels[0, 4] = differences[-1, 1] = np.inf
    return Fusion(norm, levels, differences)


def one_level_solver(name, sample):
    if name == "highs":
        return HighsSolver(sample)
    return CvxpySolver(sample, np.zeros(sample.X.shape[1], bool), False)


def oracle(sample, costs=None, *, hazard=None, shared=(), noncrossing=False, fused=None):
    """The least objective, by an interior-point method."""
    X, y, weights = sample.X, sample.y, sample.weights
    event = 1 if sample.event is None else sample.event
    hazard = TAUS if hazard is None else hazard
    b = cp.Variable((len(hazard), X.shape[1]))
    total, constraints = 0, []

    def charge(cost, sizes):
        forced = np.isinf(cost)
        constraints.extend(sizes[j] <= 0 for j in np.flatnonzero(forced))
        return np.where(forced, 0, cost) @ sizes

    for k, w in enumerate(hazard):
        r = y - X @ b[k]
        total += weights @ cp.maximum(cp.multiply(w, r), cp.multiply(w - event, r)) / len(y)
        if costs is not None:
            total += charge(costs.at(k), cp.abs(b[k]))
        if k:
            constraints += [b[k, j] == b[0, j] for j in shared]
            constraints += [X[weights > 0] @ (b[k] - b[k - 1]) >= 0] * noncrossing
    if fused:
        fusion, setting = fused
        penalty = 0
        for costs, terms in [
            (fusion.level_weights, cp.abs(b)),
            (fusion.difference_weights, cp.abs(b[1:] - b[:-1])),
        ]:
            if fusion.norm == "sup":
                penalty += charge(costs[0], cp.max(terms, axis=0))
            else:
                penalty += sum(charge(cost, terms[k]) for k, cost in enumerate(costs))
        if "budget" in setting:
            constraints.append(penalty <= setting["budget"])
        else:
            total += setting["lambda_"] * penalty
    problem = cp.Problem(cp.Minimize(total), constraints)
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


def objective(solution, costs):
    total = solution.loss.sum()
    for k, values in enumerate(solution.values):
        total += costs.at(k)[solution.columns][values != 0] @ np.abs(values[values != 0])
    return total


@pytest.mark.parametrize("name", ["highs", "cvxpy"])
@pytest.mark.parametrize("p", [6, 70])
def test_levels_reach_the_minimum_along_a_path(name, p):
    sample = make_sample(p=p)
    solver = one_level_solver(name, sample)
    for size in (0.02, 0.1):
        costs = make_costs(p, size)
        solution = solver.solve(TAUS, costs)
        assert objective(solution, costs) == pytest.approx(oracle(sample, costs), rel=1e-9)
        assert solution.gap < 1e-9
        assert 4 not in solution.columns
        assert np.abs(solution.values[solution.values != 0]).min() > 1e-6
        on_fit = (np.abs(sample.y - solution.fitted(sample.X)) < 1e-9).sum(axis=1)
        assert solution.interpolated.tolist() == on_fit.tolist()


@pytest.mark.parametrize("name", ["highs", "cvxpy"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_y_only_scales_the_answer(name, unit):
    sample, costs = make_sample(), make_costs(6)
    plain = one_level_solver(name, sample).solve(TAUS, costs)
    scaled = one_level_solver(name, replace(sample, y=unit * sample.y)).solve(TAUS, costs)
    np.testing.assert_allclose(scaled.dense(6), unit * plain.dense(6), rtol=1e-9)


@pytest.mark.parametrize("name", ["highs", "cvxpy"])
def test_the_censored_recursion_solves_the_estimating_equation_until_the_events_end(name):
    sample = make_sample(censored=True)
    taus = np.arange(1, 20) / 20
    costs, first = (
        Costs.of(np.zeros(6), 19),
        Recursion.of(sample.y, sample.event, sample.weights).starting(0.05),
    )
    solution = one_level_solver(name, sample).solve(taus, costs, first)
    assert 3 < solution.n_levels < 19
    assert solution.gap < 1e-9
    failed = sample.event * (1 - solution.at_risk)
    np.testing.assert_allclose((failed - solution.hazard) * sample.weights @ sample.X, 0, atol=1e-8)
    steps = np.diff(-np.log(1 - taus[: solution.n_levels]))[:, None]
    grown = solution.hazard[:-1] + steps * solution.at_risk[:-1]
    implicit = np.where(sample.event, grown, solution.hazard[:-1] + steps * solution.at_risk[1:])
    usual = np.isclose(solution.hazard[1:], grown).all(axis=1).argmin()
    assert usual > 3
    np.testing.assert_allclose(solution.hazard[1:], np.vstack([grown[:usual], implicit[usual:]]))

    hazard, costs = solution.hazard[:K], make_costs(6)
    fixed = one_level_solver(name, sample).solve(taus[:K], costs, Bounds(hazard))
    assert objective(fixed, costs) == pytest.approx(oracle(sample, costs, hazard=hazard), rel=1e-9)


@pytest.mark.parametrize("name", ["highs", "cvxpy"])
def test_no_level_may_be_identified(name):
    solver = one_level_solver(name, make_sample(censored=True))
    assert solver.solve(TAUS, make_costs(6), Bounds(np.full((K, 41), 0.99))).n_levels == 0
    assert solver.solve(TAUS[:1], make_costs(6), Bounds(np.full((1, 41), 0.2))).n_levels == 1


def test_boxes_give_a_feasible_dual_of_the_same_value():
    sample = make_sample(p=70)
    low, high, cost = -0.7 * sample.weights, 0.3 * sample.weights, 41 * make_costs(70).at(0)
    b, u = HighsSolver(sample).solve_boxes(low, high, cost)
    r = sample.y - sample.X @ b
    assert np.all((low <= u) & (u <= high)) and np.all(np.abs(u @ sample.X) <= cost + 1e-8)
    primal = np.maximum(low * r, high * r).sum() + cost[b != 0] @ np.abs(b[b != 0])
    assert primal == pytest.approx(sample.y @ u, rel=1e-10)


def test_numbers_that_highs_refuses_raise():
    sample = make_sample()
    with pytest.raises(QdslError, match="HiGHS could not solve"):
        HighsSolver(replace(sample, X=1e30 * sample.X)).solve(TAUS, make_costs(6))


def test_a_long_run_passes_checkpoints_and_ends_at_the_same_minimum(monkeypatch):
    sample, costs = make_sample(600, 80), Costs.of(np.zeros(80), 1)
    whole = HighsSolver(sample).solve(TAUS[:1], costs)
    slices = []
    monkeypatch.setattr(warm_model, "_WORK_PER_SLICE", 0)
    monkeypatch.setattr(warm_model, "_FEWEST_PIVOTS", 20)
    monkeypatch.setattr(warm_model, "checkpoint", lambda: slices.append(1))
    sliced = HighsSolver(sample).solve(TAUS[:1], costs)
    assert sliced.loss == pytest.approx(whole.loss, rel=1e-10) and len(slices) > 2
    assert np.array_equal(HighsSolver(sample).solve(TAUS[:1], costs).values, sliced.values)


@pytest.mark.parametrize("name", ["highs", "cvxpy"])
@pytest.mark.parametrize("caller_first", [False, True])
def test_the_caller_keeps_its_own_number_of_highs_threads(name, caller_first):
    def own_run():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.minimize(highs.addVariable(1, 2))
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def session():
        if caller_first:
            own_run()
        assert one_level_solver(name, make_sample()).solve(TAUS, make_costs(6)).gap < 1e-9
        own_run()

    with ThreadPoolExecutor(1) as fresh:
        fresh.submit(session).result()


@pytest.mark.parametrize("p", [6, 50])
@pytest.mark.parametrize(("share", "noncrossing"), COUPLINGS[1:])
def test_coupled_levels_reach_the_minimum(p, share, noncrossing):
    sample, shared = make_sample(p=p), np.isin(np.arange(p), [1, 5] * share)
    solvers = [
        kind(sample, shared, noncrossing) for kind in (JointSolver, CvxpySolver, CoupledSolver)
    ]
    for size in (0.08, 0.005, 0.03):
        costs = make_costs(p, size)
        least = oracle(sample, costs, shared=np.flatnonzero(shared), noncrossing=noncrossing)
        for solver in solvers:
            solution = solver.solve(TAUS, costs)
            assert objective(solution, costs) == pytest.approx(least, rel=1e-8)
            assert solution.gap < 1e-9 and not solution.fallbacks
            assert not np.diff(solution.dense(p)[:, shared], axis=0).any()
            steps = np.diff(solution.fitted(sample.X[sample.weights > 0]), axis=0)
            assert not noncrossing or steps.min() > -1e-9


@pytest.mark.parametrize("norm", ["lasso", "sup"])
@pytest.mark.parametrize(("share", "noncrossing"), COUPLINGS)
def test_fused_levels_reach_the_minimum_by_lambda_and_by_budget(norm, share, noncrossing):
    sample, fusion = make_sample(), make_fusion(norm)
    shared = np.isin(np.arange(6), [2] * share)
    coupling = {"shared": np.flatnonzero(shared), "noncrossing": noncrossing}
    by_lambda = oracle(sample, fused=(fusion, {"lambda_": 0.02}), **coupling)
    by_budget = oracle(sample, fused=(fusion, {"budget": 1.5}), **coupling)
    for kind in (JointSolver, CvxpySolver, CoupledSolver):
        solver = kind(sample, shared, noncrossing)
        solution, _, used = solver.solve_fused(TAUS, fusion, lambda_=0.02)
        assert solution.loss.sum() + 0.02 * used == pytest.approx(by_lambda, rel=1e-8)
        assert solution.gap < 1e-9 and not solution.fallbacks
        values = solution.dense(6)
        steps = np.abs(np.diff(values, axis=0))
        assert values[0, 4] == 0 and steps[-1, 1] == 0 and steps[steps > 0].min() > 1e-6

        solution, multiplier, used = solver.solve_fused(TAUS, fusion, budget=1.5)
        assert solution.loss.sum() == pytest.approx(by_budget, rel=1e-8)
        assert used == pytest.approx(1.5) and solution.gap < 1e-9
        same, _, spent = solver.solve_fused(TAUS, fusion, lambda_=multiplier)
        assert same.loss.sum() + multiplier * spent == pytest.approx(by_budget + multiplier * 1.5)


@pytest.mark.parametrize("setting", [None, {"lambda_": 0.02}, {"budget": 1.5}])
def test_the_exported_problem_has_the_same_minimum_on_unscaled_columns(setting):
    sample, unit = make_sample(), np.array([1, 1e3, 1e-2, 50, 1, 1e2])
    if setting is None:
        costs = make_costs(6)
        least = oracle(sample, costs, shared=[2], noncrossing=True)
        penalty = {"costs": Costs(costs.by_column * unit, costs.by_level)}
    else:
        fusion = make_fusion("sup")
        least = oracle(sample, fused=(fusion, setting), shared=[2], noncrossing=True)
        penalty = {"fusion": fusion.scaled(unit), **setting}
    data = sample.X * unit, sample.y, 3 * sample.weights, TAUS
    problem = as_problem(*data, **penalty, shared=np.arange(6) == 2, noncrossing=True)
    assert [(each.name(), each.shape) for each in problem.variables()] == [("coef", (6, K))]
    assert problem.solve() == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("kind", [JointSolver, CvxpySolver, CoupledSolver])
@pytest.mark.parametrize("condition", [1e3, 1e6, 1e9])
def test_a_fused_gap_covers_the_error_on_nearly_dependent_columns(kind, condition):
    sample, none = make_sample(), np.zeros(6, bool)
    fusion = Fusion("lasso", np.ones((K, 6)), np.ones((K - 1, 6)))
    X = sample.X.copy()
    X[:, 1] = X[:, 2] + X[:, 1] / condition
    try:
        solution = kind(replace(sample, X=X), none, True).solve_fused(TAUS, fusion, lambda_=0.0)[0]
    except QdslError:
        assert kind is CvxpySolver and condition > 1e6
        return
    error = solution.loss.sum() / oracle(sample, noncrossing=True) - 1
    assert error <= solution.gap + 1e-9 + 1e-15 * condition


def test_ctrl_c_does_not_wait_for_cvxpy(monkeypatch):
    released, finished = threading.Event(), []

    def endless(*given, **named):
        signal.raise_signal(signal.SIGINT)
        finished.append(released.wait(20))

    monkeypatch.setattr("cvxpy.Problem.solve", endless)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            qdsl.fit("y ~ x | solver=cvxpy", {"x": [1.0, 2, 3, 4], "y": [1.0, 3, 2, 5]})
        assert not finished
    finally:
        released.set()
        signal.signal(signal.SIGINT, previous)
