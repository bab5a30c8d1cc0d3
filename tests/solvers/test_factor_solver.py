"""Fits with a sparse factor, against linear programs written out for scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import qdsl
from qdsl.design import build
from qdsl.design.large_factors import expanded
from tests.panels import panel

pytestmark = [
    pytest.mark.usefixtures("never_expanded"),
    pytest.mark.filterwarnings("ignore:dropped", "ignore:a large factor"),
]


def reference(X, y, weights, tau):
    """The least loss, and the least mean fit that reaches it."""
    n, p = X.shape
    rows = sparse.hstack([X, sparse.eye_array(n), -sparse.eye_array(n)])
    loss = np.concatenate([np.zeros(p), tau * weights, (1 - tau) * weights])
    mean = np.concatenate([weights @ X, np.zeros(2 * n)])
    program = {"A_eq": rows, "b_eq": y, "bounds": [(None, None)] * p + [(0, None)] * (2 * n)}
    least = linprog(loss, **program).fun
    return least, linprog(mean, [loss], [least + 1e-9], **program).fun


@pytest.mark.parametrize(
    ("formula", "tau"),
    [
        ("y ~ x0 + x1 + g", 0.5),
        ("y ~ 0 + g", 0.25),
        ("count ~ d + g + t", 0.5),
        ("mostly_zero ~ x0 + x1 + g", 0.5),
        ("y ~ z + x0 + region + g", 0.5),
        ("y ~ d + g + firm + t", 0.5),
        ("y ~ x0 + g + t | weights=w", 0.9),
        ("y ~ x0 + g + g:x1", 0.3),
        ("y ~ x0 + g:x1", 0.3),
    ],
)
def test_the_optimum_has_the_lowest_mean_whatever_the_order_and_other_levels(formula, tau):
    frame = panel(400, 60)
    frame.loc[7, "x0"] = np.nan
    fit, design = (
        qdsl.fit(formula, frame, tau=tau),
        build(qdsl.parse(formula), frame, penalised=False),
    )
    X, y, weights = expanded(design.X), design.outcome.y, design.outcome.weights
    weights = np.ones(len(y)) if weights is None else weights
    fitted = X @ fit.coef(tau).to_numpy()
    least, lowest = reference(X, y, weights, tau)
    assert weights @ ((y - fitted) * (tau - (y < fitted))) == pytest.approx(least, rel=1e-10)
    assert weights @ fitted == pytest.approx(lowest, abs=1e-4)
    assert fit.gap < 1e-10
    other = qdsl.fit(formula, frame.sample(frac=1, random_state=1), tau=[0.1, tau], n_jobs=2)
    np.testing.assert_allclose(other.coef(tau), fit.coef(tau), atol=1e-9)


def test_an_even_group_gets_its_lower_median_and_the_fit_is_not_unique():
    rng = np.random.default_rng(0)
    for size, unique in ((4, False), (5, True)):
        frame = pd.DataFrame({"g": np.arange(60).repeat(size), "y": rng.normal(size=60 * size)})
        fit = qdsl.fit("y ~ 0 + factor(g)", frame)
        lower = frame.groupby("g").y.quantile(0.5, interpolation="lower")
        np.testing.assert_allclose(fit.coef(0.5), lower, atol=1e-13)
        assert fit._record.unique.tolist() == [unique]


@pytest.mark.parametrize(
    "formula",
    [
        "count ~ d + g + t",
        "y ~ x0 + d + g + firm",
        "count ~ keep(g) + x0 + x1 + x2 + x3 + d + z | penalty=lasso, lambda=0.02",
        "Surv(time, event) ~ x0 + d + g | grid=0.05, tau=0.2",
    ],
)
def test_ties_zeros_and_uniqueness_are_those_of_dense_columns(formula):
    frame = panel(400, 60)
    fit, dense = qdsl.fit(formula, frame), qdsl.fit(formula, frame, solver="highs")
    assert "never expanded" in qdsl.explain(formula, frame)
    assert "`solver=highs` needs them" in qdsl.explain(formula, frame, solver="highs")
    np.testing.assert_allclose(fit.coef(), dense.coef(), atol=1e-7)
    assert fit.selected == dense.selected
    assert fit._record.unique.tolist() == dense._record.unique.tolist()


@pytest.mark.parametrize("terms", ["const(g) + x0 + d", "g + const(x0 + d)"])
def test_shared_columns_reach_the_joint_optimum(terms):
    frame, formula = panel(400, 60), f"y ~ {terms} | tau=c(0.25, 0.5, 0.75)"
    fit, dense = qdsl.fit(formula, frame), qdsl.fit(formula, frame, solver="highs")
    assert fit.score(frame) == pytest.approx(dense.score(frame), rel=1e-10)
    assert (np.ptp(fit.coef()[fit._record.recipe.layout.shared], axis=1) == 0).all()


def test_gross_outliers_act_by_their_signs_alone():
    frame = panel(600, 50).iloc[3:]
    wild, tame = (frame.assign(y=frame.y + size * (frame.index % 40 == 0)) for size in (1e12, 1e3))
    fits = [qdsl.fit("y ~ x0 + x1 + g + t", each, tau=0.3) for each in (wild, tame)]
    np.testing.assert_allclose(fits[0].coef(), fits[1].coef(), atol=1e-8)


@pytest.mark.parametrize("closeness", [1e-4, 1e-8])
def test_nearly_dependent_slopes_reach_the_optimum_of_their_well_conditioned_twin(closeness):
    frame = panel()
    frame["near"] = frame.x0 + frame.z + closeness * frame.x1
    fit, twin = (qdsl.fit(f"y ~ x0 + {x} + g", frame, tau=0.3) for x in ("near", "x1"))
    assert abs(fit.score(frame) / twin.score(frame) - 1) <= fit.gap + 1e-13 < 1e-7


def test_a_group_without_events_costs_only_its_own_coefficient():
    frame = panel()
    frame["event"] &= frame.g != 9
    with pytest.warns(qdsl.QdslWarning, match=r"no event is seen in `g\[9\]`:"):
        fit = qdsl.fit("Surv(time, event) ~ x0 + g", frame, tau=0.2)
    without = qdsl.fit("Surv(time, event) ~ x0 + g", frame[frame.g != 9], tau=0.2)
    assert fit.coef(0.2)["x0"] == pytest.approx(without.coef(0.2)["x0"], abs=0.02)


def test_shared_columns_at_too_many_levels_are_refused_before_the_memory_is_taken():
    with pytest.raises(qdsl.QdslError, match="at 8001 levels beside a large factor"):
        qdsl.fit("y ~ const(g) + x0 | tau in [0.1, 0.9], grid=0.0001", panel())
