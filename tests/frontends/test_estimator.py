import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel, SelectKBest, f_regression
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import qdsl
from qdsl import QdslError, QuantileModel
from qdsl.ir.options import Options

DATA = qdsl.datasets.zheng2015("I", n=120, p=16, seed=2).data
X, Y = DATA.drop(columns="y"), DATA["y"]
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, len(Y))


@pytest.mark.parametrize(
    "convert", [pd.DataFrame.copy, pd.DataFrame.to_numpy, pl.from_pandas, sparse.csr_array]
)
def test_it_agrees_with_scikit_learns_own_regressor(convert):
    ours = QuantileModel(tau=0.3, penalty="lasso", lambda_=0.02, standardize=False)
    ours.fit(convert(X), Y, sample_weight=WEIGHTS)
    theirs = QuantileRegressor(quantile=0.3, alpha=0.02)
    expected = theirs.fit(X, Y, sample_weight=WEIGHTS / WEIGHTS.mean()).predict(X)
    assert ours.predict(convert(X)).shape == (120,)
    assert_allclose(ours.predict(convert(X)), expected, atol=1e-7)
    for weights in (None, WEIGHTS[::-1]):
        loss = mean_pinball_loss(Y, expected, alpha=0.3, sample_weight=weights)
        assert ours.score(convert(X), Y, weights) == pytest.approx(-loss)


def test_every_option_is_a_parameter():
    options = {field.name for field in fields(Options)} - {"spans"}
    assert set(QuantileModel().get_params()) == options | {"formula", "n_jobs", "scale"}


def test_a_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), QuantileModel(penalty="lasso"))
    search = GridSearchCV(pipeline, {"quantilemodel__lambda_": [5.0, 0.02]}, cv=3).fit(X, Y)
    assert search.best_estimator_[-1].fit_.lambda_ == 0.02
    assert_allclose(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


def test_lambda_does_not_make_it_look_fitted():
    model = QuantileModel(penalty="lasso", lambda_=0.1)
    for unfitted in (model, clone(clone(model).fit(X, Y))):
        with pytest.raises(NotFittedError):
            unfitted.predict(X)


def test_the_response_may_come_from_x():
    model = QuantileModel("y ~ x1 + s(x2) | tau=c(0.25, 0.75)")
    expected = [
        -qdsl.fit(model.formula, DATA.iloc[train]).score(DATA.iloc[test])
        for train, test in KFold(3).split(DATA)
    ]
    for arguments in [(DATA,), (X, Y), (DATA, Y), (X.to_numpy(), list(Y))]:
        assert_allclose(cross_val_score(model, *arguments, cv=3), expected)
    assert model.fit(DATA).predict(X).shape == (120, 2)


def test_rows_match_by_position_and_columns_by_name():
    expected = qdsl.fit("y ~ .", DATA).predict(DATA)[0.5]
    shuffled_labels = X.set_axis(np.arange(120)[::-1] // 2)
    model = QuantileModel().fit(shuffled_labels, Y.rename("price"))
    assert list(model.feature_names_in_) == list(X)
    assert_allclose(model.predict(X.iloc[:, ::-1]), expected)
    assert_allclose(model.predict(X.to_numpy()), expected)
    assert not hasattr(model.fit(X.to_numpy(), Y), "feature_names_in_")
    assert_allclose(model.predict(X.add_prefix("other_")), expected)


def test_the_ways_to_give_a_censored_response():
    data = qdsl.datasets.zheng2018("I", n=150, p=25).data[["time", "event", "x1", "x2"]]
    model, features = QuantileModel("Surv(time, event) ~ ."), data[["x1", "x2"]]
    fit = qdsl.fit(model.formula, data)
    records = np.rec.fromarrays([data["event"] == 1, data["time"]], names="dead,days")
    for arguments in [
        (data,),
        (features, data[["time", "event"]].to_numpy()),
        (features, data[["event", "time"]]),
        (features, records),
        (data.drop(columns="time"), data["time"].to_numpy()),
        (data, data["event"]),
    ]:
        assert_allclose(model.fit(*arguments).predict(features), fit.predict(data)[0.5])
        assert model.score(*arguments) == pytest.approx(-fit.score(data))


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (QuantileModel(), (X,), "pass it as `y`"),
        (QuantileModel(), (X, Y[:5]), "120 rows, but `y` has 5"),
        (QuantileModel(), (X, Y, WEIGHTS[:5]), "`sample_weight` has 5"),
        (QuantileModel(), (X, Y, -WEIGHTS), "negative"),
        (QuantileModel(), (X, np.c_[Y, Y]), "do not match"),
        (QuantileModel(), (X["x1"].to_numpy(), Y), "2D array"),
        (QuantileModel(), (X.assign(y=X["x1"]), Y), "other values"),
        (QuantileModel("Surv(t, e) ~ ."), (X, Y), "do not match"),
        (QuantileModel(weights="w"), (X.assign(w=1), Y, WEIGHTS), "twice"),
    ],
)
def test_mistakes(model, arguments, message):
    with pytest.raises(QdslError, match=message):
        model.fit(*arguments)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    unlike = {
        "check_all_zero_sample_weights_error": "raises QdslError, not ValueError",
        "check_supervised_y_no_nan": "rows with a missing response are dropped",
        "check_supervised_y_2d": "a one-column `y` needs no warning",
        "check_sample_weight_equivalence_on_dense_data": "unpenalised p > n is refused",
        "check_sample_weight_equivalence_on_sparse_data": "unpenalised p > n is refused",
    }
    check_estimator(QuantileModel(), expected_failed_checks=unlike)


def test_the_names_that_a_pipeline_makes_up_do_not_shift_the_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(201, 4))
    y = 2 * X[:, 1] + X[:, 3] + rng.normal(size=201)
    for step, formula in ((StandardScaler(), "y ~ x2"), (SelectKBest(f_regression, k=2), "y ~ x1")):
        pipeline = make_pipeline(step, qdsl.QuantileModel(formula)).fit(X, y)
        from_arrays = pipeline.predict(X)
        assert np.array_equal(pipeline.set_output(transform="pandas").predict(X), from_arrays)
    pipeline = make_pipeline(StandardScaler(), qdsl.QuantileModel("y ~ x2"))
    with pytest.warns(qdsl.QdslWarning, match="`x2` in the formula is one column further"):
        pipeline.set_output(transform="pandas").fit(X, y)


def test_coef_lets_scikit_learn_select_columns(mixed):
    X = mixed[["x1", "x2", "x4", "x5", "g", "z"]]
    model = QuantileModel("y ~ global(x1 + x2 + x4 + x5 + g) + s(z)", tau=[0.4, 0.6]).fit(
        X, mixed.y
    )
    own = model.fit_.coef()
    assert model.coef_.shape == (2, 6) and not model.coef_[:, 2:4].any()
    np.testing.assert_allclose(model.coef_[:, :2], own.loc[["x1", "x2"]].T)
    np.testing.assert_allclose(model.coef_[:, 4], np.hypot(own.loc["g[b]"], own.loc["g[c]"]))
    X = mixed.filter(regex="^x").to_numpy()
    chosen = SelectFromModel(QuantileModel("y ~ global(.)"), threshold=1e-9).fit(X, mixed.y)
    assert chosen.get_support(indices=True).tolist() == [0, 1]
    line = chosen.estimator_
    np.testing.assert_allclose(X @ line.coef_ + line.intercept_, line.predict(X))
    assert not hasattr(QuantileModel(), "coef_")


def test_a_search_compares_responses_on_one_scale(mixed):
    X, y = mixed[["x1", "x2"]], 100 * np.exp(mixed.y / 5).rename("pay")
    with pytest.warns(qdsl.QdslWarning, match="scale='response'"):
        QuantileModel("log(pay) ~ 1").fit(X, y)
    grid = {"formula": ["pay ~ x1 + x2", "log(pay) ~ 1"]}
    search = GridSearchCV(QuantileModel(scale="response"), grid, cv=2).fit(X, y)
    assert search.best_params_ == {"formula": "pay ~ x1 + x2"}
    empty = QuantileModel("log(pay) ~ 1", scale="response").fit(X, y)
    assert empty.predict(X)[0] == pytest.approx(y.median())


def test_the_order_of_levels_is_told_and_masks_are_kept(mixed):
    with pytest.warns(qdsl.QdslWarning, match=r"ascending order.*: 0.1, 0.9"):
        QuantileModel(tau=[0.9, 0.1]).fit(mixed[["x1"]], mixed.y)
    x = np.ma.masked_equal(np.where(mixed.index % 9, mixed.x1, -999), -999)
    with pytest.warns(qdsl.QdslWarning, match="dropped 14 of 121"):
        model = QuantileModel().fit(x[:, None], mixed.y)
    assert model.coef_ == pytest.approx(qdsl.fit("y ~ x1", mixed[~x.mask]).coef(0.5)["x1"])
    assert np.array_equal(np.isnan(model.predict(x[:, None])), x.mask)
