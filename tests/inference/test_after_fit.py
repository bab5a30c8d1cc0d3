"""What follows a fit, against the stored results of quantreg and pyfixest."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qdsl
from tests.real_data import r_data

REFERENCE = Path(__file__).parents[1] / "reference"
CASES = json.loads((REFERENCE / "after_fit.json").read_text())
CLUSTERED = json.loads((REFERENCE / "clustered.json").read_text())

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_case = pytest.mark.parametrize("name", CASES)


@cache
def fitted(name, formula="formula"):
    case = CASES[name]
    data = r_data(case["package"], case["data"])
    data["w"] = 1 + np.arange(1, len(data) + 1) % 7 / 3
    options = {"weights": "w"} if case["weighted"] else {}
    return qdsl.fit(case[formula], data, tau=case["taus"], **options), data


def from_r(name, key):
    return [level[key] for level in CASES[name]["levels"]]


@every_case
@pytest.mark.parametrize("level", [90, 95])
def test_rank_intervals(name, level):
    table = fitted(name)[0].tidy("rank", level=level / 100)
    expected = np.vstack(from_r(name, f"rank{level}"))
    assert_allclose(table[["conf_low", "conf_high"]], expected, rtol=1e-5)
    assert table.std_error.isna().all()


@every_case
@pytest.mark.parametrize(("se", "key"), [("nid", "wald"), ("rank", "rank_test")])
def test_nested_fits(name, se, key):
    (large, _), (small, _) = fitted(name), fitted(name, "smaller")
    for tau, expected in zip(large.taus, from_r(name, key), strict=True):
        test = qdsl.anova(small, large, tau=tau, se=se)
        assert (test.df_num, test.df_den) == (expected["ndf"], expected["ddf"])
        assert_allclose(
            [test.statistic, test.p_value], [expected["Tn"], expected["pvalue"]], 1e-5, 1e-12
        )
        assert large.test(test.terms, tau, se).statistic == pytest.approx(test.statistic)
        assert qdsl.anova(large, small, tau=tau, se=se).statistic == test.statistic


@pytest.mark.parametrize("name", ["engel", "barro"])
def test_measures(name):
    measures = fitted(name)[0].glance()
    for key in ("aic", "bic", "r1"):
        assert_allclose(measures[key], from_r(name, key), rtol=1e-8)


@every_case
def test_covariances_residuals_and_predictions(name):
    fit, data = fitted(name)
    across = fit.vcov(se="nid")
    for tau, expected in zip(fit.taus, from_r(name, "covariance"), strict=True):
        assert_allclose(fit.vcov(tau, "nid"), expected, rtol=1e-5)
        assert_allclose(across.loc[tau][tau], expected, rtol=1e-5)
    assert_allclose(fit.residuals().head(3).T, from_r(name, "residuals"), atol=1e-8)
    table = fit.predictions(data.head(3), se="nid").sort_values(["tau", "row"])
    expected = np.vstack(from_r(name, "predictions"))
    assert_allclose(table[["estimate", "conf_low", "conf_high"]], expected, rtol=1e-5)


@pytest.mark.parametrize("case", CLUSTERED, ids=lambda case: case["data"][1])
def test_clustered_errors_match_pyfixest(case):
    fit = qdsl.fit(case["formula"], r_data(*case["data"]), tau=case["taus"])
    table = fit.tidy("cluster", cluster=case["cluster"])
    assert_allclose(table.std_error, case["std_error"], rtol=1e-5)
    variances = np.diag(fit.vcov(se="cluster", cluster=case["cluster"]))
    assert_allclose(variances, table.std_error**2)
