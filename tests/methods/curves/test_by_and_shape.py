import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl

WIDE = np.linspace(-0.5, 1.5, 801)  # beyond the training range too
SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}


def test_a_curve_by_a_factor_is_a_fit_to_each_level(data):
    fit = qdsl.fit("y ~ s(x, by=g)", data, tau=0.37)
    for _, rows in data.groupby("g"):
        apart = qdsl.fit("y ~ s(x)", rows, tau=0.37)
        assert_allclose(fit.predict(rows), apart.predict(rows), atol=1e-8)
    differences = qdsl.fit("y ~ g + s(x) + s(x, by=g)", data, tau=0.37)
    assert_allclose(differences.predict(data), fit.predict(data), atol=1e-8)
    curves = fit.smooth("x", [0.2, 0.4])
    assert curves.index.names == ["g", "x"]
    assert curves.loc["b"].equals(fit.smooth("s(x):g[b]", [0.2, 0.4]))


def test_a_curve_by_a_number_is_its_slope(data):
    data = data.assign(y=(2 + np.sin(6 * data.x)) * data.z3 + 0.2 * data.z4)
    slope = qdsl.fit("y ~ s(x, df=auto, by=z3)", data).smooth("x", [0.25, 0.5, 0.8])[0.5]
    assert_allclose(slope, 2 + np.sin(6 * slope.index), atol=0.1)


@pytest.mark.parametrize("size", ["df=auto", "df=3", "df=7", "df=4, degree=1"])
@pytest.mark.parametrize("shape", SIGNS)
def test_a_shape_holds_everywhere_against_the_data(data, shape, size):
    formula = f"y ~ s(x, {size}, by=g, shape={shape}) + z1 | noncrossing=true"
    fit, (order, sign) = qdsl.fit(formula, data, tau=[0.45, 0.5, 0.55]), SIGNS[shape]
    curves = fit.smooth("x", WIDE).to_numpy().reshape(2, len(WIDE), 3)
    assert (sign * np.diff(curves, order, axis=1)).min() > -1e-9
    assert np.diff(fit.predict(data)).min() > -1e-8 and fit.gap < 1e-9


@pytest.mark.parametrize(("shape", "tolerance"), [("convex", 1e-7), ("increasing", 1e-4)])
def test_a_shaped_cubic_is_the_best_one(data, shape, tolerance):
    data = data.assign(y=8 * (data.x - 0.5) ** 3 - 0.3 * data.x + 0.2 * data.z4)
    fit, b = qdsl.fit(f"y ~ s(x, shape={shape})", data), cp.Variable(4)
    derivative = np.diff(np.vander(np.linspace(data.x.min(), data.x.max(), 300), 4), 1, axis=0)
    rule = [[6 * x, 2, 0, 0] for x in (data.x.min(), data.x.max())]
    rows = 300 * derivative if shape == "increasing" else np.array(rule)
    loss = cp.mean(cp.abs(data.y.to_numpy() - np.vander(data.x, 4) @ b)) / 2
    least = cp.Problem(cp.Minimize(loss), [rows @ b >= 0]).solve(cp.HIGHS)
    assert qdsl.fit("y ~ s(x)", data).score(data) < least * 0.999
    assert fit.score(data) == pytest.approx(least, rel=tolerance)


def test_a_shape_is_the_users_under_left_censoring(data):
    y = 2 * data.v**3 + 0.2 * data.z4
    rows = pd.DataFrame({"v": data.v, "y": np.maximum(y, 0), "seen": 1 * (y > 0)})
    formula = 'Surv(y, seen, log=false, type="left") ~ s(v, df=auto, shape=increasing)'
    predicted = qdsl.fit(formula, rows, grid=0.05).predict({"v": [0.5, 0.7, 0.9]})[0.5]
    assert_allclose(predicted, 2 * np.array([0.5, 0.7, 0.9]) ** 3, atol=0.1)
