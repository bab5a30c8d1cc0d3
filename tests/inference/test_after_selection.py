import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl import QdslError, QdslWarning
from qdsl.inference import infer, target

NUMBERS = ["estimate", "std_error", "p_value"]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def data():
    """`x1` shifts the response; `x2` spreads it, and so has no effect at the median."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(0, 2, (401, 5)), columns=[f"x{j}" for j in range(1, 6)])
    data["y"] = 3 * data.x1 + (0.1 + 2 * data.x2) * rng.normal(size=401)
    limit = rng.normal(9, 3, 401)
    data["time"], data["event"] = np.exp(np.minimum(data.y, limit)), data.y <= limit
    return data.assign(id=np.arange(401) // 4)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", "penalty=alasso"),
        ("y", "penalty=scad"),
        ("y", "penalty=fused(lasso)"),
        ("y", "penalty=l0"),
        ("y", "penalty=none, screen=marginal(2)"),
        ("Surv(time, event)", "penalty=alasso"),
    ],
)
def test_the_table_is_the_labelled_refit(data, response, options):
    fit = qdsl.fit(f"{response} ~ global(x1:x5) | tau=c(0.2, 0.5), {options}", data)
    refit = qdsl.fit(f"{response} ~ {' + '.join(fit.selected)} | tau=c(0.2, 0.5)", data)
    arguments = {} if response == "y" else {"draws": 20}
    result = infer(fit._record, fit._training, **arguments)
    assert_allclose(result.table[NUMBERS], refit.tidy(**arguments)[NUMBERS], rtol=1e-6)
    assert set(result.table.inference) == {"ignores selection"} and "refit" in result.caveat
    test = fit.test_constant(**arguments)
    assert test.statistic == pytest.approx(refit.test_constant(**arguments).statistic)
    assert "(ignores selection)" in repr(test)
    split = fit.tidy(split=True, draws=20)
    assert set(split.inference) == {"sample split"} and "x1" in set(split.term)


@pytest.mark.parametrize("se", ["nid", "iid", "ker", "boot"])
def test_local_refits_each_level_on_its_own_terms(data, se):
    fit = qdsl.fit("y ~ local(x1:x5) | tau=c(0.1, 0.5)", data)
    table = fit.tidy(se)
    assert table.term.tolist() == ["Intercept", "x1", "x2", "Intercept", "x1"]
    parts = [qdsl.fit(formula, data) for formula in ("y ~ x1 + x2 | tau=0.1", "y ~ x1")]
    assert_allclose(table[NUMBERS], pd.concat(p.tidy(se) for p in parts)[NUMBERS], rtol=1e-6)


def test_a_split_selects_and_infers_on_different_whole_clusters(data, monkeypatch):
    halves, fit_rows = [], target.fit_rows
    monkeypatch.setattr(
        target, "fit_rows", lambda p, rows: halves.append(rows) or fit_rows(p, rows)
    )
    fit = qdsl.fit("y ~ global(x1:x5) | tau=0.31", data)
    table = fit.tidy(split=True, cluster="id", draws=50)
    first, second = data.iloc[halves[0]], data.drop(halves[0])
    assert set(first.id).isdisjoint(second.id) and first.id.nunique() == 50
    terms = qdsl.fit(fit.formula, first).selected
    refit = qdsl.fit(f"y ~ {' + '.join(terms)} | tau=0.31", second)
    assert_allclose(table[NUMBERS], refit.tidy(cluster="id", draws=50)[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize(("rare", "lost"), [("c", {"g[c]"}), ("A", {"Intercept", "g[a]", "g[b]"})])
def test_a_level_that_the_second_half_lacks_gives_nan(data, monkeypatch, rare, lost):
    monkeypatch.setattr(target, "divide", lambda rows, size, *_: (rows[:size], rows[size:]))
    data = data.assign(g=[rare] + ["a", "b"] * 200)
    with pytest.warns(QdslWarning, match="do not determine"):
        table = qdsl.fit("y ~ g + global(x1:x5)", data).tidy("nid", split=True)
    assert set(table.term[table.estimate.isna()]) == set(table.term[table.p_value.isna()]) == lost


def test_an_empty_selection_leaves_the_intercept(data):
    fit = qdsl.fit("y ~ global(x1:x5) | penalty=lasso, lambda=9, tau=c(0.3, 0.5)", data)
    assert fit.tidy().estimate[1] == pytest.approx(data.y.median())
    with pytest.raises(QdslError, match="`x1` was not selected"):
        fit.test_constant("x1")


def test_too_large_a_selection_is_refused():
    data = qdsl.datasets.zheng2015(n=20, p=60).data
    with pytest.raises(QdslError, match="too many for 20 rows"):
        qdsl.fit("y ~ . | penalty=lasso, lambda=1e-6", data).tidy()
