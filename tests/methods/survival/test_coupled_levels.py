import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import qdsl

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")

TAUS = np.array([0.2, 0.35, 0.5])
LEVELS = "tau=c(0.2, 0.35, 0.5), grid=0.05"


def study(n=300, p=6, seed=0):
    """x0 has the slope 1 at every level, and x1 one that grows with the level."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, p))).add_prefix("x")
    data["x1"] = random.uniform(0, 2, n)
    lived = data.x0 + 2 * data.x1 + (0.3 + data.x1) * random.normal(size=n)
    followed = random.uniform(0, 9, n)
    return data.assign(time=np.exp(np.minimum(lived, followed)), event=lived <= followed)


def hazards(X, y, event):
    """Peng and Huang's recursion in SciPy, at `TAUS`."""
    grid, hazard, above, found = np.arange(11) / 20, np.zeros(len(y)), np.ones(len(y)), []
    for rise in np.diff(-np.log1p(-grid)):
        found.append(hazard := hazard + rise * above)
        dual = linprog(
            -y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=np.c_[hazard - event, hazard]
        )
        above = np.where(event, dual.x - hazard + 1, y > -X @ dual.eqlin.marginals)
    return np.array(found)[[3, 6, 9]].T


@pytest.mark.parametrize("solver", ["simplex", "highs", "cvxpy"])
@pytest.mark.parametrize("form", ["const", "noncrossing", "fused"])
def test_the_coupled_program_is_that_of_the_recursions_bounds(form, solver):
    data = study(n=60)
    X, y, event = (
        np.c_[np.ones(60), data.x0, data.x1, data.x2],
        np.log(data.time.values),
        data.event.values,
    )
    b, hazard = cp.Variable((4, 3)), hazards(X, y, event)
    residuals, steps = y[:, None] - X @ b, cp.diff(b, axis=1)
    objective = cp.sum(
        cp.multiply(hazard, residuals) + cp.multiply(event[:, None], cp.neg(residuals))
    )
    model, constraints = "x0 + x1 + x2 | noncrossing=true,", [X @ steps >= 0]
    if form == "const":
        model, constraints = "const(x0) + x1 + x2 |", [steps[1] == 0]
    if form == "fused":
        first = qdsl.fit(f"Surv(time, event) ~ x0 + x1 + x2 | {LEVELS}", data).coef().to_numpy()[1:]
        size = cp.sum(cp.abs(b[1:] / first)) + cp.sum(cp.abs(steps[1:] / np.diff(first)))
        model, constraints = "x0 + x1 + x2 | penalty=fused(budget=7), start=0.05,", [size <= 7]
    best = cp.Problem(cp.Minimize(objective), constraints).solve(solver=cp.HIGHS)
    fit = qdsl.fit(f"Surv(time, event) ~ {model} {LEVELS}, solver={solver}", data)
    b.value = fit.coef().to_numpy()
    assert objective.value == pytest.approx(best, rel=1e-7)
    assert max(np.max(each.violation()) for each in constraints) < 1e-7
    assert fit.gap < 1e-8


@pytest.mark.parametrize(
    "model",
    [
        "Surv(time, event) ~ const(x0) + x1 + s(x2, df=auto) |",
        "Surv(time, event) ~ const(x0) + global(x1:x5) |",
        "Surv(time, event) ~ const(x0) + global(x1:x5) | select=forward,",
        "Surv(time, event) ~ const(x0) + global(x1:x4) + s(x5, df=auto) | lambda=0.01,",
        "Surv(time, event) ~ const(x0) + global(x1:x5) | penalty=ridge, lambda=0.001,",
        "Surv(time, event) ~ const(x0) + global(x1:x5) | penalty=l0,",
        "Surv(time, event) ~ const(x0) + global(group(x1 + x2) + x3) | penalty=lasso, lambda=0.01,",
        "Surv(0.001 * (time > 0.1), time, event) ~ const(x0) + x1 |",
        "Surv(time, event, cause=1) ~ const(x0) + x1 |",
        'Surv(-log(time), event, type="left", log=false) ~ const(I(-x0)) + x1 |',
    ],
)
def test_a_shared_slope_goes_with_the_other_forms(model):
    levels = "tau=c(0.2, 0.35, 0.5)" if "cause" in model else LEVELS
    levels = "tau=c(0.5, 0.65, 0.8), grid=0.05" if "left" in model else levels
    slopes = qdsl.fit(f"{model} {levels}", study()).coef().iloc[1]
    assert slopes.nunique() == 1
    assert len(slopes) == 3
    assert slopes.iloc[0] == pytest.approx(1, abs=0.15)


def test_the_bootstrap_of_a_shared_slope_has_one_error_that_is_smaller():
    data = study()
    shared, apart = (
        qdsl.fit(f"Surv(time, event) ~ {term} + x1 | {LEVELS}", data)
        .tidy(draws=60)
        .query("term == 'x0'")
        for term in ("const(x0)", "x0")
    )
    assert_allclose(shared.std_error, shared.std_error.iloc[0])
    assert 0.5 < shared.std_error.iloc[0] / apart.std_error.mean() < 1


@pytest.mark.parametrize("penalty", ["fused", "supnorm", "l0"])
@pytest.mark.parametrize("p", [6, 200])
def test_the_coupling_penalties_select(penalty, p):
    fit = qdsl.fit(f"Surv(time, event) ~ . | {LEVELS}, penalty={penalty}", study(p=p))
    assert fit.selected[:2] == ["x0", "x1"]
    assert penalty == "fused" or len(fit.selected) == 2  # `bic` lets a constant slope in cheaply
    assert penalty != "fused" or fit.coef().loc["x0"].nunique() == 1
    assert fit.tidy(draws=10).std_error.notna().all()


@pytest.mark.parametrize(
    "options", ["noncrossing=true", "penalty=fused", "penalty=supnorm", "penalty=l0"]
)
def test_levels_that_the_events_do_not_support_stay_out(options):
    data = study()
    data = data.assign(event=data.event & (data.time < 2), time=data.time.clip(upper=2))
    formula = f"Surv(time, event) ~ x2 + x3 | {options}, grid=0.05, tau="
    assert qdsl.fit(formula + "c(0.1, 0.9)", data).taus.tolist() == [0.1]
    with pytest.raises(qdsl.QdslError, match="the events support `tau in"):
        qdsl.fit(formula + "c(0.8, 0.9)", data)
