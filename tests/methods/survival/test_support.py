"""A censored fit starts always and stops where the events do, and its messages are true."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_score

import qdsl

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")


def study(n=300, p=3, end=0.0, seed=0):
    """Log times 0.7 x0 + N(0, 1), which nobody is followed for beyond `end`."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, p))).add_prefix("x")
    lived, followed = 0.7 * data.x0 + random.normal(size=n), end - random.exponential(0.5, n)
    data["g"] = random.choice(list("abc"), n)
    return data.assign(time=np.exp(np.minimum(lived, followed)), event=lived <= followed)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), "\n".join(str(each.message) for each in caught)


def few_events(seed):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(120, 10))).add_prefix("x")
    lived, followed = data.x0 - data.x1 + random.normal(0, 0.5, 120), random.normal(-0.7, 1, 120)
    return data.assign(time=np.exp(np.minimum(lived, followed)), event=lived <= followed)


def test_few_events_among_many_inputs_still_start():
    fits = [qdsl.fit("Surv(time, event) ~ . | tau=0.2", few_events(seed)) for seed in range(10)]
    assert_allclose(np.mean([fit.coef(0.2)[["x0", "x1"]] for fit in fits], 0), [1, -1], atol=0.1)


def test_the_implicit_step_is_the_same_in_every_engine():
    data = study(n=120, end=1.5)
    data["event"] &= data.g != "c"
    formula = "Surv(time, event) ~ x0 + g | tau=c(0.2, 0.4), grid=0.05"
    own, highs = (qdsl.fit(formula, data, solver=name).coef() for name in ("simplex", "highs"))
    assert_allclose(own.drop("g[c]"), highs.drop("g[c]"), atol=1e-7)


@pytest.mark.parametrize(("level", "lost"), [("c", ["g[c]"]), ("a", ["Intercept", "g[b]", "g[c]"])])
def test_a_group_with_no_event_costs_only_its_own_coefficient(level, lost):
    data, formula = study(end=2.0), "Surv(time, event) ~ x0 + g | tau=c(0.2, 0.5)"
    data["event"] &= data.g != level
    fit, text = said(lambda: qdsl.fit(formula, data))
    assert f"no event is seen in `g[{level}]`" in text
    rest, own = data[data.g != level], data[data.g == level]
    assert_allclose(np.log(fit.predict(rest)), np.log(qdsl.fit(formula, rest).fitted()), atol=0.1)
    assert (fit.predict(own).to_numpy() >= own[["time"]].to_numpy() * (1 - 1e-6)).all()
    table = fit.tidy(draws=20)
    assert sorted(set(table.term[table.std_error.isna()])) == lost
    errors = fit.predictions(data, draws=20).groupby("row").std_error.count()
    assert (errors == 2 * (data.g != level)).all()


@pytest.mark.parametrize("level", [0, 2])
def test_such_a_group_is_named_even_if_its_column_is_dropped(level):
    data = study(end=2.0).assign(count=lambda d: d.g.map({"a": 0, "b": 1, "c": 2}))
    data["event"] &= data["count"] != level
    fit, text = said(lambda: qdsl.fit("Surv(time, event) ~ x0 + count + g | tau=0.2", data))
    assert f"no event is seen in `g[{'abc'[level]}]`:" in text
    errors = fit.predictions(data, draws=20).std_error
    assert (errors.isna() == (data["count"] == level)).all()


def test_a_group_whose_events_run_out_is_named_from_that_level_on():
    data = study(n=600, end=3.0)
    data["event"] &= (data.g != "b") | (data.time < 0.4)
    data["time"] = data.time.clip(upper=np.where(data.g == "b", 0.4, np.inf))
    fit, text = said(lambda: qdsl.fit("Surv(time, event) ~ g | tau in [0.1, 0.5]", data))
    first = float(re.search(r"run out in `g\[b\]`, from tau = ([\d.]+) on", text)[1])
    assert first == pytest.approx(data.event[data.g == "b"].mean(), abs=0.03)
    assert fit.taus[-1] == 0.5


@pytest.mark.parametrize("terms", ["x0 + x1 + x2", "global(x0:x2)", "x0 + s(x1, df=auto)"])
def test_every_reported_level_has_an_event_above_it(terms):
    data = study(end=-0.5)
    formula = f"Surv(time, event) ~ {terms} | tau in [0.05, 0.95], grid=0.05"
    fit, text = said(lambda: qdsl.fit(formula, data))
    above = (fit.residuals()[data.event] > 1e-6).sum()
    assert fit.glance().events_above.tolist() == above.tolist()
    assert above.min() > 0
    assert f"the first {len(fit.taus)} of 19 levels" in text


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_level_that_was_left_out_gives_nan_and_a_warning(side):
    data, lost, kept = study(end=-0.5), 0.9, 0.1
    if side == "left":
        data, lost, kept = data.assign(time=1 / data.time), kept, lost
    formula = f'Surv(time, event, type="{side}") ~ global(x1:x2) | tau=c(0.1, 0.9)'
    fit = pickle.loads(pickle.dumps(qdsl.fit(formula, data)))
    for call in (
        lambda: fit.coef([kept, lost]),
        lambda: fit.coef([kept, lost], lambda_=fit.lambda_),
        lambda: fit.predict(data, [kept, lost]),
        lambda: fit.predict(data, [kept, lost], lambda_=fit.lambda_),
        lambda: fit.predictions(data[:3], [kept, lost], draws=20).pivot(
            index="row", columns="tau", values="estimate"
        ),
    ):
        table, text = said(call)
        assert f"tau = {lost} was left out" in text
        assert table[lost].isna().all()
        assert table[kept].notna().all()
    with pytest.raises(qdsl.QdslError, match="was not fitted"):
        fit.coef(0.55)


@pytest.mark.parametrize(
    "model",
    [
        "Surv(time, event) ~ x1 + g |",
        "Surv(time, event) ~ global(x1:x2) + s(x0) |",
        "Surv(time, event) ~ local(x1:x2) | lambda=0.1,",
        "Surv(time, event) ~ global(x1:x2) | select=forward,",
        'Surv(1 / time, event, type="left") ~ x1 |',
        "Surv(time, status, cause=1) ~ x1 |",
    ],
)
@pytest.mark.parametrize("end", [-0.5, -2.0])
def test_the_interval_that_an_error_gives_then_fits(model, end):
    data = study(end=end)
    data["status"] = np.where(data.event, 1 + (data.g == "a"), 0)
    asked = "tau=0.02" if "left" in model else "tau=0.98"
    with pytest.raises(qdsl.QdslError, match="not identified") as error:
        qdsl.fit(
            f"{model} {asked}, grid=0.01" if "cause" not in model else f"{model} {asked}", data
        )
    advice, *ends = re.search(r"`(tau in \[([\d.]+), ([\d.]+)\])`", error.value.hint).groups()
    fit, text = said(
        lambda: qdsl.fit(f"{model} {advice}" + ", grid=0.01" * ("cause" not in model), data)
    )
    assert_allclose(fit.taus[[0, -1]], np.array(ends, float))
    assert "not identified" not in text


def test_thin_levels_are_named():
    fit, text = said(lambda: qdsl.fit("Surv(time, event) ~ . | tau in [0.1, 0.9]", study(end=-0.5)))
    first = float(re.search(r"from tau = ([\d.]+) on, levels rest on few events", text)[1])
    measures = fit.glance()
    assert first == measures.index[measures.events_above < measures.df][0]
    assert "few events" not in said(lambda: qdsl.fit("Surv(time, event) ~ .", study(end=3.0)))[1]


def test_quantiles_beyond_the_follow_up_are_marked_and_counted(tmp_path):
    data = study(end=0.5)
    fit = qdsl.fit("Surv(time, event) ~ x0 | tau=c(0.2, 0.5)", data)
    beyond = fit.predict(data).to_numpy() > data.time.max()
    assert 0 < beyond.sum() < beyond.size
    assert fit.predictions(draws=20).beyond_follow_up.tolist() == beyond.ravel().tolist()
    fit.save(tmp_path / "fit.qfit")
    _, text = said(lambda: qdsl.load(tmp_path / "fit.qfit").predict(data))
    assert f"{beyond.sum()} of 600 quantiles lie beyond the last follow-up" in text


def test_a_search_does_not_reward_a_lost_level():
    data = study(end=0.3)
    model = qdsl.QuantileModel("Surv(time, event) ~ x0..x2", penalty="lasso", tau=[0.05, 0.7])
    split = [(np.arange(200), np.arange(200, 300))]
    search = GridSearchCV(model, {"lambda_": [0.02, 1]}, cv=split).fit(data)
    empty = model.set_params(lambda_=1).fit(data[:200])
    assert empty.fit_.taus.tolist() == [0.05]
    assert "tau = 0.7 was left out" in said(lambda: empty.score(data[200:]))[1]
    assert search.best_params_ == {"lambda_": 0.02}


def test_leaving_one_out_scores_as_larger_folds_do(tmp_path):
    data, model = few_events(0)[:80], qdsl.QuantileModel("Surv(time, event) ~ x0 + x1", tau=0.3)
    single = cross_val_score(model, data, cv=LeaveOneOut()).mean()
    assert single == pytest.approx(model.fit(data).score(data), rel=0.25)
    model.fit_.save(tmp_path / "fit.qfit")
    with pytest.warns(qdsl.QdslWarning, match="too few to estimate their censoring"):
        qdsl.load(tmp_path / "fit.qfit").score(data[:5])


def test_a_point_of_the_path_that_identifies_no_level_has_no_size():
    data = study(n=60, p=80, end=-0.3)
    path = qdsl.fit(
        "Surv(time, event) ~ x0..x79 | tau=0.2, penalty=lasso, tune=bic", data, lambda_=[1, 1e-4]
    ).path
    assert path["size"].isna().tolist() == path.loss.isna().tolist() == [False, True]


def test_dropping_the_censored_rows_as_missing_warns():
    data = study(end=1.5)
    _, text = said(
        lambda: qdsl.fit("Surv(t, event) ~ x0", data.assign(t=data.time.where(data.event)))
    )
    assert f"are the censored ones: {(~data.event).sum()} of {(~data.event).sum()}" in text
    assert "time of last follow-up in `t`" in text
    _, text = said(
        lambda: qdsl.fit("Surv(t, event) ~ x0", data.assign(t=data.time.where(data.x1 > 0)))
    )
    assert "censored ones" not in text


def test_the_hint_for_non_detects_gives_the_true_slope():
    random = np.random.default_rng(0)
    x = random.normal(size=2000)
    true = np.exp(x + random.normal(size=2000))
    data = pd.DataFrame({"x": x, "found": true > 0.6, "conc": np.where(true > 0.6, true, 0)})
    with pytest.raises(qdsl.QdslError) as error:
        qdsl.fit('Surv(conc, found, type="left") ~ x', data)
    response = re.search(r"write (pmax\(conc, limit\))", error.value.hint)[1].replace(
        "limit", "0.6"
    )
    fit = qdsl.fit(f'Surv({response}, found, type="left") ~ x', data)
    assert fit.coef(0.5)["x"] == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("response", "tau", "words"),
    [
        ("Surv(time, event) ~", 0.6, "beyond the last follow-up"),
        ("Surv(time, event) ~ offset(x1 / 4) +", 0.6, "beyond the last follow-up"),
        ('Surv(1 / time, event, type="left") ~', 0.4, "below the lowest value seen"),
    ],
)
def test_the_summary_says_how_many_fitted_quantiles_pass_the_follow_up(response, tau, words):
    data = study(end=0.5)
    fit = qdsl.fit(f"{response} x0 | tau={tau}", data)
    share = fit.predictions(draws=20).beyond_follow_up.mean()
    assert f"{share:.0%} of the fitted quantiles lie {words}" in " ".join(str(fit).split())
    assert "fitted quantiles" not in str(qdsl.fit(f"{response} x0 | tau={tau}", study(end=3.0)))
