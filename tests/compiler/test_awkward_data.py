import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import QuantileRegressor

import qdsl

PENALTIES = ["lasso", "alasso", "alasso(weight=scad)", "scad", "fused(lasso)", "supnorm", "l0"]


@pytest.mark.parametrize("penalty", ["none", *PENALTIES])
@pytest.mark.parametrize("value", [0.0, 7.5])
def test_a_constant_response(mixed, penalty, value):
    fit = qdsl.fit("y ~ x1..x8 | tau=c(0.3, 0.6)", mixed.assign(y=value), penalty=penalty)
    assert fit.coef().to_numpy().tolist() == [[value] * 2] + [[0, 0]] * 8
    assert fit.selected == []


@pytest.mark.parametrize("penalty", PENALTIES)
def test_an_exact_fit_selects_just_its_terms(mixed, penalty):
    data = mixed.assign(y=1 + 2 * mixed.x1 - mixed.x4)
    fit = qdsl.fit("y ~ x1..x8 | tau=c(0.3, 0.6), refit=true", data, penalty=penalty)
    assert fit.selected == ["x1", "x4"]
    assert_allclose(fit.coef(0.3), [1, 2, 0, 0, -1, 0, 0, 0, 0], atol=1e-10)


def test_three_rows():
    fit = qdsl.fit("y ~ x", {"x": [0, 1, 2], "y": [0, 5, 2]})
    assert_allclose(fit.coef(0.5), [0, 1], atol=1e-12)


@pytest.mark.parametrize("penalty", PENALTIES[1:])
def test_three_rows_with_a_penalty(penalty):
    data = {"a": [0, 1, 2], "b": [1, 0, 3], "c": [2, 2, 1], "y": [0, 5, 2]}
    fit = qdsl.fit("y ~ . | tau=c(0.4, 0.6)", data, penalty=penalty)
    assert len(fit.selected) <= 2
    assert fit.predict(data).stack().between(-0.5, 5.5).all()


def test_too_few_rows_for_the_folds():
    with pytest.raises(qdsl.QdslError, match="3 rows are too few for 5 folds"):
        qdsl.fit("y ~ x | penalty=lasso", {"x": [0, 1, 2], "y": [0, 5, 2]})


def peer_loss(X, y, tau):
    residuals = y - QuantileRegressor(quantile=tau, alpha=0).fit(X, y).predict(X)
    return np.maximum(tau * residuals, (tau - 1) * residuals).mean()


def test_an_extreme_level_of_twenty_rows(mixed):
    data = mixed.iloc[:20]
    fit = qdsl.fit("y ~ x1 | tau=0.95", data)
    assert fit.score(data) == pytest.approx(peer_loss(data[["x1"]], data.y, 0.95))


def test_a_tied_response_on_binary_columns(mixed):
    data = (mixed[["x1", "x2", "x4"]] > 0).astype(int).assign(y=(mixed.y / 3).round())
    fit = qdsl.fit("y ~ . | tau=0.4", data)
    assert fit.score(data) == pytest.approx(peer_loss(data.drop(columns="y"), data.y, 0.4))


@pytest.mark.parametrize(("low", "high"), [(0, 12_000), (2000, 2020)])
def test_a_raw_cubic_fits_as_the_orthogonal_one(low, high):
    x = np.linspace(low, high, 201)
    data = {"x": x, "y": np.sin(np.linspace(0, 5, 201)) + np.random.default_rng(0).normal(size=201)}
    raw = qdsl.fit("y ~ x + I(x^2) + I(x^3) | tau=0.3", data)
    orthogonal = qdsl.fit("y ~ poly(x, 3) | tau=0.3", data)
    assert_allclose(raw.predict(data), orthogonal.predict(data), atol=1e-6)


def test_one_enormous_response_moves_nothing(mixed):
    top = mixed.y.idxmax()
    mixed.loc[top, "y"] += 100
    before = qdsl.fit("y ~ x1 + x2", mixed).coef()
    mixed.loc[top, "y"] = 1e14
    assert_allclose(qdsl.fit("y ~ x1 + x2", mixed).coef(), before, atol=1e-9)


def test_all_events_and_tied_times_in_two_groups():
    times = np.repeat([1.0, 2, 3, 4, 5], 20)
    data = pd.DataFrame({"time": [*times, *(2 * times)], "b": np.repeat([0, 1], 100), "event": 1})
    fit = qdsl.fit("Surv(time, event) ~ b | tau=c(0.1, 0.3, 0.5, 0.7)", data)
    assert_allclose(fit.predict({"b": [0, 1]}), [[1, 2, 3, 4], [2, 4, 6, 8]])


def test_unpenalised_wide_data_suggest_a_penalty(wide):
    with pytest.raises(qdsl.QdslError, match="penalty"):
        qdsl.fit("y ~ x1..x90", wide)
    with pytest.raises(qdsl.QdslError, match="init=lasso"):
        qdsl.fit("y ~ x1..x90 | penalty=alasso(init=rq)", wide)


def test_fitting_leaves_the_data_as_they_were(mixed):
    before = mixed.copy()
    qdsl.fit("y ~ 0 + x1..x8 | penalty=lasso, weights=w", mixed)
    assert mixed.equals(before)


def test_rearranged_and_simulated_quantiles(mixed):
    fit = qdsl.fit("y ~ x1..x8 + g | tau in [0.01, 0.99]", mixed)
    crossing, ordered = fit.predict(mixed), fit.predict(mixed, rearrange=True)
    assert (np.diff(crossing, axis=1) < -1e-6).any()
    assert_allclose(ordered, np.sort(crossing, axis=1))
    draws = fit.simulate(mixed.iloc[:3], 20_000)
    below = (draws.to_numpy() <= ordered[0.3].to_numpy()[:3, None] + 1e-9).mean(axis=1)
    strictly = (draws.to_numpy() < ordered[0.3].to_numpy()[:3, None] - 1e-9).mean(axis=1)
    assert (strictly < 0.31).all()
    assert (below > 0.29).all()


@pytest.mark.filterwarnings("ignore:the solution is only within")
@pytest.mark.parametrize("penalty", ["lasso", "scad"])
@pytest.mark.parametrize("decimals", [8, 15])
def test_a_path_does_not_go_on_into_the_rounding_of_an_exact_fit(penalty, decimals):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 200))).add_prefix("x")
    data = data.assign(y=data.x0 + 2 * data.x1 - data.x2).round(decimals)
    fit = qdsl.fit("y ~ .", data, penalty=penalty)
    assert fit.selected == ["x0", "x1", "x2"]
    assert len(fit.path) < 70 and np.all(fit.path.get("converged", True))
