import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import qdsl

LEFT = 'Surv(y, seen, type="left", log=false) ~ '
TWIN = "Surv(negated, seen, log=false) ~ "


def floored(n, floor=0.0):
    random = np.random.default_rng(4)
    data = pd.DataFrame(random.normal(size=(n, 4)), columns=["x1", "x2", "x3", "o"])
    latent = 1 + data.x1 + random.normal(size=n)
    y = np.maximum(latent, floor)
    return data.assign(y=y, negated=-y, seen=latent > floor, w=random.uniform(1, 2, n))


def test_it_recovers_the_quantiles_under_a_floor():
    data = floored(6000)
    fit = qdsl.fit(LEFT + "x1 | tau=c(0.25, 0.5, 0.8)", data)
    assert_allclose(fit.coef(), [1 + norm.ppf(fit.taus), np.ones(3)], atol=0.06)
    assert qdsl.fit("y ~ x1 | tau=0.25", data).coef(0.25)["x1"] < 0.7
    assert "left-censored" in str(fit)


def test_a_detection_limit_on_the_log_scale():
    data = floored(300).assign(dose=lambda d: np.exp(d.y))
    logged = qdsl.fit("Surv(dose, seen, type=left) ~ x1", data)
    assert_allclose(np.log(logged.predict(data)), qdsl.fit(LEFT + "x1", data).predict(data))
    assert qdsl.parse(logged.formula).response.left


@pytest.mark.filterwarnings("ignore:a censored fit has no")
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x1 + x2", "weights=w"),
        ("x1 + s(x2) + offset({sign}o)", "seed=1"),
        ("global(x1:x3)", "seed=1"),
        ("local(x1:x3)", "grid=0.05"),
        ("x1 + x2 + x3", "select=forward"),
    ],
)
def test_everything_mirrors_the_right_censored_twin(terms, options):
    data = floored(200)
    left = qdsl.fit(f"{LEFT}{terms.format(sign='')} | tau=c(0.4, 0.8), {options}", data)
    twin = qdsl.fit(f"{TWIN}{terms.format(sign='-')} | tau=c(0.2, 0.6), {options}", data)
    left = pickle.loads(pickle.dumps(left))
    assert left.taus.tolist() == [0.4, 0.8]
    assert left.score(data) == pytest.approx(twin.score(data))
    for read in (qdsl.Fit.coef, qdsl.Fit.fitted, qdsl.Fit.residuals):
        assert_allclose(read(left), -read(twin).iloc[:, ::-1], atol=1e-9)
    assert_allclose(left.glance().r1, twin.glance().r1[::-1])
    if left.lambda_ is not None:
        assert_allclose(left.coef(lambda_=left.lambda_), left.coef())
    for split in {False, bool(left.selected)}:
        ours, theirs = left.tidy(draws=20, split=split), twin.tidy(draws=20, split=split)
        theirs = theirs.sort_values("tau", ascending=False, kind="stable")
        assert_allclose(ours.estimate, -theirs.estimate, atol=1e-9)
        assert_allclose(ours.std_error, theirs.std_error)
    assert left.test("x1", 0.8, draws=20).statistic == pytest.approx(
        twin.test("x1", 0.2, draws=20).statistic
    )


def test_low_levels_are_the_unidentified_ones():
    data = floored(400, floor=1.0)
    with pytest.warns(qdsl.QdslWarning, match=r"levels below tau = 0\.[45]\d* not identified"):
        fit = qdsl.fit(LEFT + "x2 | tau in [0.1, 0.9]", data)
    assert fit.taus[-1] == 0.9
    for kind in ("qq", "survival", "fit"):
        assert fit.plot(kind).axes
    with pytest.raises(qdsl.QdslError, match=r"tau = 0\.2 and all below it"):
        qdsl.fit(LEFT + "x2 | tau=0.2", data)
    with pytest.raises(qdsl.QdslError, match="below the highest level"):
        qdsl.fit(LEFT + "global(x1:x3) | start=0.2", data)


def test_splits_score_as_the_twin_does():
    data = floored(200)
    left = qdsl.compare({"a": LEFT + "x1", "b": LEFT + "x2"}, data=data, splits=3)
    twin = qdsl.compare({"a": TWIN + "x1", "b": TWIN + "x2"}, data=data, splits=3)
    pd.testing.assert_frame_equal(left, twin)
