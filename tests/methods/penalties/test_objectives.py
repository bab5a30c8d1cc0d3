"""Fits through formulas, against objectives written here from their definitions."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import QuantileRegressor

import qdsl

TAUS = np.array([0.25, 0.5, 0.7])
NAMES = ["x1", "x2", "x3", "x4", "x5"]
TERMS = " + ".join(NAMES)


def check_loss(data, coef, weights):
    X = np.column_stack([np.ones(len(data)), data[NAMES]])
    residuals = [data.y.to_numpy() - X @ coef[:, k] for k in range(len(TAUS))]
    parts = (cp.abs(r) / 2 + (tau - 0.5) * r for tau, r in zip(TAUS, residuals, strict=True))
    return sum(weights @ part for part in parts) / weights.sum(), X


def assert_minimises(fit, coef, objective, constraints=()):
    best = cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.HIGHS)
    coef.value = fit.coef().to_numpy()
    assert objective.value == pytest.approx(best, rel=1e-8)
    assert all(np.max(constraint.violation()) < 1e-8 for constraint in constraints)


def penalty_on(penalty, slopes, initial, deviations):
    sizes, steps = np.abs(initial), np.abs(np.diff(initial, axis=1))
    if penalty == "lasso":
        return deviations @ cp.sum(cp.abs(slopes), axis=1)
    if "uniform" in penalty:
        return cp.sum(cp.abs(slopes), axis=1) @ (1 / sizes.max(axis=1))
    if "average" in penalty:
        return cp.sum(cp.abs(slopes), axis=1) @ (1 / sizes.mean(axis=1))
    if "pointwise" in penalty:
        return cp.sum(cp.abs(slopes) / sizes)
    if penalty == "fused(lasso)":
        return cp.sum(cp.abs(slopes) / sizes) + cp.sum(cp.abs(cp.diff(slopes, axis=1)) / steps)
    largest = cp.max(cp.abs(slopes), axis=1) @ (1 / sizes.max(axis=1))
    if penalty == "supnorm":
        return largest
    return largest + cp.max(cp.abs(cp.diff(slopes, axis=1)), axis=1) @ (1 / steps.max(axis=1))


@pytest.mark.parametrize("solver", ["auto", "highs", "cvxpy"])
@pytest.mark.parametrize(
    "penalty",
    [
        "lasso",
        "alasso(uniform, init=rq)",
        "alasso(average, init=rq)",
        "alasso(pointwise, init=rq)",
        "fused(lasso)",
        "fused(sup)",
        "supnorm",
    ],
)
def test_convex_penalties_with_weights_and_a_kept_term(mixed, penalty, solver):
    weights, options = mixed.w.to_numpy(), {"tau": TAUS, "weights": "w", "solver": solver}
    initial = qdsl.fit(f"y ~ {TERMS}", mixed, **options).coef().to_numpy()[1:5]
    formula = f"y ~ global(x1:x4) + x5 | penalty={penalty}, lambda=0.01"
    fit = qdsl.fit(formula, mixed, **options)
    coef = cp.Variable((6, 3))
    loss, X = check_loss(mixed, coef, weights)
    deviations = np.sqrt(np.diag(np.cov(X[:, 1:5].T, aweights=weights, ddof=0)))
    objective = loss + 0.01 * penalty_on(penalty, coef[1:5], initial, deviations)
    assert_minimises(fit, coef, objective)
    exported = qdsl.to_cvxpy(formula, mixed, **options)
    assert exported.solve(cp.HIGHS) == pytest.approx(objective.value, rel=1e-8)
    assert_allclose(exported.var_dict["coef"].value, fit.coef(), atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
def test_shared_slopes_and_noncrossing(mixed, solver):
    data = mixed.iloc[:31]
    formula = "y ~ global(const(x1) + x2:x5) | penalty=lasso, lambda=0.002, noncrossing=true"
    fit = qdsl.fit(formula, data, tau=TAUS, standardize=False, solver=solver)
    coef = cp.Variable((6, 3))
    loss, X = check_loss(data, coef, np.ones(len(data)))
    constraints = [cp.diff(coef[1]) == 0, cp.diff(X @ coef, axis=1) >= 0]
    assert_minimises(fit, coef, loss + 0.002 * cp.sum(cp.abs(coef[1:])), constraints)
    assert fit.coef().loc["x1"].nunique() == 1


def test_unstandardised_lambda_is_scikit_learns_alpha(wide):
    X = wide.filter(regex="^x")
    fit = qdsl.fit("y ~ x1..x90 | tau=0.3, penalty=lasso, lambda=0.08, standardize=false", wide)
    peer = QuantileRegressor(quantile=0.3, alpha=0.08).fit(X, wide.y)
    assert_allclose(fit.coef(0.3), [peer.intercept_, *peer.coef_], atol=1e-8)
    assert fit.selected == list(X.columns[peer.coef_ != 0])


def test_whole_weights_act_as_repeated_rows(mixed):
    mixed["w"] = np.arange(len(mixed)) % 3
    repeated = mixed.loc[mixed.index.repeat(mixed.w)]
    for response in ("y", "Surv(time, event)"):
        formula = f"{response} ~ x1..x8 | tau=c(0.33, 0.47), penalty=lasso, lambda=0.03"
        weighted = qdsl.fit(formula, mixed, weights="w")
        assert_allclose(weighted.coef(), qdsl.fit(formula, repeated).coef(), atol=1e-9)


def test_an_offset_and_no_intercept(mixed):
    fit = qdsl.fit("y ~ 0 + k + x1 + offset(z) | tau=0.3", mixed)
    peer = QuantileRegressor(quantile=0.3, alpha=0, fit_intercept=False)
    peer.fit(mixed[["k", "x1"]], mixed.y - mixed.z)
    assert_allclose(fit.coef(0.3), peer.coef_, atol=1e-9)
    assert_allclose(fit.predict(mixed)[0.3], peer.predict(mixed[["k", "x1"]]) + mixed.z, atol=1e-9)


@pytest.mark.parametrize("penalty", ["none", "lasso", "alasso(average)", "scad"])
def test_the_exact_process_is_the_fit_at_any_level(mixed, penalty):
    options = {"penalty": penalty} | ({} if penalty == "none" else {"lambda_": 0.03})
    exact = qdsl.fit("y ~ x1..x8 | tau in [0.2, 0.4] + [0.6, 0.8], grid=exact", mixed, **options)
    grid = qdsl.fit("y ~ x1..x8 | tau in [0.2, 0.4] + [0.6, 0.8]", mixed, **options)
    assert_allclose(exact.coef(grid.taus), grid.coef(), atol=1e-7)
    steps = np.abs(np.diff(exact.coef().to_numpy(), axis=1)).max(axis=0)
    assert (steps[~np.isin(exact.taus[1:], [0.4, 0.8])] > 0).all()
    with pytest.raises(qdsl.QdslError, match="was not fitted"):
        exact.coef(0.5)
