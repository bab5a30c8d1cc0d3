import pickle

import numpy as np
import pytest
from scipy import stats

from qdsl import QdslError, datasets

N = 40_000
DESIGNS = [
    *[(datasets.zheng2015, {"setup": s, "p": 25}) for s in ("I", "II", "III", "IV")],
    *[(datasets.zheng2015, {"setup": s, "p": 25, "calibrated": True}) for s in ("II", "III")],
    *[(datasets.sherwood2016, {"error": e, "p": 25}) for e in ("normal", "t3", "heteroscedastic")],
    (datasets.jiang2014, {}),
]


@pytest.mark.parametrize(("design", "options"), DESIGNS)
def test_share_of_rows_below_the_true_quantile_is_tau(design, options):
    simulation = design(n=N, **options)
    for tau in (0.05, 0.3, 0.5, 0.9):
        share = (simulation.data.y <= simulation.quantile(tau)).mean()
        assert share == pytest.approx(tau, abs=4 * np.sqrt(tau * (1 - tau) / N))


@pytest.mark.parametrize(("setup", "rate"), [("I", 0.35), ("II", 0.25), ("V", 0.30)])
def test_censoring_rates_are_the_papers(setup, rate):
    data = datasets.zheng2018(setup, n=N, p=25).data
    assert 1 - data.event.mean() == pytest.approx(rate, abs=0.03)


def test_setup_three_is_censored_as_its_description_implies():
    # That is 23%, although the paper reports around 30%.
    data = datasets.zheng2018("III", n=N, p=25).data
    mean = 2 * data.x1 + 4 / 3 * data.x10 + 0.8 * data.x16 + data.x25
    chance = stats.norm.cdf((mean - 4) / np.sqrt(17.25 + (1.75 * data.x3) ** 2))
    assert 1 - data.event.mean() == pytest.approx(chance.mean(), abs=0.008)


@pytest.mark.parametrize("setup", ["I", "II", "III", "IV", "V"])
def test_censored_quantiles_solve_the_martingale_equation(setup):
    # Events seen by the tau-th quantile balance the hazard accumulated while at risk.
    simulation = datasets.zheng2018(setup, n=N, p=25)
    log_time = np.log(simulation.data.time.to_numpy())
    edges = np.linspace(0, 0.6, 121)
    at_risk = log_time[:, None] > simulation.quantile((edges[1:] + edges[:-1]) / 2).to_numpy()
    hazard = at_risk @ np.diff(-np.log1p(-edges))
    seen = (log_time <= simulation.quantile(0.6)) & (simulation.data.event == 1)
    assert seen.mean() == pytest.approx(hazard.mean(), abs=0.015)


def test_setup_one_is_the_papers_linear_model():
    simulation = datasets.zheng2015(n=N, p=16)
    x = simulation.data.drop(columns="y")
    fitted, squares = np.linalg.lstsq(x, simulation.data.y)[:2]
    assert fitted == pytest.approx([2, 1.5, 0, 0, 3, 0, 0, 1, 0, 0, 0, 0.9, 0, 0, 0, 1], abs=0.04)
    assert squares[0] / N == pytest.approx(2, abs=0.06)
    lags = np.abs(np.subtract.outer(range(16), range(16)))
    assert x.cov().to_numpy() == pytest.approx(0.5**lags, abs=0.03)


def test_intercepts_are_the_error_quantiles():
    assert datasets.zheng2015("IV").coef(0.05)["Intercept"] == pytest.approx(stats.norm.ppf(0.05))
    assert datasets.zheng2015(noise=3).coef(0.9).iloc[0] == pytest.approx(stats.norm.ppf(0.9, 0, 3))
    laplace = datasets.zheng2018("II").coef([0.2, 0.7]).loc["Intercept"]
    assert laplace.to_numpy() == pytest.approx(stats.laplace.ppf([0.2, 0.7], scale=1.5))
    assert datasets.sherwood2016("t3").coef(0.9).iloc[0] == pytest.approx(stats.t.ppf(0.9, 3))


def test_quantile_is_the_coefficients_applied_to_the_data():
    simulation = datasets.sherwood2016("heteroscedastic", p=30)
    data, coef = simulation.data, simulation.coef(0.7)
    assert list(data) == ["y", *coef.index[1:], "z1", "z2"]
    expected = data[coef.index[1:]] @ coef.iloc[1:] + np.sin(2 * np.pi * data.z1) + data.z2**3
    assert simulation.quantile(0.7).to_numpy() == pytest.approx(expected.to_numpy())


def test_support_depends_on_the_levels():
    assert datasets.zheng2015("II").support(0.5) == ["x1", "x2"]
    assert datasets.zheng2015("II").support([0.25, 0.5]) == ["x1", "x2", "x8"]
    assert datasets.zheng2015("III").support(0.25) == ["x1", "x8"]
    assert datasets.zheng2015("III").support(0.75) == ["x2", "x8"]
    assert datasets.zheng2018("IV").support([0.3, 0.7]) == ["x1", "x5", "x8", "x15", "x25"]
    assert datasets.sherwood2016("heteroscedastic").support(0.5) == ["x6", "x12", "x15", "x20"]
    assert datasets.sherwood2016("heteroscedastic").support(0.9)[0] == "x1"


def test_stand_ins_are_labelled():
    setups = ["I", "II", "III", "IV"]
    assert [s for s in setups if datasets.zheng2015(s).stand_in] == ["II", "III"]
    assert [s for s in [*setups, "V"] if datasets.zheng2018(s).stand_in] == ["IV"]


def test_seed_fixes_the_data_and_a_simulation_pickles():
    first = pickle.loads(pickle.dumps(datasets.zheng2018("II", seed=3)))
    assert first.data.equals(datasets.zheng2018("II", seed=3).data)
    assert not first.data.equals(datasets.zheng2018("II", seed=4).data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.zheng2015("V"), "choose from `I`"),
        (lambda: datasets.zheng2015(p=10), "at least 16"),
        (lambda: datasets.zheng2015("II", noise=1), "no noise term"),
        (lambda: datasets.sherwood2016("cauchy"), "`t3`"),
        (lambda: datasets.jiang2014(n=2.5), "whole number"),
        (lambda: datasets.jiang2014().coef(1), "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(QdslError, match=message):
        call()
