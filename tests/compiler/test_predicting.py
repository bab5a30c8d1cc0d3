import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qdsl
from qdsl import QdslError, QdslWarning
from tests.conftest import make_mixed
from tests.real_data import r_data

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def data():
    data = make_mixed(n=200, p=30)
    return data.assign(noise=np.resize(list("uvwx"), 200), one=1.0, pay=np.exp(data.y / 4))


@pytest.fixture(scope="module")
def sparse(data):
    terms = "noise + x1:x10 + one + g + log(k) + x11:x30 + x4:g"
    with pytest.warns(QdslWarning, match="constant"):
        return qdsl.fit(f"y ~ global({terms}) + s(z) + offset(w) | tau=c(0.3, 0.5, 0.7)", data)


def by_hand(fit, data, coefficients):
    return fit._record.recipe.rows(data).X @ coefficients.to_numpy() + data.w.to_numpy()[:, None]


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "m.qfit")
    return qdsl.load(tmp_path / "m.qfit")


def test_only_the_inputs_are_needed(sparse, data, tmp_path):
    assert sorted(sparse.inputs) == ["g", "w", "x1", "x2", "z"]
    expected = by_hand(sparse, data, sparse.coef())
    holes = data.assign(x9=np.nan, noise="new", k=-1.0)
    for fit in (sparse, reloaded(sparse, tmp_path), pickle.loads(pickle.dumps(sparse))):
        assert_allclose(fit.predict(data[fit.inputs]), expected)
        assert_allclose(fit.predict(holes), expected)
        assert fit.score(holes) == pytest.approx(sparse.glance().loss.mean())
    few = data[sparse.inputs].head(3)
    assert_frame_equal(sparse.predictions(few, se="ker"), sparse.predictions(data[:3], se="ker"))
    assert sparse.predict_interval(few, 0.4).notna().all().all()
    with pytest.raises(QdslError, match="no column named `x2`"):
        sparse.predict(data.drop(columns="x2"))


def test_another_point_of_the_path(sparse, data, tmp_path):
    last = sparse.path["lambda"].iloc[-1]
    expected = by_hand(sparse, data, sparse.coef(lambda_=last))
    assert np.abs(expected - sparse.predict(data).to_numpy()).max() > 0.01
    assert_allclose(reloaded(sparse, tmp_path).predict(data, lambda_=last), expected)
    assert_allclose(sparse.predict(data, 0.7, lambda_=last)[0.7], expected[:, 2])
    assert_allclose(sparse.predict(data, 0.3, True, lambda_=last)[0.3], expected.min(axis=1))


def test_ids_are_carried_as_written(sparse, data, tmp_path):
    ids = ["007", "1.10", "123456789012345679"]
    new = data[sparse.inputs].head(3).assign(id=ids)
    new.to_csv(tmp_path / "new.csv", index=False)
    for given in (new.set_axis([0, 0, 1]), tmp_path / "new.csv"):
        table = sparse.predict(given, keep=["id", "x1"])
        assert list(table) == ["id", "x1", 0.3, 0.5, 0.7] and table["id"].tolist() == ids
        assert_allclose(table[0.5], sparse.predict(new)[0.5])
    with pytest.raises(QdslError, match="did you mean `id`"):
        sparse.predict(new, keep="idd")


@pytest.mark.parametrize("term", ["g", "g:x1", 'factor(g, labels=c("A", "B", "C"))'])
def test_a_new_level_can_give_nan(data, term):
    fit, new = qdsl.fit(f"y ~ x2 + {term}", data), data.head(4).assign(g=["a", "new", None, "c"])
    with pytest.raises(QdslError, match="level"):
        fit.predict(new)
    with pytest.warns(QdslWarning, match="1 of 4 rows have no prediction"):
        values = fit.predict(new, unseen="nan")[0.5]
    assert values.isna().tolist() == [False, True, True, False]
    assert_allclose(values.dropna(), fit.predict(new.iloc[[0, 3]])[0.5])
    with pytest.warns(QdslWarning, match="1 of 1 rows"):
        assert fit.predict(new[1:2], unseen="nan").isna().all().all()


@pytest.mark.parametrize(("name", "change"), [("x1", 8), ("x1", 4), ("z", 2), ("x2", -100)])
def test_rows_far_from_the_training_range_warn(sparse, data, tmp_path, name, change):
    for fit in (sparse, reloaded(sparse, tmp_path)):
        fit.predict(make_mixed(n=500, p=30, seed=1).assign(x9=1e6))
        with pytest.warns(QdslWarning, match=f"outside the training range of `{name}`"):
            fit.predict(data.assign(**{name: data[name] + change}))


def test_a_file_without_ranges_still_notices_other_units(sparse, data):
    earlier = qdsl.Fit(sparse._record)
    earlier.predict(data)
    with pytest.warns(QdslWarning, match="outside the training range of `x1`"):
        earlier.predict(data.assign(x1=2 ** (data.x1 + 8)))


def test_the_scale_of_the_response(data):
    logged = qdsl.fit("log(pay) ~ x1 + g | tau=c(0.2, 0.5)", data)
    quantiles = np.exp(logged.predict(data))
    assert_frame_equal(logged.predict(data, scale="response"), quantiles)
    misses = data.pay.to_numpy()[:, None] - quantiles.to_numpy()
    loss = np.mean(misses * (logged.taus - (misses < 0)))
    assert logged.score(data, scale="response") == pytest.approx(loss)
    own, back = (logged.predictions(data[:2], scale=scale) for scale in ("model", "response"))
    assert_allclose(back.conf_low, np.exp(own.conf_low))
    assert_allclose(back.std_error, own.std_error * back.estimate)

    falling = qdsl.fit("I(-log(pay)) ~ x1 + g | tau=c(0.5, 0.8)", data[:199])
    rising = qdsl.fit(logged.formula, data[:199])
    assert falling.score(data[:199], scale="response") == pytest.approx(
        rising.score(data[:199], scale="response"), rel=0.01
    )
    low = falling.predict(data, 0.2, scale="response")[0.2]
    assert_allclose(low, np.exp(-falling.predict(data)[0.8]))
    with pytest.raises(QdslError, match="`y` is negative"):
        qdsl.fit("I(y^2) ~ x1", data).predict(data, scale="response")
    with pytest.raises(QdslError, match="`scale` cannot be"):
        logged.predict(data, scale="link")


def test_hours_below_zero_are_latent(tmp_path):
    mroz = r_data("wooldridge", "mroz")
    with warnings.catch_warnings(action="ignore"):
        fit = qdsl.fit(
            'Surv(hours, hours > 0, type="left", log=false) ~ educ + exper + kidslt6', mroz
        )
    for each in (fit, reloaded(fit, tmp_path)):
        with pytest.warns(QdslWarning, match="below the limit of 0, .* latent"):
            latent = each.predict(mroz)[0.5]
        observed = each.predict(mroz, scale="response")[0.5]
        assert (latent < 0).mean() > 0.2
        assert_allclose(observed, latent.clip(lower=0))
        loss = each.score(mroz, scale="response")
        assert loss == pytest.approx((mroz.hours - observed).abs().mean() / 2)


def test_partitions_are_scored_alike(sparse, data, tmp_path):
    new = data[[*sparse.inputs, "y"]].assign(id=[f"{i:03}" for i in range(len(data))])
    for number in range(2):
        new[100 * number :][:100].to_csv(tmp_path / f"{number}.csv", index=False)
    table = sparse.predict(tmp_path, keep="id").compute(scheduler="sync")
    assert table["id"].tolist() == new["id"].tolist()
    assert_allclose(table[0.5], sparse.predict(new)[0.5])
    assert sparse.score(tmp_path) == pytest.approx(sparse.score(pd.DataFrame(new)))
