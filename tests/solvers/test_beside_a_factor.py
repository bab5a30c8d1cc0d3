"""Models that keep a large factor sparse, against the same models on its dense columns."""

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.compiler import factors
from qdsl.methods.curves import absorbing

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")


@pytest.fixture(scope="module")
def panel():
    random, n = np.random.default_rng(0), 1280
    data = pd.DataFrame(random.normal(size=(n, 3)), columns=["x", "u", "z"])
    data = data.assign(
        g=np.arange(n) % 160, w=random.uniform(0.5, 2, n), event=np.arange(n) % 11 > 0
    )
    noise = (1 + 2 * (data.g % 3 == 0)) * random.normal(size=n)
    return data.assign(y=data.x + np.sin(2 * data.z) + random.normal(size=160)[data.g] + noise)


@pytest.mark.parametrize(
    "model",
    [
        "y ~ x + u + factor(g) | tau=c(0.4, 0.45, 0.5), noncrossing=true",
        "y ~ x + const(u) + factor(g) | tau=c(0.3, 0.4), noncrossing=true",
        "y ~ global(x + u + z) + factor(g) | tau=c(0.3, 0.6), penalty=enet, lambda=0.08",
        "y ~ global(x + u + z) + factor(g) | tau=0.3, penalty=ridge, lambda=0.1",
        "Surv(exp(y), event) ~ global(x + u) + factor(g) | tau=0.2, grid=0.05, penalty=enet, "
        "lambda=0.01",
        "y ~ x + s(z, df=auto) + factor(g) | tau=c(0.3, 0.6)",
        "Surv(exp(y), event) ~ x + s(z, df=auto) + factor(g) | tau=0.15, grid=0.05",
    ],
)
def test_the_fit_is_that_of_dense_columns(panel, model, monkeypatch):
    sparse = qdsl.fit(model, panel, weights="w")
    assert sparse._training.plan.problem.sparse or "auto" in model
    monkeypatch.setattr(factors, "_FEW_COLUMNS", 1000)
    monkeypatch.setattr(absorbing, "_FEWEST_LEVELS", 1000)
    dense = qdsl.fit(model, panel, weights="w")
    assert sparse.gap < 1e-8 and sparse.selected == dense.selected
    np.testing.assert_allclose(sparse.predict(panel), dense.predict(panel), atol=1e-4)
    if "noncrossing" in model:
        assert np.diff(sparse.fitted(), axis=1).min() > -1e-9


@pytest.mark.parametrize("response", ["k", "Surv(exp(k), event)"])
def test_a_tied_response_beside_a_curve_has_the_optimum_of_all_rows(response, monkeypatch):
    random, n = np.random.default_rng(0), 6000
    data = pd.DataFrame({"z": random.uniform(0, 3, n), "event": random.random(n) < 0.9})
    data["k"] = (np.sin(2 * data.z) + random.normal(size=n)).round().clip(-1, 2)
    model = f"{response} ~ s(z, df=auto) | tau=0.3" + (", grid=0.15" if response != "k" else "")
    clustered = qdsl.fit(model, data)
    monkeypatch.setattr("qdsl.solvers.roughness._BAND", 1e3)
    assert clustered.gap < 1e-9
    np.testing.assert_allclose(clustered.fitted(), qdsl.fit(model, data).fitted(), atol=1e-3)
