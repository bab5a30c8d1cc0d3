"""Intervals that hold after selection."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def confounded(seed, n=250, p=100):
    """`x0` nearly determines `d`, whose slope is 0.5, and so is seldom selected beside it."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, p))).add_prefix("x")
    d = 2 * data.x0 + random.normal(size=n)
    y, limit = 0.5 * d + 0.45 * data.x0 + random.normal(size=n), random.normal(2, 2, n)
    return data.assign(d=d, y=y, time=np.exp(np.minimum(y, limit)), event=y <= limit)


def test_an_interval_covers_where_that_of_the_selected_model_does_not():
    covered = np.zeros(2)
    for seed in range(60):
        fit = qdsl.fit("y ~ d + global(x0:x99)", confounded(seed))
        rows = fit.debiased("d").iloc[0], fit.tidy().set_index("term").loc["d"]
        covered += [row.conf_low < 0.5 < row.conf_high for row in rows]
    assert covered[0] / 60 > 0.85 and covered[1] / 60 < 0.5


@pytest.mark.parametrize("response", ["y", "Surv(time, event)"])
def test_among_few_candidates_it_is_the_full_model(response):
    data = confounded(0)
    fit = qdsl.fit(f"{response} ~ global(x0:x3 + d) | tau=0.4", data)
    full = qdsl.fit(f"{response} ~ x0..x3 + d | tau=0.4", data).tidy(draws=20)
    assert "x2" not in fit.selected and "debiased" in fit.summary()
    found = fit.debiased("x2", draws=20)
    assert_allclose(found[NUMBERS], full[full.term == "x2"][NUMBERS], rtol=1e-6)


@pytest.mark.parametrize("response", ["y", "Surv(time, event)"])
def test_all_candidates_get_a_row_and_only_true_ones_stand_out(response):
    fit = qdsl.fit(f"{response} ~ global(x0:x99 + d) | tau=c(0.3, 0.5)", confounded(1))
    table = fit.debiased("all")
    assert len(table) == 2 * 101
    assert "d" in set(table.term[table.p_adjusted < 0.01]) <= {"d", "x0"}
    idle = table[~table.term.isin(["d", "x0"])]
    assert 0.9 < ((idle.conf_low < 0) & (idle.conf_high > 0)).mean() < 0.995


@pytest.mark.filterwarnings("ignore:.*identical")
def test_a_copy_gets_no_estimate():
    fit = qdsl.fit("y ~ global(x0:x99 + d + twin)", confounded(2).assign(twin=lambda t: t.x5))
    with pytest.warns(qdsl.QdslWarning, match="cannot tell `twin`"):
        assert fit.debiased("twin").estimate.isna().all()


def test_what_it_cannot_mean_is_refused():
    data = confounded(3)
    with pytest.raises(qdsl.QdslError, match="selects nothing"):
        qdsl.fit("y ~ d", data).debiased("d")
    fit = qdsl.fit("y ~ d + global(x0:x9)", data)
    for terms, more in (("Intercept", {}), ("all", {"se": "boot"}), ("d", {"split": True})):
        with pytest.raises(qdsl.QdslError):
            fit.debiased(terms, **more)
