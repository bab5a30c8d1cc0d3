"""Tests of terms and of nested fits, rank intervals under ties, and rare levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl import QdslError, QdslWarning
from tests.real_data import r_data

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LEVELS = "tau=c(0.3, 0.6)"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(1, 3, 241), "z": rng.normal(size=241)})
    data["g"], data["id"] = rng.choice(list("abc"), 241), np.arange(241) // 4
    data["y"] = data.x**2 + (data.g == "b") + rng.normal(size=241)
    limit = rng.normal(8, 2, 241)
    return data.assign(time=np.exp(np.minimum(data.y, limit)), event=data.y <= limit)


@pytest.mark.parametrize(
    "arguments", [{}, {"se": "rank"}, {"se": "cluster", "cluster": "id"}, {"draws": 200}]
)
def test_one_coefficient_has_the_p_value_of_the_table(data, arguments):
    fit = qdsl.fit(f"y ~ x + z | {LEVELS}", data)
    found = [fit.test(term, 0.6, **arguments).p_value for term in ("Intercept", "z")]
    assert_allclose(found[1], fit.tidy(**arguments).p_value.iloc[-1], atol=1e-3)
    assert found[0] < 1e-4


def test_all_levels_are_tested_with_their_joint_covariance(data):
    fit = qdsl.fit(f"y ~ x + g | {LEVELS}", data)
    cells = [(tau, term) for tau in fit.taus for term in ("g[b]", "g[c]")]
    values = np.array([fit.coef(tau)[term] for tau, term in cells])
    expected = values @ np.linalg.solve(fit.vcov().loc[cells, cells], values) / 4
    test = fit.test("g", se="nid")
    assert (test.statistic, test.df_num) == (pytest.approx(expected), 4)
    assert "Test of no effect at tau = 0.3, 0.6" in repr(test)


def test_several_levels_avoid_estimated_densities_by_default(data):
    def method(options, tau=None):
        return qdsl.fit(f"y ~ x + z | {LEVELS}{options}", data).test("z", tau).method

    assert (method(""), method("", 0.3)) == ("rank", "nid")
    assert method(", cluster=id") == "bootstrap, 500 draws, clustered by id"
    assert method(", cluster=id", 0.3) == "sandwich, clustered by id"


def test_ranks_at_several_levels_allow_for_a_spread_that_grows():
    statistics = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, 2, 300)
        rows = {"x": x, "y": x + (0.2 + x) * rng.normal(size=300)}
        statistics.append(qdsl.fit(f"y ~ x + I(x^2) | {LEVELS}", rows).test("I(x^2)").statistic)
    assert np.mean(statistics) == pytest.approx(1, abs=0.25)


def test_a_constant_slope_is_tested_once(data):
    fit = qdsl.fit(f"y ~ x + const(z) | {LEVELS}", data.head(60))
    row = fit.tidy(draws=20).iloc[-1]
    test = fit.test("z", draws=20)
    assert (test.df_num, test.statistic) == (1, pytest.approx((row.estimate / row.std_error) ** 2))


@pytest.mark.parametrize("response", ["y", "Surv(time, event)"])
def test_nesting_is_by_span_and_not_by_name(data, response):
    line, curve, powers = (
        qdsl.fit(f"{response} ~ {terms} | {LEVELS}", data)
        for terms in ("x", "s(x)", "x + I(x^2) + I(x^3)")
    )
    test = qdsl.anova(line, curve, draws=50)
    expected = powers.test(["I(x^2)", "I(x^3)"], draws=50)
    assert (test.df_num, test.terms) == (4, ("s(x)",))
    assert test.statistic == pytest.approx(expected.statistic, rel=1e-6)


def test_one_model_at_several_levels_gets_the_test_of_equal_slopes():
    engel = r_data("quantreg", "engel")
    fits = [qdsl.fit("foodexp ~ income", engel, tau=tau) for tau in (0.5, 0.25, 0.75)]
    assert "F = 15.557 on 2 and 703" in repr(qdsl.anova(*fits))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("y ~ z + g", "not nested: the larger one lacks `x`"),
        ("y ~ I(2 * x)", "same columns"),
        ("y ~ x + z | tau=0.4", "both in their terms and in their levels"),
        ("time ~ x + z", "differ in their response"),
        ("y ~ x + z | weights=x", "differ in their weights"),
        ("y ~ x + holed", r"different rows \(241 and 240\)"),
    ],
)
def test_fits_that_cannot_be_compared(data, other, message):
    data = data.assign(holed=data.z.shift())
    with pytest.raises(QdslError, match=message):
        qdsl.anova(qdsl.fit("y ~ x", data), qdsl.fit(other, data))


def test_rank_limits_are_where_the_rank_test_turns_even_with_tied_rows():
    engel = r_data("quantreg", "engel")
    for row in (
        qdsl.fit("foodexp ~ income | tau=c(0.2, 0.6)", engel).tidy("rank")[1::2].itertuples()
    ):

        def p_value(slope, tau=row.tau):
            shifted = engel.assign(y=engel.foodexp - slope * engel.income)
            return qdsl.fit("y ~ income", shifted, tau=tau).test("income", se="rank").p_value

        assert min(p_value(row.conf_low + 1e-5), p_value(row.conf_high - 1e-5)) > 0.05
        assert max(p_value(row.conf_low - 0.02), p_value(row.conf_high + 0.02)) < 0.05


def test_a_rank_interval_can_be_unbounded_and_has_no_covariance():
    fit = qdsl.fit("mpg ~ am | tau=0.1", r_data("datasets", "mtcars"))
    with pytest.warns(QdslWarning, match="unreliable"):
        assert fit.tidy("rank").conf_low.tolist() == [-np.inf, -np.inf]
    with pytest.raises(QdslError, match="no covariance"):
        fit.vcov(se="rank")


def test_the_models_own_clusters_are_the_default(data):
    fit, plain = qdsl.fit("y ~ x | cluster=id", data), qdsl.fit("y ~ x", data)
    assert fit.tidy(draws=20).equals(plain.tidy(cluster="id", draws=20))
    assert fit.tidy().equals(plain.tidy("cluster", cluster="id"))
    with pytest.warns(QdslWarning, match="`nid` ignores the clusters of `id`"):
        assert fit.tidy("nid").equals(plain.tidy())
    with pytest.raises(QdslError, match="column that names the clusters"):
        plain.tidy("cluster")


@pytest.mark.parametrize("se", ["nid", "iid", "ker", "boot", "rank"])
def test_a_level_with_one_row_loses_its_error_alone(data, se):
    lone = data.assign(g=["d", *data.g[1:]])
    with pytest.warns(QdslWarning, match=r"missing for `g\[d\]`: a level with one row"):
        table = qdsl.fit("y ~ x + g", lone).tidy(se)
    assert table.p_value.isna().tolist() == table.conf_low.isna().tolist() == [False] * 4 + [True]
    without = qdsl.fit("y ~ x + g", data[1:]).tidy(se)
    widths = [(each.conf_high - each.conf_low)[:4] for each in (table, without)]
    assert_allclose(*widths, rtol=0.25)


def test_a_lone_reference_row_takes_the_errors_of_its_contrasts(data):
    with pytest.warns(QdslWarning, match="a level with one row"):
        table = qdsl.fit("y ~ x + g", data.assign(g=["0", *data.g[1:]])).tidy(draws=20)
    assert table.term[table.std_error.notna()].tolist() == ["x"]


def test_a_test_leaves_a_lone_row_out(data):
    fit = qdsl.fit("y ~ x + g", data.assign(g=["d", *data.g[1:]]))
    with pytest.warns(QdslWarning, match="leaves some coefficients out"):
        assert fit.test("g").statistic == fit.test(["g[b]", "g[c]"]).statistic


def test_a_small_level_brings_a_warning(data):
    fit = qdsl.fit("y ~ x + g", data.assign(g=[*"dddd", *data.g[4:]]))
    with pytest.warns(QdslWarning, match=r"unreliable for `g\[d\]` at tau = 0.5.* 4 rows"):
        assert fit.tidy(draws=20).notna().all(axis=None)


def test_iid_errors_take_weights_as_sampling_weights():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=6000), np.where(rng.random(6000) < 0.2, 20.0, 1.0)
    fit = qdsl.fit("y ~ x | weights=w", {"x": x, "w": w, "y": x + rng.normal(size=6000)})
    assert_allclose(fit.tidy("iid").std_error, np.sqrt(np.pi / 2 * w @ w) / w.sum(), rtol=0.15)


@pytest.mark.parametrize("se", ["nid", "ker", "rank", "boot"])
def test_raw_powers_of_a_year_have_the_errors_of_their_orthogonal_twin(data, se):
    data = data.assign(t=1975 + 15 * data.x)
    tables = []
    for terms in ("poly(t, 4)", "t + I(t^2) + I(t^3) + I(t^4)"):
        fit = qdsl.fit(f"y ~ z + {terms}", data)
        limits = fit.predictions(data.head(3), se=se)[["conf_low", "conf_high"]]
        tables.append([*limits.to_numpy().ravel(), *fit.tidy(se).p_value.iloc[[1, -1]]])
    assert_allclose(*tables, rtol=1e-4)


def test_ranks_of_a_discrete_response_bring_a_warning(data):
    with pytest.warns(QdslWarning, match="many responses are tied"):
        qdsl.fit("y ~ g", data.round()).tidy("rank")
