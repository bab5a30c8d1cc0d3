import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qdsl
from qdsl import QdslWarning
from qdsl.inference import repeated_splits
from qdsl.methods.folds import split_into_folds
from tests.conftest import make_mixed

pytestmark = pytest.mark.filterwarnings("ignore:(imputed|dropped|.*edge of its grid)")
TERMS = "x1 * g + log(k) + s(z) + factor(code) + flag + count + grade + x2"


@pytest.fixture(scope="module")
def holed():
    data, random = make_mixed(n=151), np.random.default_rng(1)
    data["code"], data["flag"] = random.choice([1, 5, 9], 151, p=[0.45, 0.2, 0.35]), data.x4 > 0.5
    data["count"] = pd.array(random.integers(9, size=151), "Int64")
    data["grade"] = pd.Categorical(
        random.choice(["low", "high"], 151, p=[0.3, 0.7]), ["low", "high"]
    )
    for name in ["x1", "g", "k", "z", "code", "flag", "count", "grade", "y"]:
        data[name] = data[name].mask(random.random(151) < 0.1)
    return data


def by_hand(data, training):
    training = training[training.y.notna()]
    fills = {name: training[name].median() for name in ("x1", "x2", "k", "z", "count")}
    fills |= {name: training[name].mode()[0] for name in ("g", "code", "flag", "grade")}
    return data.astype({"count": float}).fillna(fills)


def test_inputs_get_their_training_median_or_commonest_level(holed, tmp_path):
    before = holed.copy()
    fit = qdsl.fit(f"y ~ {TERMS} | missing=impute", holed)
    assert re.search(r"imputed \d+ values of `", str(fit.summary(se=False)))
    plain = qdsl.fit(f"y ~ {TERMS}", by_hand(holed, holed))
    assert fit.n_obs == holed.y.notna().sum() and holed.equals(before)
    assert_frame_equal(fit.coef(), plain.coef())
    assert_frame_equal(fit.fitted(), plain.fitted())
    assert_frame_equal(
        fit.effects("x1", data=holed, se="ker"),
        plain.effects("x1", data=by_hand(holed, holed), se="ker"),
    )
    fit.plot("fit", x="z", by="g")

    fit.save(tmp_path / "m.qfit")
    new = holed.tail(30).assign(x2=np.nan)
    blank = pd.DataFrame(np.nan, [0], fit.inputs)
    expected = plain.predict(by_hand(new, holed))
    for each in (fit, qdsl.load(tmp_path / "m.qfit"), pickle.loads(pickle.dumps(fit))):
        with pytest.warns(QdslWarning, match="most of the new rows lack `x2`"):
            assert_frame_equal(each.predict(new), expected)
        typical = by_hand(blank.astype(dict.fromkeys(["g", "flag", "grade"], object)), holed)
        assert_allclose(each.predict(blank), plain.predict(typical))


def test_losing_many_rows_points_to_it(holed):
    with pytest.warns(QdslWarning, match=r"dropped .* `missing=impute` .* would keep \d+ more"):
        qdsl.fit(f"y ~ {TERMS}", holed)
    for formula, rows in [("y ~ x2", holed.assign(y=holed.y[50:])), ("x2 ~ x1", holed)]:
        with pytest.warns(QdslWarning, match="dropped") as given:
            qdsl.fit(formula, rows)
        assert "impute" not in str(given[0].message)


def test_validation_learns_the_fills_in_each_fold(holed):
    found = qdsl.validate("y ~ x1 + g + s(z) | missing=impute", holed, folds=3).predictions
    test = found.index[found["fold"] == 2]
    filled = by_hand(holed, holed.drop(test))
    expected = qdsl.fit("y ~ x1 + g + s(z)", filled.drop(test)).predict(filled.loc[test])
    assert_allclose(found[0.5][test], expected[0.5])


def test_tuning_learns_the_fills_in_each_fold(holed):
    rows, lambdas = holed[holed.y.notna()][:135], [0.02, 0.01]
    model = "y ~ x1 * g + log(k) + x2 | penalty=lasso, standardize=false"
    fit = qdsl.fit(model, rows, missing="impute", tune="cv", lambda_=lambdas)
    plan, losses = fit._training.plan, []
    for train, test in split_into_folds(plan.procedure.task(plan.problem), 5):
        filled = by_hand(rows, rows.iloc[train])
        fits = [qdsl.fit(model, filled.iloc[train], lambda_=each) for each in lambdas]
        losses.append([each.score(filled.iloc[test]) for each in fits])
    assert_allclose(fit.path["criterion"], np.mean(losses, axis=0), rtol=1e-7)


def test_random_splits_learn_the_fills_from_their_training_rows(holed, monkeypatch):
    rows, splits, divide = holed[holed.y.notna()], [], repeated_splits.divide
    monkeypatch.setattr(
        repeated_splits, "divide", lambda *a: splits.append(divide(*a)) or splits[-1]
    )
    model = "y ~ x1 + log(k) + x2 | penalty=lasso, lambda=0.01"
    found = qdsl.stability(model, rows, 2, missing="impute", n_jobs=1)
    for loss, (train, test) in zip(found.loss, splits, strict=True):
        filled = by_hand(rows, rows.iloc[train])
        assert loss == pytest.approx(qdsl.fit(model, filled.iloc[train]).score(filled.iloc[test]))


def test_a_wide_table_keeps_its_patients():
    random = np.random.default_rng(0)
    genes = pd.DataFrame(random.normal(size=(80, 400))).add_prefix("g")
    rows = genes.mask(random.random(genes.shape) < 0.01).assign(g3=np.nan)
    rows["y"] = 3 * genes.g7 + random.normal(size=80)
    with pytest.raises(qdsl.QdslError, match="missing=impute"):
        qdsl.fit("y ~ global(.)", rows)
    with pytest.warns(QdslWarning, match="over a fifth of the values of `g3`"):
        fit = qdsl.fit("y ~ global(.) | missing=impute, subset=g0 > -9", rows.fillna({"g0": 0}))
    assert fit.n_obs == 80 and fit.selected == ["g7"]
