import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qdsl
from qdsl import QdslError, QdslWarning

assumed = pytest.mark.filterwarnings("ignore:.*rests mostly on the tail")
NEW = pd.DataFrame({"x": [0.2, 0.5, np.nan, 0.8]}, list("abcd"))
X = NEW.x.to_numpy()[:, None]


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(3)
    x, noise, end = random.uniform(size=6000), random.normal(size=6000), random.uniform(0, 12, 6000)
    y, time = 2 * x + (0.5 + x) * noise, np.exp(1 + x + 0.6 * noise)
    columns = {"x": x, "y": y, "time": np.minimum(time, end), "event": time <= end}
    return pd.DataFrame(columns | {"low": np.maximum(y, 0.0), "pay": np.exp(y)})


@pytest.fixture(scope="module")
def plain(data):
    return qdsl.fit("y ~ x | tau in [0.05, 0.95], grid=0.05", data)


@pytest.fixture(scope="module")
def censored(data):
    return qdsl.fit("Surv(time, event) ~ x | tau in [0.2, 0.5], grid=0.02", data)


@assumed
def test_a_known_law_comes_back_tails_and_all(data):
    law, truth = (
        qdsl.fit("y ~ x | tau in [0.25, 0.75]", data).distribution(NEW),
        stats.norm(2 * X, 0.5 + X),
    )
    values, levels = [-1.0, 0.5, 2.0, 4.0], [0.01, 0.1, 0.5, 0.9, 0.99]
    assert_allclose(law.cdf(values), truth.cdf(values), atol=0.025)
    assert_allclose(law.quantile(levels), truth.ppf(levels), atol=0.2)
    assert_allclose(law.mean(), 2 * NEW.x, atol=0.06)


@assumed
def test_survival_and_restricted_means_of_a_known_law(censored):
    law, truth = censored.distribution(NEW), stats.lognorm(0.6, scale=np.exp(1 + X))
    assert_allclose(law.sf([1, 3, 6, 10]), truth.sf([1, 3, 6, 10]), atol=0.025)
    grid = (np.arange(4000) + 0.5) / 500
    assert_allclose(law.mean(8), truth.sf(grid).mean(axis=1) * 8, rtol=0.03)
    assert_allclose(law.mean(8), law.sf(grid).mean(axis=1, skipna=False) * 8, rtol=1e-5)
    assert_allclose(law.sf([0, np.inf]).loc["a"], [1, 0])


@assumed
@pytest.mark.parametrize("kind", ["plain", "censored"])
def test_it_agrees_with_predict_and_with_itself_after_saving(kind, request, tmp_path):
    fit = request.getfixturevalue(kind)
    fit.save(tmp_path / "m.qfit")
    levels = np.linspace(0.001, 0.999, 200)
    law, again, earlier = (
        each.distribution(NEW)
        for each in (fit, qdsl.load(tmp_path / "m.qfit"), qdsl.Fit(fit._record))
    )
    assert_allclose(again.quantile(levels), law.quantile(levels))
    for each in (law, earlier):
        assert_allclose(each.quantile(fit.taus), fit.predict(NEW, rearrange=True))
        assert (np.diff(each.quantile(levels).dropna()) >= 0).all()
        assert_allclose(each.cdf(each.quantile(0.333)).dropna(), 0.333)
        assert each.quantile(0.999)["a"] > fit.predict(NEW).loc["a"].max()


def test_arguments_decide_the_shape(plain):
    law = plain.distribution(NEW)
    assert law.cdf(1).index.tolist() == list("abcd") and law.cdf([1]).columns.tolist() == [1]
    own = law.sf(pd.Series([3.0, 0.0, np.nan, 0.0], list("dcba")))
    assert_allclose(own, [law.sf(0)["a"], np.nan, np.nan, law.sf(3)["d"]])
    for call, message in [
        (lambda: law.cdf(pd.Series([1.0, 2.0])), "a value for each row"),
        (lambda: law.cdf("soon"), "must be a number"),
        (lambda: law.quantile(50), "between 0 and 1"),
        (lambda: qdsl.fit("x ~ 1", NEW.dropna()).distribution(NEW), "one level"),
    ]:
        with pytest.raises(QdslError, match=message):
            call()


@pytest.mark.filterwarnings("error")
def test_what_rests_on_the_tail_warns(plain, censored):
    law = censored.distribution(NEW)
    law.sf(3.1), law.quantile(0.3), law.mean(3.5), plain.distribution(NEW).mean()
    for call in (lambda: law.sf(9), lambda: law.quantile(0.9), law.mean):
        with pytest.warns(QdslWarning, match="rests mostly on the tail .* 0.2 to 0.5"):
            call()


@assumed
def test_without_inputs_it_is_the_kaplan_meier_curve(data):
    rows, times = data[:400], [1.0, 2.5, 4.0, 7.0]
    curve = stats.ecdf(stats.CensoredData.right_censored(rows.time, ~rows.event)).sf
    law = qdsl.fit("Surv(time, event) ~ 1 | tau in [0.1, 0.4]", rows).distribution(NEW)
    assert_allclose(law.sf(times).loc["a"], curve.evaluate(times), atol=0.01)


@assumed
def test_other_scales_and_left_censoring(data):
    truth, levels = stats.norm(2 * X, 0.5 + X), "| tau in [0.4, 0.9], grid=0.05"
    for response in ("log(pay)", "I(-log(pay))"):
        law = qdsl.fit(f"{response} ~ x {levels}", data).distribution(NEW, scale="response")
        assert_allclose(law.cdf([1, 5]), truth.cdf(np.log([1, 5])), atol=0.025)
    fit = qdsl.fit(f'Surv(low, low > 0, type="left", log=false) ~ x {levels}', data)
    law = fit.distribution(NEW, scale="response")
    assert_allclose(law.cdf([0.0, 1.0, 2.0]), truth.cdf([0.0, 1.0, 2.0]), atol=0.04)
    assert law.cdf(-1e-9)["a"] == 0 == law.quantile(0.05)["a"]


@assumed
def test_an_exact_process_is_a_step_function(data):
    fit = qdsl.fit("y ~ x | tau in [0.1, 0.9], grid=exact", data[:40])
    levels = [0.123, 0.5001, 0.77]
    assert_allclose(fit.distribution(NEW).quantile(levels), fit.predict(NEW, levels, True))
