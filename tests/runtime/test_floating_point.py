import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import qdsl


def test_the_callers_seterr_changes_no_result():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(120, 3)), columns=["y", "x", "z"])
    data.loc[0, "y"] = 1000.0

    def results():
        small, fit = (qdsl.fit(formula, data) for formula in ("y ~ x", "y ~ x + z"))
        tables = fit.tidy(se="ker"), qdsl.anova(small, fit), qdsl.table(fit, se="ker")
        return [str(each) for each in (*tables, fit.summary(se="ker"))]

    usual = results()
    with np.errstate(all="raise"):
        assert results() == usual
        assert set(np.geterr().values()) == {"raise"}


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_numpy_does_not_warn_of_a_model_that_selects_no_column(n_jobs):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(150, 3)), columns=["y", "a", "b"])
    data = data.assign(id=random.integers(12, size=150), y=(data.y + 1).round())
    formula = "y ~ local(a + b) + 0 | penalty=scad, tune=cv(folds=3), select=forward, cluster=id"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", qdsl.QdslWarning)
        assert qdsl.fit(formula, data, n_jobs=n_jobs).selected == []


def test_a_censored_block_that_reports_no_level_pools_nothing_empty():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(60, 15))).add_prefix("x")
    y, c = 1.5 * data.x0 - data.x1 + random.normal(size=60), random.normal(-0.5, 1, 60)
    with warnings.catch_warnings(), suppress(qdsl.QdslError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", qdsl.QdslWarning)
        qdsl.fit(
            "Surv(time, event) ~ local(x0:x14) | tau in [0.3, 0.7], penalty=scad",
            data.assign(time=np.exp(np.minimum(y, c)), event=y <= c),
        )
