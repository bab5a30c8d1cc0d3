import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl

pytestmark = pytest.mark.filterwarnings("ignore:.*is best at the edge")

PENALTIES = [
    "lasso",
    "alasso(uniform)",
    "alasso(pointwise, weight=scad)",
    "alasso(average, weight=mcp)",
    "scad",
    "mcp(pointwise)",
    "fused(lasso)",
    "fused(sup)",
    "supnorm",
    "l0",
]
COMPOSED = "~ global(x1:x8 + g) + keep(k) + s(z, df=5) | tau=c(0.25, 0.5, 0.7), weights=w"


@pytest.mark.parametrize(
    ("response", "penalty"),
    [("y", penalty) for penalty in PENALTIES]
    + [("Surv(y, event, log=false)", penalty) for penalty in PENALTIES[:6]],
)
def test_terms_compose_with_every_penalty_in_any_unit(mixed, response, penalty):
    formula = f"{response} {COMPOSED}, penalty={penalty}"
    fit = qdsl.fit(formula, mixed)
    assert {"x1", "x2", "g"} <= set(fit.selected) <= {"g", *mixed.columns[:8]}
    assert (fit.coef().loc[["k", "s(z)[1]"]] != 0).all().all()
    for unit in (1e-6, 1e6):
        changed = mixed.assign(y=unit * mixed.y, x1=mixed.x1 / unit, x4=unit * mixed.x4)
        other = qdsl.fit(formula, changed)
        assert other.selected == fit.selected
        accuracy = 1e-3 if penalty == "l0" else 1e-7  # l0 alone stops at a tolerance
        assert_allclose(other.predict(changed) / unit, fit.predict(mixed), atol=accuracy)


@pytest.mark.parametrize(
    ("design", "formula"),
    [
        (qdsl.datasets.zheng2015, "y ~ global(x1:x400) | tau in [0.1, 0.9]"),
        (qdsl.datasets.zheng2018, "Surv(time, event) ~ global(x1:x400) | tau in [0.3, 0.7]"),
    ],
)
def test_the_defaults_find_the_true_model_of_setup_one(design, formula):
    runs = [design("I", seed=seed) for seed in range(10)]
    found = [qdsl.fit(formula, run.data).selected == run.support([0.5]) for run in runs]
    assert sum(found) >= 9


@pytest.mark.parametrize("penalty", ["alasso", "scad"])
@pytest.mark.parametrize("mistake", [1e3, 1e12])
def test_two_mistyped_responses_do_not_change_the_selection(penalty, mistake):
    run = qdsl.datasets.zheng2015(noise=1.0)
    run.data.loc[:1, "y"] = mistake
    fit = qdsl.fit("y ~ global(.) | tau in [0.3, 0.7]", run.data, penalty=penalty)
    assert fit.selected == run.support([0.5])


def test_a_variable_that_only_changes_the_spread_is_found_over_an_interval():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(400, 50))).add_prefix("x")
    data["y"] = 3 * data.x1 + (0.1 + 2 * data.x2) * random.normal(size=400)
    assert qdsl.fit("y ~ global(.) | tau in [0.1, 0.9]", data).selected == ["x1", "x2"]
    assert qdsl.fit("y ~ global(.) | tau=0.5", data).selected == ["x1"]


@pytest.mark.parametrize("penalty", ["lasso", "alasso", "scad", "fused(lasso)"])
def test_the_path_holds_the_fits_at_its_lambdas(wide, penalty):
    formula = f"y ~ x1..x90 | tau=c(0.3, 0.55), penalty={penalty}"
    fit = qdsl.fit(formula, wide, lambda_=[0.3, 0.01, 0.08], tune="bic")
    path = fit.path
    assert list(path["lambda"]) == [0.3, 0.08, 0.01]
    assert fit.lambda_ == path["lambda"][path.criterion.idxmin()]
    fixed = qdsl.fit(formula, wide, lambda_=0.08)
    assert_allclose(fit.coef(lambda_=0.08), fixed.coef(), atol=1e-8)
    assert (path["size"][1], path.loss[1]) == (
        len(fixed.selected),
        pytest.approx(fixed.score(wide)),
    )


@pytest.mark.parametrize("response", ["y", "Surv(time, event)"])
@pytest.mark.parametrize("penalty", ["lasso", "alasso(weight=scad)", "alasso", "mcp"])
def test_a_default_path_starts_empty(wide, response, penalty):
    sizes = qdsl.fit(f"{response} ~ x1..x90 | tune=bic", wide, penalty=penalty).path["size"]
    assert sizes[0] == 0 < sizes.max()


def test_criteria_follow_their_formulas(mixed):
    n, taus = len(mixed), [0.3, 0.6]
    formula = "y ~ x1..x8 | tau=c(0.3, 0.6), penalty=lasso"
    fit = qdsl.fit(formula, mixed, lambda_=0.05)
    residuals = mixed.y.to_numpy()[:, None] - fit.predict(mixed).to_numpy()
    losses = np.maximum(residuals * taus, residuals * np.subtract(taus, 1)).sum(axis=0)
    size, slopes = len(fit.selected), np.count_nonzero(fit.coef().iloc[1:])
    phi, interpolated = np.log(np.log(n)) * np.log(8) / n, (np.abs(residuals) < 1e-9).sum() / 2
    expected = {
        "gic(path)": np.log(losses / n).mean() + size * phi,
        "qbic(paper)": np.log(losses).mean() + interpolated * phi / 2,
        "ebic": np.log(losses.mean() / n) + size * np.log(8) / 2 * np.log(n) / n,
        "bic": np.log(losses).sum() + slopes * np.log(n) / (2 * n),
        "aic": np.log(losses).sum() + slopes / n,
    }
    for rule, value in expected.items():
        path = qdsl.fit(formula, mixed, lambda_=[0.05, 1.0], tune=rule).path
        assert path.criterion[1] == pytest.approx(value), rule


def test_leave_one_out_is_the_mean_held_out_loss(mixed):
    data = mixed.iloc[:14]
    formula = "y ~ x1 + x2 + x4 | tau=0.3, penalty=lasso, standardize=false"
    losses = [qdsl.fit(formula, data.drop(i), lambda_=0.1).score(data.loc[[i]]) for i in data.index]
    path = qdsl.fit(formula, data, lambda_=[0.1, 9.0], tune="cv(folds=14)").path
    assert path.criterion[1] == pytest.approx(np.mean(losses))


def test_cross_validation_depends_on_the_seed_and_not_on_the_threads(wide):
    def criterion(**options):
        return qdsl.fit("y ~ x1..x90 | penalty=lasso", wide, **options).path.criterion

    assert criterion(n_jobs=1).equals(criterion(n_jobs=3))
    assert not criterion().equals(criterion(seed=1))


def test_screening_within_folds_does_not_flatter_noise():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(60, 500))).add_prefix("x")
    path = qdsl.fit("x0 ~ . | penalty=lasso, screen=marginal(10)", data).path
    assert path.loss.min() < 0.8 * path.loss[0]
    assert path.criterion.min() > 0.95 * path.criterion[0]


def test_the_pivotal_lambda_is_near_its_normal_approximation():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(3000, 101))).add_prefix("x")
    fit = qdsl.fit("x0 ~ . | tau=0.3, penalty=lasso, tune=pivotal", data)
    largest_of_100_normals = 3.276  # their 0.9 quantile, in absolute value
    assert fit.lambda_ == pytest.approx(
        1.1 * largest_of_100_normals * np.sqrt(0.21 / 3000), rel=0.03
    )


def test_local_is_one_fit_per_level(wide):
    fit = qdsl.fit("y ~ local(x1:x90) + g | tau=c(0.2, 0.5, 0.8)", wide)
    for tau in fit.taus:
        alone = qdsl.fit("y ~ global(x1:x90) + g", wide, tau=tau)
        assert_allclose(fit.coef(tau), alone.coef(tau))
        assert fit.lambda_[tau] == alone.lambda_
        assert_allclose(fit.coef(tau, lambda_=alone.lambda_), alone.coef(tau))


@pytest.mark.parametrize("response", ["y", "Surv(time, event)"])
def test_refit_is_the_unpenalised_fit_of_the_selected_terms(mixed, response):
    fit = qdsl.fit(f"{response} ~ global(x1:x8 + g) + s(z) | tau=c(0.3, 0.5), refit=true", mixed)
    assert fit.selected == ["x1", "x2", "g"]
    plain = qdsl.fit(f"{response} ~ x1 + x2 + g + s(z) | tau=c(0.3, 0.5)", mixed).coef()
    assert_allclose(fit.coef().loc[plain.index], plain, atol=1e-9)


@pytest.mark.parametrize("screen", ["marginal(5)", "l0(5)"])
@pytest.mark.parametrize("response", ["y", "Surv(time, event)"])
def test_screening_bounds_the_selection(wide, response, screen):
    fit = qdsl.fit(f"{response} ~ x1..x90 | penalty=lasso, lambda=0.001", wide, screen=screen)
    assert len(fit.selected) == 5
    assert "x2" in fit.selected


def test_fused_slopes_are_exactly_equal_and_work_for_wide_data(wide):
    fit = qdsl.fit("y ~ global(x1:x90) + g | tau=c(0.3, 0.5, 0.7), penalty=fused(sup)", wide)
    assert fit.selected == ["x1", "x2"]
    assert fit.coef().loc["x1"].nunique() == 1
