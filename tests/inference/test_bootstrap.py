import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qdsl
from qdsl import QdslError, QdslWarning
from qdsl.inference import infer
from tests.real_data import r_data

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "inference.json").read_text())

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 2, 150), "z": rng.normal(size=150)})
    data["y"] = data.z + (0.2 + data.x) * rng.normal(size=150)
    limit = rng.normal(2.5, 1.5, 150)
    data["time"], data["event"] = np.exp(np.minimum(data.y, limit)), data.y <= limit
    return data.assign(id=np.arange(150), w=rng.uniform(0.5, 2, 150))


def test_errors_agree_with_a_long_run_of_quantreg():
    table = qdsl.fit("foodexp ~ income", r_data("quantreg", "engel")).tidy(draws=4000)
    assert_allclose(table.std_error, REFERENCE["engel_bootstrap"], rtol=0.04)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + s(z) | tau=c(0.3, 0.6)",
        "Surv(time, event) ~ x + z | tau in [0.2, 0.4], grid=0.05",
        "y ~ x + const(z) | tau=c(0.3, 0.6)",
        "y ~ 0 + x + z | tau=c(0.5, 0.52), noncrossing=true",
    ],
)
def test_warm_draws_equal_fresh_weighted_fits(data, formula):
    rng = np.random.default_rng([0, 4, 0])
    reweighted = [data.assign(w=data.w * rng.standard_exponential(150)) for _ in range(10)]
    draws = [qdsl.fit(formula, rows, weights="w").coef().T.to_numpy() for rows in reweighted]
    table = qdsl.fit(formula, data, weights="w").tidy(draws=10)
    assert_allclose(table.std_error, np.std(draws, axis=0, ddof=1).ravel(), rtol=1e-6)


def test_copies_in_a_cluster_add_no_information(data):
    copies = qdsl.fit("y ~ x + z", data.loc[data.index.repeat(4)])
    clustered = infer(copies._record, copies._training, cluster="id", draws=100)
    assert clustered.method == "bootstrap, 100 draws, clustered by id"
    assert_allclose(
        clustered.table.std_error, qdsl.fit("y ~ x + z", data).tidy(draws=100).std_error
    )


def test_a_band_holds_its_share_of_whole_draws(data):
    fit = qdsl.fit("y ~ x + z | tau in [0.2, 0.8], grid=0.1", data)
    rng = np.random.default_rng([0, 4, 0])
    reweighted = [data.assign(w=rng.standard_exponential(150)) for _ in range(50)]
    draws = np.array([qdsl.fit(fit.formula, d, weights="w").coef().loc["x"] for d in reweighted])
    distances = np.abs(draws - draws.mean(axis=0))
    table = fit.tidy(draws=50, level=0.8).query("term == 'x'")
    in_band = (distances <= (table.band_high - table.estimate).to_numpy()).all(axis=1)
    in_intervals = (distances <= (table.conf_high - table.estimate).to_numpy()).all(axis=1)
    assert in_band.mean() == pytest.approx(0.8, abs=0.021) and in_intervals.mean() < 0.6
    assert_allclose(table.band_high - table.estimate, table.estimate - table.band_low)


def test_draws_that_lose_levels_are_said():
    lung = r_data("survival", "cancer")
    with pytest.warns(QdslWarning, match="not identified"):
        fit = qdsl.fit("Surv(time, status) ~ sex + age | tau in [0.5, 0.99]", lung)
    with pytest.warns(QdslWarning) as caught:
        table = fit.tidy(draws=100)
    assert any("of 100 draws not identified" in str(each.message) for each in caught)
    assert table[table.tau < 0.7].notna().all(axis=None) and table.tau.max() == fit.taus[-1]
    with pytest.raises(QdslError, match="no method for a censored"):
        fit.tidy("nid")


def test_a_censored_test_finds_the_slope_that_varies(data):
    fit = qdsl.fit("Surv(time, event) ~ x + z | tau=c(0.1, 0.6), grid=0.05", data)
    assert fit.test_constant("x", draws=200).p_value < 0.01 < fit.test_constant("z").p_value
    with pytest.raises(QdslError, match="coefficients cannot be tested with 2 clusters"):
        fit.test(["x", "z"], cluster="event", draws=20)


def test_results_depend_on_the_seed_and_not_on_the_workers(data):
    from distributed import Client, LocalCluster

    formula = "y ~ global(x + z) | tau=c(0.3, 0.6)"
    fit = qdsl.fit(formula, data)

    def results(**jobs):
        losses = qdsl.stability(formula, data, 4, **jobs).loss.to_frame()
        folds = qdsl.fit(formula, data, tune="cv", **jobs).path
        return pd.concat([fit.tidy(draws=120, **jobs), losses, folds])

    expected = results(n_jobs=1)
    assert_frame_equal(results(n_jobs=3), expected, check_exact=True)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # Workers in this process start at once; over TCP all that they get is still pickled.
    loopback |= {"processes": False, "protocol": "tcp://"}
    no_web = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=no_web, **loopback) as two,
        Client(two),
    ):
        assert_frame_equal(results(), expected, check_exact=True)
        assert sum(worker.state.executed_count for worker in two.workers.values()) >= 13
    other = qdsl.fit(formula, data, seed=1).tidy(draws=120)
    assert other.std_error[0] != fit.tidy(draws=120).std_error[0]
