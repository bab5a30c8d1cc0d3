"""What must not matter, tried across the kinds of model on seeded data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")

LEVELS = "tau=c(0.25, 0.5)"
SURV = "Surv(time, event)"
# One program at each level, fixed by the formula.
SEPARATE = [
    f"y ~ x1 + x2 + g | {LEVELS}",
    f"counts ~ b + g | {LEVELS}",
    f"y ~ x1 * g + poly(x2, 2) | {LEVELS}",
    f"y ~ x1 + x2 + x3 + g | {LEVELS}, penalty=lasso, lambda=0.03",
    f"counts ~ b + g | {LEVELS}, penalty=lasso, lambda=0.01",
    f"{SURV} ~ x1 + x2 + g | {LEVELS}",
    f"{SURV} ~ x1 + x2 + x3 | {LEVELS}, penalty=lasso, lambda=0.02",
]
JOINT = [
    f"y ~ const(x1) + x2 | {LEVELS}",
    f"y ~ x1 + x2 + x3 | {LEVELS}, noncrossing=true",
    f"y ~ x1 + x2 + x3 | {LEVELS}, penalty=alasso(init=rq), lambda=0.01",
    f"y ~ x1 + x2 + x3 | {LEVELS}, penalty=fused(lasso), lambda=0.004",
    f"y ~ x1 + x2 + x3 | {LEVELS}, penalty=fused(sup), lambda=0.004",
]
# Knots, prices and first stages count rows, so a weight of 2 is not a second row to them.
TUNED = [
    f"y ~ s(x1) + x2 | {LEVELS}",
    f"y ~ x1 + x2 + x3 | {LEVELS}, penalty=lasso, tune=bic, lambda=c(0.2, 0.05, 0.01)",
    f"y ~ global(x1:x3) | {LEVELS}, penalty=alasso(init=rq)",
    f"y ~ local(x1:x3) | {LEVELS}, penalty=alasso(init=rq), refit=true",
    f"y ~ x1 + x2 + x3 | {LEVELS}, penalty=l0, refit=true",
    f"y ~ x1 + x2 + x3 | {LEVELS}, screen=marginal(2)",
]
# These simulate a lambda or draw folds, row by row.
SEEDED = [
    f"y ~ global(x1:x3) | {LEVELS}",
    f"y ~ x1 + x2 + x3 | {LEVELS}, penalty=scad",
    f"y ~ x1 + x2 + x3 | {LEVELS}, penalty=lasso",
    f"{SURV} ~ global(x1:x3) | {LEVELS}",
]


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def data(random):
    n = 120
    frame = pd.DataFrame(random.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    frame["g"] = random.choice(list("abc"), n)
    frame["b"] = random.integers(0, 2, n)
    frame["y"] = 2 * frame.x1 - frame.x2 + (frame.g == "b") + random.standard_t(4, n)
    frame["counts"] = random.poisson(3 + 2 * frame.b)
    followed = random.normal(3, 2, n)
    return frame.assign(time=np.exp(np.minimum(frame.y, followed)), event=frame.y <= followed)


def quantiles(formula, data, at=None, **options):
    fit = qdsl.fit(formula, data, n_jobs=1, **options)
    predicted = fit.predict(data if at is None else at)
    return np.log(predicted) if formula.startswith("Surv") else predicted


@pytest.mark.parametrize("formula", SEPARATE + JOINT + TUNED)
def test_the_order_of_the_rows(formula, data, random):
    shuffled = data.iloc[random.permutation(len(data))]
    assert_allclose(quantiles(formula, shuffled, data), quantiles(formula, data), atol=1e-6)


@pytest.mark.parametrize("formula", SEPARATE + JOINT)
def test_repeated_rows_against_weights(formula, data, random):
    data["w"] = random.integers(0, 4, len(data))
    repeated = data.loc[data.index.repeat(data.w)]
    weighted = quantiles(formula, data, weights="w")
    assert_allclose(quantiles(formula, repeated, data), weighted, atol=1e-6)


@pytest.mark.parametrize("formula", SEPARATE + JOINT + TUNED + SEEDED)
def test_the_origins_and_units_of_the_columns(formula, data, random):
    moved = data.copy()
    for name in ("x1", "x2", "x3", "b"):
        moved[name] = (data[name] + random.uniform(-100, 100)) * 10 ** random.uniform(-6, 6)
    assert_allclose(quantiles(formula, moved), quantiles(formula, data), atol=1e-6)


@pytest.mark.parametrize("formula", SEPARATE + TUNED + SEEDED)
def test_the_unit_of_the_response(formula, data, random):
    unit = 10 ** random.uniform(-6, 6)
    scaled = quantiles(formula, data.assign(**data[["y", "counts", "time"]] * unit))
    restored = scaled - np.log(unit) if formula.startswith("Surv") else scaled / unit
    assert_allclose(restored, quantiles(formula, data), atol=1e-6)


@pytest.mark.parametrize("formula", SEPARATE)
def test_the_other_levels(formula, data, random):
    others = sorted({0.25, 0.5, *(random.integers(15, 60, 4) / 100)})
    more = quantiles(formula.replace(LEVELS, f"tau=c({', '.join(map(str, others))})"), data)
    assert_allclose(more[[0.25, 0.5]], quantiles(formula, data), atol=1e-6)
