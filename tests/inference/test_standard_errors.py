"""The formulas against quantreg, and inputs that have no standard error."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qdsl
from qdsl import QdslError, QdslWarning
from qdsl.inference import infer
from tests.real_data import r_data

CASES = json.loads((Path(__file__).parents[1] / "reference" / "inference.json").read_text())[
    "cases"
]
METHODS = ["nid", "iid", "ker", "boot"]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:fewer than 5 rows")


@pytest.fixture(scope="module")
def engel():
    return r_data("quantreg", "engel")


def fit_case(case):
    data = r_data("quantreg", case["data"])
    data["w"] = 1 + np.arange(1, len(data) + 1) % 7 / 3
    options = {"weights": "w"} if case["weighted"] else {}
    return qdsl.fit(case["formula"], data, tau=case["taus"], **options)


@pytest.mark.parametrize(
    ("name", "se"),
    # quantreg's weighted `iid` is for weights that make the spreads equal, not sampling weights.
    [(name, se) for name in CASES for se in METHODS[:3] if (name, se) != ("weighted", "iid")],
)
def test_errors_match_quantreg(name, se):
    table = fit_case(CASES[name]).tidy(se)
    for column, expected in CASES[name]["errors"][se].items():
        assert_allclose(table[column], expected, rtol=1e-5, atol=1e-5 * (column == "p_value"))


@pytest.mark.parametrize("name", CASES)
def test_equal_slopes_match_quantreg(name):
    fit, joint = fit_case(CASES[name]), CASES[name]["joint"]
    test = fit.test_constant(se="nid")
    assert (test.df_num, test.df_den) == (joint["ndf"], joint["ddf"])
    assert test.statistic == pytest.approx(joint["Tn"], rel=1e-5)
    assert test.p_value == pytest.approx(joint["pvalue"], rel=1e-4)
    if name == "barro":
        for term, expected in CASES[name]["by_term"].items():
            assert fit.test_constant(term, "nid").statistic == pytest.approx(expected, rel=1e-5)


def test_the_table_holds_the_fit_and_t_intervals(engel):
    fit = qdsl.fit("foodexp ~ income | tau=c(0.25, 0.5)", engel)
    table = fit.tidy(level=0.9)
    assert " ".join(table) == "tau term estimate std_error conf_low conf_high p_value"
    assert table.estimate.tolist() == fit.coef().T.to_numpy().ravel().tolist()
    assert table.std_error[1] == pytest.approx(0.02905527)
    limits = stats.t.interval(0.9, 233, table.estimate, table.std_error)
    assert_allclose([table.conf_low, table.conf_high], limits)


@pytest.mark.parametrize("se", METHODS)
def test_units_offsets_and_unused_rows_change_nothing(engel, se):
    expected = qdsl.fit("foodexp ~ income", engel).tidy(se).std_error
    data = engel.assign(y=engel.foodexp * 1e-12 + engel.income * 1e-11, w=5.0)
    data = pd.concat([data.head(9).assign(w=0.0), data.assign(x=engel.income * 1e6)]).fillna(1.0)
    table = qdsl.fit("y ~ x + offset(I(income * 1e-11)) | weights=w", data).tidy(se)
    assert_allclose(table.std_error, expected * [1e-12, 1e-18], rtol=1e-6)


@pytest.mark.parametrize("se", METHODS)
def test_a_spline_band_is_the_interval_of_that_combination(engel, se):
    line = qdsl.fit("foodexp ~ income", engel).tidy(se).iloc[1]
    fit = qdsl.fit("foodexp ~ s(income, df=1, degree=1)", engel)
    band = infer(fit._record, fit._training, se).smooth_band("income", [engel.income.mean() + 100])
    assert_allclose(np.ravel(band), 100 * line[["estimate", "conf_low", "conf_high"]].astype(float))


def test_an_exact_process_has_the_errors_of_its_levels():
    data = qdsl.datasets.jiang2014(n=500).data
    fit = qdsl.fit("y ~ x1 + x6 | tau in [0.1, 0.9], grid=exact", data)
    table = fit.tidy()
    assert len(table) == 3 * len(fit.taus) > 1200
    ends = qdsl.fit("y ~ x1 + x6 | tau=c(0.1, 0.9)", data).tidy()
    assert_allclose(table.std_error.iloc[[0, 1, 2, -3, -2, -1]], ends.std_error)
    assert_allclose(fit.test_constant().taus, [0.1, 0.3, 0.5, 0.7, 0.9], atol=0.01)


def test_an_interval_is_tested_at_spread_levels(engel):
    test = qdsl.fit("foodexp ~ income | tau in [0.25, 0.75]", engel).test_constant()
    assert "tau = 0.25, 0.5, 0.75" in repr(test) and "3 of the 51 levels" in repr(test)
    assert "F = 15.557 on 2 and 703" in repr(test)


@pytest.mark.parametrize("se", METHODS)
@pytest.mark.parametrize("y", ["2 * x + 1", "0 * x + 3", "(x % 10 == 3) * 1.0"])
def test_exact_fits_and_ties_give_nan(y, se):
    data = pd.DataFrame({"x": np.arange(200.0)}).eval(f"y = {y}")
    fit = qdsl.fit("y ~ x | tau=c(0.4, 0.5)", data)
    with pytest.warns(QdslWarning, match="no spread"):
        table = fit.tidy(se)
    assert table[["std_error", "conf_low", "p_value"]].isna().all(axis=None)
    with pytest.warns(QdslWarning, match="no result"):
        assert np.isnan(fit.test_constant(se=se).p_value)


@pytest.mark.parametrize("se", METHODS)
def test_a_level_beyond_the_data_gives_nan(engel, se):
    with pytest.warns(QdslWarning, match="tau = 0.001: less than one row"):
        table = qdsl.fit("foodexp ~ income | tau=c(0.001, 0.5)", engel).tidy(se)
    assert table.std_error.isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("income", {"se": "bot"}, "did you mean `boot`"),
        ("income", {"level": 95}, "`level` cannot be 95"),
        ("income", {"draws": 1}, "`draws` cannot be 1"),
        ("income", {"se": "nid", "draws": 50}, "no method for `draws=`"),
        ("income", {"se": "ker", "cluster": "id"}, "no method for `cluster=`"),
        ("income", {"cluster": "idd"}, "did you mean `id`"),
        ("income", {"cluster": [1, 2]}, "name of a column"),
        ("income", {"cluster": "one"}, "has one value"),
        ("income", {"cluster": "gaps"}, "missing in 1 of the rows"),
        ("income", {"split": True}, "selects nothing"),
        ("const(income) | tau=c(0.3, 0.6)", {"se": "nid"}, "no method for `const"),
        ("income | tau=c(0.3, 0.6), noncrossing=true", {"se": "iid"}, "no method for `noncr"),
    ],
)
def test_bad_requests(engel, formula, arguments, message):
    data = engel.assign(id=engel.index // 5, one=1, gaps=engel.index.where(engel.index != 7))
    with pytest.raises(QdslError, match=message):
        qdsl.fit(f"foodexp ~ {formula}", data).tidy(**arguments)


def test_fits_that_allow_no_inference(engel):
    with pytest.raises(QdslError, match="3 rows are too few"):
        qdsl.fit("foodexp ~ income", engel.head(3)).tidy()
    with pytest.raises(QdslError, match="training rows"):
        qdsl.Fit(qdsl.fit("foodexp ~ income", engel)._record).tidy()
    with pytest.raises(QdslError, match="two or more"):
        qdsl.fit("foodexp ~ income", engel).test_constant()
    with pytest.raises(QdslError, match="no slope to compare"):
        qdsl.fit("foodexp ~ const(income) | tau=c(0.3, 0.6)", engel).test_constant()
    with pytest.raises(QdslError, match="did you mean `income`"):
        qdsl.fit("foodexp ~ income | tau=c(0.3, 0.6)", engel).test_constant(["incme"])
