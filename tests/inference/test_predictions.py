"""Residuals, measures, predictions and effects, on every kind of model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl import QdslError, QdslWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def made(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(1, 3, n), "z": rng.normal(size=n)})
    data["g"], data["d"] = rng.choice(list("abc"), n), rng.integers(2, size=n)
    data["y"] = data.x * (1 + (data.g == "b")) + data.d + data.x * rng.normal(size=n) / 2
    limit = rng.normal(6, 2, n)
    data["time"], data["event"] = np.exp(np.minimum(data.y, limit)), data.y <= limit
    data["w"] = rng.integers(1, 4, n)
    return data.set_axis([f"r{i}" for i in range(n)])


@pytest.fixture(scope="module")
def data():
    return made(301)


def test_fitted_values_and_residuals_cover_the_rows_used(data):
    holed = data.assign(x=data.x.mask(data.index == "r3"))
    fit = pickle.loads(pickle.dumps(qdsl.fit("y ~ x + offset(z) | tau=c(0.3, 0.6)", holed)))
    residuals, used = fit.residuals(), holed.dropna()
    assert residuals.index.equals(used.index) and (residuals == 0).sum().tolist() == [2, 2]
    assert_allclose(fit.fitted() + residuals, used[["y", "y"]])
    assert fit.glance().loss.mean() == pytest.approx(fit.score(holed))
    with pytest.raises(QdslError, match="`residuals` needs the training rows"):
        qdsl.Fit(fit._record).residuals()


def test_a_censored_fit_has_times_and_residuals_on_the_log_scale(data):
    fit = qdsl.fit("Surv(time, event) ~ x | tau=0.4", data)
    assert_allclose(np.log(fit.fitted()) + fit.residuals(), np.log(data[["time"]]))
    with pytest.warns(QdslWarning, match="no `aic`"):
        measures = fit.glance().iloc[0]
    empty = qdsl.fit("Surv(time, event) ~ 1 | tau=0.4", data)
    assert measures.r1 == pytest.approx(1 - fit.score(data) / empty.score(data), abs=1e-3)
    assert np.isnan(measures.aic) and measures.df == 2
    table = fit.predictions(pd.DataFrame({"x": [0.0]}), draws=20).iloc[0]
    intercept = fit.tidy(draws=20).iloc[0]
    assert table.conf_high == pytest.approx(np.exp(intercept.conf_high))
    assert table.std_error == pytest.approx(table.estimate * intercept.std_error)


def test_weights_count_in_the_measures_as_copies_do(data):
    weighted = qdsl.fit("y ~ x | weights=w", data).glance()
    copied = qdsl.fit("y ~ x", data.loc[data.index.repeat(data.w)]).glance()
    assert_allclose(weighted[["loss", "r1"]], copied[["loss", "r1"]])


def test_a_selection_counts_its_nonzero_coefficients_and_predicts_from_its_refit(data):
    fit = qdsl.fit("y ~ global(x + z + d) | tau=c(0.3, 0.6)", data)
    assert fit.selected == ["x", "d"] and fit.glance().df.tolist() == [3, 3]
    refit = qdsl.fit("y ~ x + d | tau=c(0.3, 0.6)", data)
    table = fit.predictions(data.head(2))
    assert_allclose(table[NUMBERS], refit.predictions(data.head(2))[NUMBERS])
    assert set(table.inference) == set(fit.effects("x").inference) == {"ignores selection"}
    with pytest.raises(QdslError, match="`z` was not selected"):
        fit.effects("z")


@pytest.mark.parametrize("se", ["nid", "boot", "rank"])
def test_a_prediction_is_the_intercept_of_the_shifted_model(data, se):
    new = pd.DataFrame({"x": [2.5, np.nan], "z": [4.0, 0.0]}, index=["p", "q"])
    table = qdsl.fit("y ~ x + offset(z) | tau=c(0.3, 0.6)", data).predictions(new, 0.6, se)
    shifted = qdsl.fit("I(y - z + 4) ~ I(x - 2.5) | tau=0.6", data).tidy(se)
    assert table.row.tolist() == ["p", "q"] and table[NUMBERS].iloc[1].isna().all()
    assert_allclose(table[NUMBERS].head(1), shifted[NUMBERS].head(1), rtol=1e-6)


def test_a_slope_is_averaged_through_interactions_and_transformations(data):
    fit = qdsl.fit("y ~ log(x) + x * d + offset(I(2 * x)) | weights=w", data)
    contrast = pd.Series(0.0, fit.coef().index)
    contrast[["log(x)", "x", "x:d"]] = np.average([1 / data.x, data.x**0, data.d], 1, data.w)
    effect = fit.effects("x", se="nid").iloc[0]
    assert effect.estimate == pytest.approx(2 + contrast @ fit.coef(0.5), rel=1e-7)
    assert effect.std_error**2 == pytest.approx(contrast @ fit.vcov(se="nid") @ contrast, rel=1e-6)


def test_effects_by_group_are_the_slopes_of_each_group(data):
    effects = qdsl.fit("y ~ x * g | tau=c(0.3, 0.6)", data).effects("x", by="g")
    slopes = qdsl.fit("y ~ g + x:g | tau=c(0.3, 0.6)", data).tidy()
    assert effects.g.tolist() == list("abcabc")
    assert_allclose(effects[NUMBERS], slopes[slopes.term.str.contains("x")][NUMBERS], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "name", "values", "terms"),
    [
        ("x * g", "g", "abc", ["g[b]", "g[c]"]),
        ('s(x) + factor(g, ref="c")', "g", "cab", ["factor(g)[a]", "factor(g)[b]"]),
        ("x * d", "d", [0, 1], ["d"]),
        ("z * I(x > 2)", "x", [1, 3], ["I(x > 2)[True]"]),
    ],
)
def test_contrasts_are_mean_differences_of_predictions(data, formula, name, values, terms):
    fit, some = qdsl.fit(f"y ~ {formula}", data), data.head(40)
    means = np.array([fit.predict(some.assign(**{name: v})).mean().iloc[0] for v in values])
    effects = fit.effects(name, data=some)
    assert_allclose(effects.estimate, means[1:] - means[0])
    assert [term[-3:] for term in effects.term] == [term[-3:] for term in terms]


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("x", ["xx"], "did you mean `x`"),
        ("log(x)", ["log(x)"], "ask for `x`"),
        ("x + I(x > 2)", ["x"], "no single effect"),
        ("x * z", ["x", "z"], "too many to average within"),
        ("x + I(w * (w > 2))", ["w"], "jumps"),
    ],
)
def test_effects_that_do_not_exist(data, formula, arguments, message):
    with pytest.raises(QdslError, match=message):
        qdsl.fit(f"y ~ {formula}", data).effects(*arguments)


def test_an_interval_for_a_response_lies_between_two_levels(data):
    fit = qdsl.fit("y ~ x | tau in [0.05, 0.95], grid=0.05", data)
    assert_allclose(fit.predict_interval(data), fit.predict(data, [0.05, 0.95]))
    between = fit.predict(data, [0.05, 0.1]).mean(axis=1)
    assert_allclose(fit.predict_interval(data, 0.85).low, between)
    with pytest.raises(QdslError, match=r"needs tau = 0\.005 and 0\.995"):
        fit.predict_interval(data, 0.99)


@pytest.mark.parametrize("tau", [0.5, [0.05, 0.95], [0.01, 0.99]])
def test_calibration_covers_its_rank_of_the_held_out_rows(data, tau):
    fit, held_out = qdsl.fit("y ~ z", data, tau=tau), made(99, seed=1)
    limits = qdsl.Fit(fit._record).predict_interval(held_out, calibration=held_out)
    assert held_out.y.between(limits.low - 1e-9, limits.high + 1e-9).sum() == 90
    with pytest.raises(QdslError, match="8 complete rows are too few"):
        fit.predict_interval(data, calibration=held_out.head(8))
    with pytest.warns(QdslWarning, match="holds the rows of the fit"):
        fit.predict_interval(held_out, calibration=data)


def test_calibration_follows_the_weights_and_refuses_censoring(data):
    held_out = made(2000, seed=1)
    held_out["w"] = np.where(held_out.x > 2.5, 20, 1)
    limits = qdsl.fit("y ~ 1 | weights=w", data).predict_interval(held_out, 0.8, held_out)
    covered = held_out.y.between(limits.low, limits.high)
    assert np.average(covered, weights=held_out.w) == pytest.approx(0.8, abs=0.005)
    with pytest.raises(QdslError, match="censoring hides"):
        qdsl.fit("Surv(time, event) ~ x", data).predict_interval(data, calibration=held_out)


@pytest.mark.parametrize(
    ("n", "weights", "se"), [(300, "w", "boot"), (300, "one", "nid"), (1500, "w", "nid")]
)
def test_few_rows_of_uneven_weight_are_bootstrapped(n, weights, se):
    data = made(n).assign(one=2.0)
    fit = qdsl.fit(f"y ~ x + d | weights={weights}", data)
    assert fit.predictions(data[:2]).equals(fit.predictions(data[:2], se=se))
    assert fit.effects("x").equals(fit.effects("x", se=se))
    assert fit.test("d").statistic == fit.test("d", se=se).statistic
    assert fit.tidy().equals(fit.tidy("score" if se == "boot" else "nid"))


def test_nid_warns_of_very_uneven_weights(data):
    fit = qdsl.fit("y ~ x | weights=v", data.assign(v=np.exp(1.2 * data.z)))
    with pytest.warns(QdslWarning, match="too confident under weights this uneven; use `score`"):
        fit.tidy("nid")
