"""Among equally good solutions, every solver takes the same one, however the data are given."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import qdsl
from qdsl.methods.problem import Problem
from qdsl.methods.survival.recursion import Recursion
from qdsl.solvers.bounds import CHECK_LOSS
from qdsl.solvers.highs import HighsSolver
from qdsl.solvers.program import Costs
from qdsl.solvers.simplex import SimplexSolver
from tests.programs import optimum
from tests.real_data import r_data

BIRTHS = "bwt ~ age + lwt + factor(race) + smoke + ht + ui"
TAUS = np.array([0.25, 0.5, 0.75])


def tied_problem(seed, n=24):
    """Dummies, small whole weights, and a response that is whole on every other seed."""
    random = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), random.integers(0, 2, (n, 4))])
    y = X @ random.normal(size=5) + 2 * random.normal(size=n)
    weights = random.integers(1, 3, n) * 1.0 if seed % 3 == 0 else None
    return Problem.of(X, y.round() if seed % 2 else y, penalised=np.arange(5) > 0, weights=weights)


def ranges_of_optima(sample, tau, cost):
    """The least and the greatest value of each coefficient over all minimisers."""
    (n, p), identity = sample.X.shape, sparse.eye_array(len(sample.y))
    X = sparse.csr_array(sample.X)
    prices = np.r_[n * cost, n * cost, tau * sample.weights, (1 - tau) * sample.weights]
    program = {
        "A_eq": sparse.hstack([X, -X, identity, -identity]),
        "b_eq": sample.y,
        "A_ub": prices[None, :],
        "b_ub": n * optimum(sample, tau, cost) + 1e-11,
    }
    aims = np.hstack([np.eye(p), -np.eye(p), np.zeros((p, 2 * n))])
    return [[side * linprog(side * aim, **program).fun for aim in aims] for side in (1, -1)]


def costs_of(problem, seed):
    """A cost that is a whole number of rows, so that columns tie too."""
    return (seed % 4 == 1) * problem.penalised / problem.scale / (2 * len(problem.sample.y))


@pytest.mark.parametrize("seed", range(8))
def test_the_intercept_is_the_lowest_and_the_flag_is_right(seed):
    problem = tied_problem(seed)
    cost = costs_of(problem, seed)
    solution = SimplexSolver(problem.sample).solve(TAUS[:2], Costs.of(cost, 2))
    for tau, coef, unique in zip(TAUS, solution.dense(5), solution.unique, strict=False):
        least, greatest = ranges_of_optima(problem.sample, tau, cost)
        assert coef[0] == pytest.approx(least[0], abs=1e-6)
        assert unique == np.allclose(least, greatest, atol=1e-5)


def test_the_solvers_agree_in_any_order_of_rows_and_levels():
    flags = []
    for seed in range(60):
        problem = tied_problem(seed, n=(24, 40, 600)[seed % 5 // 2])
        sample, cost = problem.sample, costs_of(problem, seed)
        together = SimplexSolver(sample).solve(TAUS, Costs.of(cost, 3))
        highs = HighsSolver(sample).solve(TAUS, Costs.of(cost, 3))
        assert highs.dense(5) == pytest.approx(together.dense(5), abs=1e-8)
        assert highs.unique.tolist() == together.unique.tolist()
        shuffled = problem.take_rows(np.random.default_rng(seed).permutation(len(sample.y)))
        alone = SimplexSolver(shuffled.sample).solve(TAUS[1:2], Costs.of(cost, 1))
        assert alone.dense(5)[0] == pytest.approx(together.dense(5)[1], abs=1e-10)
        assert alone.unique[0] == together.unique[1]
        flags.extend(together.unique)
    assert 0.2 < np.mean(flags) < 0.8


@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_a_sample_quantile_is_the_lower_one(order):
    y = order(np.random.default_rng(0).normal(size=200_000))
    fit = qdsl.fit("y ~ 1", {"y": y}, tau=[0.1, 0.5, 0.7])
    assert fit.coef().to_numpy()[0] == pytest.approx(np.sort(y)[[19_999, 99_999, 139_999]], 1e-12)


@pytest.mark.parametrize("solver", ["simplex", "highs", "cvxpy"])
def test_births_have_one_answer_and_a_note(solver, tmp_path):
    births = r_data("MASS", "birthwt")
    among = qdsl.fit(BIRTHS, births, tau=[0.1, 0.25, 0.5, 0.75, 0.9])
    alone = qdsl.fit(BIRTHS, births.iloc[::-1], tau=0.25, solver=solver)
    assert alone.coef(0.25).to_numpy() == pytest.approx(among.coef(0.25).to_numpy(), abs=1e-7)
    alone.save(tmp_path / "fit.qfit")
    assert "not unique at tau = 0.25" in str(qdsl.load(tmp_path / "fit.qfit"))
    assert "not unique" not in str(qdsl.fit(BIRTHS, births, tau=0.26, solver=solver))


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("lambda_", [0.0, 0.03])
def test_a_weight_of_two_is_a_second_row(censored, lambda_):
    taus = np.arange(1, 13) / 20
    for seed in range(1, 40, 2):
        random, problem = np.random.default_rng(seed), tied_problem(seed, n=60)
        copies = random.integers(1, 3, 60)
        event = (random.random(60) < 0.8) * 1.0 if censored else None
        weighted = replace(problem.sample, weights=copies / copies.mean(), event=event)
        rows = random.permutation(np.repeat(np.arange(60), copies))
        repeated = replace(problem, sample=weighted).take_rows(rows).sample
        one, other = (
            SimplexSolver(sample).solve(
                taus,
                Costs.of(lambda_ * problem.penalised, len(taus)),
                Recursion.of(sample.y, sample.event, sample.weights).starting(0.05, True)
                if censored
                else CHECK_LOSS,
            )
            for sample in (weighted, replace(repeated, weights=np.ones(len(rows))))
        )
        assert one.dense(5) == pytest.approx(other.dense(5), abs=1e-9)


def test_of_two_equal_candidates_the_first_is_taken():
    x, noise = np.random.default_rng(0).normal(size=(2, 51))
    for sign in (1, -1):
        data = {"y": sign * x + noise, "a": x, "b": x}
        assert list(qdsl.fit("y ~ a + b | penalty=lasso, lambda=0.05", data).selected) == ["a"]
