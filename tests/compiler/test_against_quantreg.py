import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl.solvers.bounds import Bounds
from qdsl.solvers.program import Costs, Sample
from qdsl.solvers.simplex import SimplexSolver
from tests.real_data import r_data

R = json.loads((Path(__file__).parents[1] / "reference" / "fits.json").read_text())
SOLVERS = ["simplex", "highs", "cvxpy"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "formula"), [("engel", "foodexp ~ income"), ("barro", "y.net ~ .")]
)
def test_rq(name, formula, solver):
    fit = qdsl.fit(formula, r_data("quantreg", name), tau=R["taus"], solver=solver)
    assert_allclose(fit.coef(), R[name], rtol=1e-6)
    assert fit.gap < 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
def test_peng_huang(solver):
    fit = qdsl.fit("Surv(time, event) ~ a + b | tau in [0.01, 0.7]", R["censored"], solver=solver)
    # crq labels each solution one step of the grid too low.
    assert_allclose(fit.taus, np.array(R["peng_huang"]["taus"][:70]) + 0.01)
    agree = np.abs(fit.coef() - np.array(R["peng_huang"]["coef"])[:, :70]).max() < 1e-6
    # The rest is down to how crq counts the rows it interpolates, as the next test shows.
    assert agree.mean() > 0.9


def test_peng_huang_at_every_level_given_the_rows_that_crq_counts_at_risk():
    data, taus = R["censored"], np.arange(71) / 100
    counted = [[1] * 200] + [list(map(int, row)) for row in R["peng_huang"]["at_risk"][:69]]
    hazard = np.cumsum(counted * np.diff(-np.log1p(-taus))[:, None], axis=0)
    X = np.column_stack([np.ones(200), data["a"], data["b"]])
    sample = Sample(X, np.log(data["time"]), np.ones(200), np.array(data["event"], float))
    solution = SimplexSolver(sample).solve(taus[1:], Costs.of(np.zeros(3), 70), Bounds(hazard))
    assert_allclose(solution.dense(3).T, np.array(R["peng_huang"]["coef"])[:, :70], atol=1e-6)


def test_lasso_at_twice_n_times_lambda():
    options = {"penalty": "lasso", "lambda_": R["lasso"]["lambda"], "standardize": False}
    fit = qdsl.fit("y.net ~ . | tau=0.3", r_data("quantreg", "barro"), **options)
    assert_allclose(fit.coef(0.3), R["lasso"]["coef"], atol=1e-7)
    assert 0 < len(fit.selected) < 13


def test_the_exact_process():
    engel = r_data("quantreg", "engel")
    fit = qdsl.fit("foodexp ~ income | tau in [0.001, 0.999], grid=exact", engel)
    taus, coef = np.array(R["process"]["taus"]), np.array(R["process"]["coef"])
    # rq also lists pivots between duplicate rows, which change nothing.
    changes = 1 + np.flatnonzero(np.abs(np.diff(coef, axis=1)).max(axis=0) > 1e-9)
    assert_allclose(fit.taus[1:-1], taus[changes], atol=1e-8)
    assert_allclose(fit.coef().iloc[:, 1:-1], coef[:, changes], rtol=1e-8)
    between = taus[changes[100] : changes[100] + 2].mean()
    assert_allclose(fit.coef(between), coef[:, changes[100]], rtol=1e-8)
