import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import median_abs_deviation

import qdsl

PENALTIES = {"ridge": 0.0, "enet": 0.5, "enet(l1=0.9)": 0.9}
TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def make_data(n=70, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    y = X[:, 0] - 0.7 * X[:, 1] + 0.5 * rng.standard_t(3, n)
    return pd.DataFrame(X * np.geomspace(0.5, 4, p)).add_prefix("x").assign(y=y)


def solve(X, y, low, high, lambda_, l1, unit=1.0, spread=1.0):
    """The coefficients, the least objective, and each row's dual value."""
    intercept, b, r = cp.Variable(), cp.Variable(X.shape[1]), cp.Variable(len(y))
    seen = cp.multiply(unit, b)
    penalty = l1 * cp.norm1(seen) + (1 - l1) / 2 * cp.sum_squares(seen) / spread
    loss = cp.sum(cp.maximum(cp.multiply(low, r), cp.multiply(high, r)))
    defined = y - intercept - X @ b == r
    problem = cp.Problem(cp.Minimize(loss + len(y) * lambda_ * penalty), [defined])
    problem.solve(cp.CLARABEL, **TIGHT)
    return np.append(intercept.value, b.value), problem.value / len(y), defined.dual_value


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("p", [6, 90])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_coefficients_are_those_of_cvxpy(penalty, p, standardize):
    data = make_data(71, p)
    X, y, one = data.drop(columns="y").to_numpy(), data["y"].to_numpy(), np.ones(71)
    units = (X.std(axis=0), median_abs_deviation(y, scale="normal")) if standardize else ()
    options = {"penalty": penalty, "lambda_": 0.08, "standardize": standardize}
    fit = qdsl.fit("y ~ . | tau=c(0.3, 0.8)", data, **options)
    least = 0.0
    for tau, found in zip((0.3, 0.8), fit.coef().to_numpy().T, strict=True):
        best, value, _ = solve(X, y, (tau - 1) * one, tau * one, 0.08, PENALTIES[penalty], *units)
        np.testing.assert_allclose(found, best, atol=1e-7)
        assert np.array_equal(found == 0, np.abs(best) < 1e-7)
        least += value
    exported = qdsl.to_cvxpy("y ~ . | tau=c(0.3, 0.8)", data, **options)
    assert exported.solve(cp.CLARABEL) == pytest.approx(least, rel=1e-7) and fit.gap < 1e-9


@pytest.mark.parametrize("p", [6, 90])
@pytest.mark.parametrize("penalty", ["ridge", "enet"])
def test_a_censored_fit_follows_the_recursion_in_cvxpy(penalty, p):
    data = make_data(71, p)
    ends = np.random.default_rng(1).uniform(-0.5, 4, 71)
    X, y, event = data.drop(columns="y"), np.minimum(data["y"], ends), 1.0 * (data["y"] <= ends)
    fit = qdsl.fit(
        "Surv(time, event) ~ . | tau=c(0.1, 0.2, 0.3, 0.4), start=0.1, grid=0.1",
        X.assign(time=np.exp(y), event=event),
        penalty=penalty,
        lambda_=0.1,
        standardize=False,
    )
    X, y, event, hazard = X.to_numpy(), y.to_numpy(), event.to_numpy(), np.full(71, 0.1)
    for tau, found in zip(fit.taus, fit.coef().to_numpy().T, strict=True):
        best, _, dual = solve(X, y, hazard - event, hazard, 0.1, PENALTIES[penalty])
        np.testing.assert_allclose(found, best, atol=1e-7)
        at_risk = np.where(event > 0, dual - hazard + 1, y > best[0] + X @ best[1:])
        hazard = hazard + at_risk * np.log((1 - tau) / (0.9 - tau))
    assert len(fit.taus) == 4


@pytest.mark.parametrize("terms", ["const(x0) + x1 + x2 + x3 |", ". | noncrossing=true,"])
def test_coupled_levels_reach_the_minimum_of_the_exported_problem(terms):
    data, formula = make_data(), f"y ~ {terms} tau=c(0.4, 0.45, 0.6), penalty=enet, lambda=0.02"
    problem = qdsl.to_cvxpy(formula, data)
    least, (coef,) = problem.solve(cp.CLARABEL, **TIGHT), problem.variables()
    coef.value = qdsl.fit(formula, data).coef().to_numpy()
    assert problem.objective.value == pytest.approx(least, rel=1e-9)
    assert max(np.max(each.violation()) for each in problem.constraints) < 1e-9


@pytest.mark.parametrize("penalty", ["ridge", "enet"])
def test_no_result_depends_on_a_unit_or_on_repeats_in_place_of_weights(penalty):
    data, formula = make_data(), f"y ~ . | penalty={penalty}"
    plain = qdsl.fit(formula, data)
    scaled = qdsl.fit(formula, data.assign(y=1e5 * data["y"] + 3, x1=data["x1"] / 1e4))
    assert scaled.lambda_ == pytest.approx(plain.lambda_)
    units = 1e5 * np.array([1, 1e4, 1, 1, 1, 1])[:, None]
    np.testing.assert_allclose(scaled.coef()[1:], plain.coef()[1:] * units, rtol=1e-7)
    counts = np.arange(70) % 3
    weighted = qdsl.fit(formula, data.assign(w=counts), weights="w", lambda_=0.05)
    repeated = qdsl.fit(formula, data.loc[data.index.repeat(counts)], lambda_=0.05)
    np.testing.assert_allclose(weighted.coef(), repeated.coef(), atol=1e-9)


def test_the_ends_of_the_elastic_net_are_the_lasso_and_ridge():
    for end, name in (("enet(l1=1)", "lasso"), ("enet(l1=0)", "ridge")):
        one, other = (qdsl.fit("y ~ .", make_data(71), penalty=each) for each in (end, name))
        np.testing.assert_allclose(one.coef(), other.coef(), atol=1e-9)


@pytest.mark.parametrize(
    ("penalty", "tune"),
    [
        *(("ridge", tune) for tune in ("cv", "aic", "bic", "qbic")),
        *(("enet", tune) for tune in ("cv", "bic", "qbic", "ebic", "gic", "gic(path)")),
    ],
)
def test_each_tuning_rule_finds_the_signal(penalty, tune):
    fit = qdsl.fit("y ~ .", make_data(120, 20), penalty=penalty, tune=tune)
    slopes = fit.coef().iloc[1:, 0] * np.geomspace(0.5, 4, 20)
    assert slopes["x0"] > 0.5 and slopes["x1"] < -0.3 and slopes[2:].abs().max() < 0.25


def test_a_wide_ridge_path_runs_from_almost_no_fit_to_past_the_best():
    data = make_data(60, 150)
    data["y"] += data.iloc[:, :100].sum(axis=1) / 50
    path = qdsl.fit("y ~ .", data, penalty="ridge").path
    null = (data["y"] - data["y"].median()).abs().mean() / 2
    assert path["loss"].iloc[0] > 0.97 * null and path["criterion"].min() < 0.7 * null


@pytest.mark.parametrize("penalty", ["ridge", "enet(l1=0.3)"])
def test_a_fit_is_saved_plotted_and_refitted_for_intervals(penalty):
    fit = qdsl.fit("y ~ . | tau=c(0.3, 0.5, 0.7)", make_data(), penalty=penalty, tune="bic")
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.coef().equals(fit.coef()) and penalty in str(copy.summary())
    assert set(fit.selected) < set(fit.tidy()["term"])
    assert fit.plot("path").axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("penalty=enet(l1=1.5)", "between 0 and 1"),
        ("penalty=ridge, tune=ebic", "keeps them all"),
        ("penalty=ridge, tune=gic", "keeps them all"),
        ("penalty=ridge, refit=true", "keeps every term"),
        ("penalty=enet, tune=pivotal", "no pivotal lambda"),
        ("penalty=enet, solver=highs", "solver of its own"),
        ("penalty=enet, tau in [0.2, 0.8], grid=exact", "no exact process"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.fit(f"y ~ . | {options}", make_data())
