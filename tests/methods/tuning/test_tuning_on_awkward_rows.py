"""Tuning rules under uneven weights, clusters and heavy censoring."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qdsl
from qdsl.inference.resampling import divide_clusters
from qdsl.methods.folds import split_into_folds
from qdsl.methods.tuning.rule import best_of


def one_signal(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 20)), columns=[f"x{j}" for j in range(1, 21)])
    return data.assign(y=data.x1 + rng.normal(size=n))


@pytest.mark.parametrize("rule", ["gic", "bic", "qbic", "ebic", "cv"])
def test_negligible_weights_count_as_none(rule):
    data, formula = one_signal(300), f"y ~ global(.) | weights=w, tune={rule}"
    tiny, none = (
        qdsl.fit(formula, data.assign(w=np.where(data.index < 60, 1, rest))) for rest in (1e-9, 0)
    )
    assert tiny.selected == none.selected


def test_repeated_rows_count_once_and_stay_together():
    data = one_signal(60).assign(id=np.arange(60))
    data = data.loc[data.index.repeat(10)]
    assert len(qdsl.fit("y ~ global(. - id)", data).selected) > 3
    fit = qdsl.fit("y ~ global(.) | cluster=id", data)
    assert fit.selected == ["x1"]
    plan, ids = fit._training.plan, data.id.to_numpy()
    parts = split_into_folds(plan.procedure.task(plan.problem), 5)
    parts.append(divide_clusters(np.arange(600), 480, ids, np.random.default_rng(0)))
    for train, test in parts:
        assert len(test) == 120 and not set(ids[train]) & set(ids[test])


def test_a_score_that_is_nan_cannot_win():
    assert best_of(np.array([np.nan, 2.0, 1.0]), [np.arange(size) for size in range(3)]) == 2


def followed_to_ten(effect):
    data = one_signal(400).assign(g=np.arange(400) % 2)
    time = np.exp(1 + 0.5 * data.y + effect * data.g)
    return data.assign(time=np.minimum(time, 10), event=time <= 10)


def test_a_group_with_few_events_does_not_empty_the_selection():
    formula = "Surv(time, event) ~ global(x1:x5 + g) | tau=0.15"
    assert qdsl.fit(formula, followed_to_ten(2.5)).selected == ["x1", "g"]


@pytest.mark.parametrize("select", [None, "forward"])
def test_a_group_with_no_event_is_named(select):
    formula = "Surv(time, event) ~ global(x1:x5 + g) | tau=0.25"
    with pytest.warns(qdsl.QdslWarning, match="no event is seen in `g = 1`"):
        assert qdsl.fit(formula, followed_to_ten(9), select=select).selected == ["x1", "g"]


@pytest.mark.parametrize("choice", ["lambda=0.001", "tune=pivotal"])
def test_an_untuned_fit_keeps_its_terms_beside_a_group_with_no_event(choice):
    formula = f"Surv(time, event) ~ global(x1:x5 + g) | tau=0.25, {choice}"
    with pytest.warns(qdsl.QdslWarning, match="no event is seen in `g = 1`"):
        assert {"x1", "g"} <= set(qdsl.fit(formula, followed_to_ten(9)).selected)


def test_the_start_follows_early_censoring():
    data, rng = one_signal(2000), np.random.default_rng(1)
    time, end = np.exp(data.y), np.where(rng.random(2000) < 0.5, rng.uniform(0, 0.05, 2000), 1e3)
    data = data.assign(time=np.minimum(time, end), event=time <= end)
    formula = "Surv(time, event) ~ x1 | tau=0.1"
    tiny = qdsl.fit(formula, data, penalty="lasso", lambda_=1e-6)
    assert tiny.coef(0.1).to_numpy() == pytest.approx(qdsl.fit(formula, data).coef(0.1), abs=0.03)


def test_high_quantiles_without_censoring_are_the_samples():
    time, taus = np.exp(norm.ppf((np.arange(5000) + 0.5) / 5000)), [0.9, 0.95, 0.99]
    data = pd.DataFrame({"time": time, "event": 1})
    found = qdsl.fit("Surv(time, event) ~ 1", data, tau=taus).predict(data.head(1))
    assert found.to_numpy()[0] == pytest.approx(np.quantile(time, taus), rel=0.03)
