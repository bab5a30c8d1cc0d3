import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl.methods.scoring import Scorer
from qdsl.methods.survival.kaplan_meier import censoring_weights


def followed_until(quantile, n=400):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(n, 6))).add_prefix("x")
    lived = pd.Series(random.normal(size=n))
    end = lived.quantile(quantile)
    return data.assign(time=np.exp(np.minimum(lived, end)), event=lived <= end)


def test_the_intercept_alone_is_the_kaplan_meier_quantile(mixed):
    ordered = mixed.sort_values("time")
    survival = np.cumprod(1 - ordered.event / np.arange(len(ordered), 0, -1))[ordered.event]
    steps = np.array([20, 55, 80])
    taus = 1 - (survival.to_numpy()[steps - 1] + survival.to_numpy()[steps]) / 2
    fit = qdsl.fit("Surv(time, event) ~ 1 | grid=0.0005", mixed, tau=taus)
    assert_allclose(fit.predict(mixed).iloc[0], ordered.time[ordered.event].iloc[steps])


@pytest.mark.parametrize("terms", ["1", "global(x0:x5)", "local(x0:x5)"])
def test_levels_beyond_follow_up_are_left_out_with_a_warning(terms):
    with pytest.warns(qdsl.QdslWarning, match=r"above tau = 0\.\d+ not identified \(50% of"):
        fit = qdsl.fit(f"Surv(time, event) ~ {terms} | tau in [0.2, 0.8]", followed_until(0.5))
    assert 0.48 < fit.taus[-1] <= 0.51
    assert fit.coef().abs().max().max() < 2


@pytest.mark.parametrize("options", ["", ", penalty=lasso", ", penalty=alasso, tune=gic(deviance)"])
def test_no_identified_level_is_an_error(options):
    with pytest.raises(qdsl.QdslError, match=r"not identified: 20% of the rows are events"):
        qdsl.fit(f"Surv(time, event) ~ x0..x5 | tau=0.6{options}", followed_until(0.2))


def test_one_event_cannot_be_cross_validated():
    with pytest.raises(qdsl.QdslError, match="one event is too few"):
        qdsl.fit("Surv(time, event) ~ x0..x5 | penalty=lasso", followed_until(0.0))


def test_the_published_recipe_survives_an_empty_model_below_the_interval():
    data = qdsl.datasets.zheng2018("V", p=50).data
    formula = "Surv(time, event) ~ . | tau in [0.3, 0.5], penalty=alasso(weight=scad)"
    assert len(qdsl.fit(formula, data, tune="gic(deviance)").taus) == 21


@pytest.mark.parametrize(
    "change",
    [
        {"start": 0.25},
        {"penalty": "alasso(increment=0.002)"},
        {"penalty": "alasso(below=separate)"},
        {"penalty": "alasso(init=rq)"},
    ],
)
def test_each_censored_option_changes_the_fit(mixed, change):
    formula = "Surv(time, event) ~ global(x1:x8) | tau in [0.3, 0.5], lambda=0.03"
    default, changed = qdsl.fit(formula, mixed), qdsl.fit(formula, mixed, **change)
    assert np.abs(default.coef() - changed.coef()).max().max() > 1e-4


def test_listed_levels_and_unions_pass_through_the_levels_between(mixed):
    whole = qdsl.fit("Surv(time, event) ~ x1 + x2 | tau in [0.2, 0.7]", mixed)
    for taus in ("tau=c(0.25, 0.6)", "tau in [0.2, 0.3] + [0.6, 0.7]"):
        part = qdsl.fit(f"Surv(time, event) ~ x1 + x2 | {taus}", mixed)
        assert_allclose(part.coef(), whole.coef(part.taus), atol=1e-9)


def test_censored_rows_pass_their_weight_to_later_ones():
    y, event = np.array([1.0, 2, 2, 3, 4]), np.array([1.0, 1, 0, 1, 1])
    assert_allclose(censoring_weights(y, event, np.ones(5)), [1, 1, 0, 1.5, 1.5])


def test_the_censored_score_estimates_the_uncensored_one():
    random = np.random.default_rng(0)
    lived, followed = random.normal(size=40_000), random.normal(1, 2, 40_000)
    fitted, taus, ones = np.full((1, 40_000), -0.5), np.array([0.3]), np.ones(40_000)
    censored = Scorer.of(np.minimum(lived, followed), 1.0 * (lived <= followed), ones)
    expected = Scorer.of(lived, None, ones).loss(fitted, taus)
    assert censored.loss(fitted, taus) == pytest.approx(expected, rel=0.01)
