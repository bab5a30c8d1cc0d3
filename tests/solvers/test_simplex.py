from dataclasses import replace

import numpy as np
import pytest

from qdsl.methods.problem import Problem
from qdsl.methods.survival.recursion import Recursion
from qdsl.solvers.program import Costs
from qdsl.solvers.simplex import SimplexSolver, solver
from qdsl.solvers.simplex.state import FAILED
from tests.programs import KINDS, objective, optimum, random_problem

TAUS = np.array([0.001, 0.1, 0.5, 0.75, 0.999])


def assert_optimal(sample, hazard, cost, coef):
    best = optimum(sample, hazard, cost)
    rounding = 1e-12 * np.abs(sample.y).mean()  # an exact fit has no relative error to speak of
    assert objective(sample, hazard, cost, coef) == pytest.approx(best, rel=1e-8, abs=rounding)


def check_warm_sequence(problem, seed):
    """Solve at changing costs from one warm solver. Returns programs solved and fallbacks."""
    random, sample = np.random.default_rng(seed), problem.sample
    warm, fallbacks = SimplexSolver(sample), 0
    for lambda_ in (0.1, 0.0, 0.01):
        cost = lambda_ * problem.penalised * random.choice([0.5, 1.0, 1.0], problem.p)
        cost[1:][random.random(problem.p - 1) < 0.1] = np.inf
        solution = warm.solve(TAUS, Costs.of(cost, len(TAUS)))
        assert solution.gap <= 1e-9
        for tau, coef in zip(TAUS, solution.dense(problem.p), strict=True):
            assert_optimal(sample, tau, cost, coef)
        fallbacks += solution.fallbacks
    return 3 * len(TAUS), fallbacks


@pytest.mark.parametrize("kind", KINDS)
def test_objective_matches_an_independent_program(kind):
    counts = [check_warm_sequence(random_problem(kind, seed), seed) for seed in range(8)]
    solved, fallbacks = np.sum(counts, axis=0)
    assert fallbacks < 0.01 * solved


def check_censored_sequence(problem, lambda_):
    sample, taus = problem.sample, np.arange(0.1, 0.96, 0.05)
    cost = lambda_ * problem.penalised
    start = np.full(len(sample.y), 0.1)
    solution = SimplexSolver(sample).solve(
        taus,
        Costs.of(cost, len(taus)),
        Recursion.of(sample.y, sample.event, sample.weights).starting(0.1, True),
    )
    for hazard, coef in zip(solution.hazard, solution.dense(problem.p), strict=True):
        assert_optimal(sample, hazard, cost, coef)
    reached = solution.n_levels
    if reached == 0:
        assert optimum(sample, start, cost) is None
    elif reached < len(taus):
        rise = np.log((1 - taus[reached - 1]) / (1 - taus[reached]))
        usual = solution.hazard[-1] + rise * solution.at_risk[-1]
        gains, shares = np.diff(solution.hazard, axis=0), solution.at_risk[:-1]
        implicit = not np.allclose(gains, np.diff(-np.log1p(-taus[:reached]))[:, None] * shares)
        assert (
            implicit or optimum(sample, start, cost) is None or optimum(sample, usual, cost) is None
        )
    return solution.fallbacks


@pytest.mark.parametrize("kind", KINDS)
def test_censored_levels_are_optimal_until_one_is_unbounded(kind):
    for seed, lambda_ in enumerate((0.0, 0.03, 0.2)):
        assert check_censored_sequence(random_problem(kind, seed, censored=True), lambda_) == 0


@pytest.mark.parametrize("kind", ["normal", "ties", "binary", "mostly zero", "zero weights"])
def test_tall_data_solved_on_a_band_of_rows_is_optimal_on_all(kind):
    problem = random_problem(kind, 0, n=4500)
    taus, cost = np.array([0.02, 0.5]), np.zeros(problem.p)
    solution = SimplexSolver(problem.sample).solve(taus, Costs.of(cost, 2))
    assert solution.fallbacks == 0
    for tau, coef in zip(taus, solution.dense(problem.p), strict=True):
        assert_optimal(problem.sample, tau, cost, coef)


def test_a_dummy_that_the_subsample_misses_is_still_fitted():
    random = np.random.default_rng(0)
    rare = np.arange(20_000) == 777
    y = random.normal(size=len(rare)) + 50 * rare
    X = np.column_stack([np.ones(len(y)), rare])
    problem = Problem.of(X, y, penalised=np.zeros(2, bool))
    solution = SimplexSolver(problem.sample).solve(np.array([0.5]), Costs.of(np.zeros(2), 1))
    middle = np.median(y[~rare])
    assert problem.in_data_units(solution)[1][0] == pytest.approx([middle, y[777] - middle])


def test_reweighting_gives_the_optimum_for_the_new_weights():
    problem = random_problem("normal", 3, n=600)
    taus, costs = np.array([0.3]), Costs.of(np.zeros(problem.p), 1)
    warm = SimplexSolver(problem.sample)
    for seed in range(3):
        weights = np.random.default_rng(seed).poisson(1.0, 600) * 1.0
        warm.reweight(weights)
        sample = replace(problem.sample, weights=weights / weights.mean())
        assert_optimal(sample, 0.3, costs.at(0), warm.solve(taus, costs).dense(problem.p)[0])


def test_a_failed_certificate_goes_to_highs_and_is_counted(monkeypatch):
    monkeypatch.setattr(
        solver,
        "solve_levels",
        lambda state, request, answer, place, rebuild: (place, FAILED * (place < len(TAUS))),
    )
    problem = random_problem("normal", 0)
    cost = 0.02 * problem.penalised
    solution = SimplexSolver(problem.sample).solve(TAUS, Costs.of(cost, len(TAUS)))
    assert solution.fallbacks == len(TAUS)
    for tau, coef in zip(TAUS, solution.dense(problem.p), strict=True):
        assert_optimal(problem.sample, tau, cost, coef)


@pytest.mark.parametrize("kind", ["normal", "ties", "wide"])
def test_every_call_makes_progress_however_small_its_budget(monkeypatch, kind):
    problem = random_problem(kind, 1, n=40 if kind == "wide" else 6000)
    costs = Costs.of(0.01 * problem.penalised, len(TAUS))
    unhurried = SimplexSolver(problem.sample).solve(TAUS, costs)
    calls = iter(range(20_000))
    monkeypatch.setattr(solver, "WORK_PER_CALL", 1)
    monkeypatch.setattr(solver, "checkpoint", lambda: next(calls))
    paused = SimplexSolver(problem.sample).solve(TAUS, costs)
    assert next(calls) > 4 * len(TAUS) and paused.fallbacks == 0
    assert paused.dense(problem.p) == pytest.approx(unhurried.dense(problem.p), abs=1e-9)
