import numpy as np
import pandas as pd
import pytest

import qdsl

MODEL = "y ~ global(.) | tau=c(0.25, 0.5, 0.75), select=forward(fdr=0.2)"


def test_rows_given_twice_select_what_they_do_once():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(125, 100))).add_prefix("x")
    data["y"] = 1.5 * data.x0 - data.x1 + random.normal(size=125)
    with pytest.warns(qdsl.QdslWarning, match="125 of 250 rows repeat another"):
        twice = qdsl.fit(MODEL, pd.concat([data] * 2))
    assert twice.selected == qdsl.fit(MODEL, data).selected == ["x0", "x1"]


def test_rows_that_agree_by_chance_are_not_copies(recwarn):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.integers(2, size=(400, 5))).add_prefix("x")
    qdsl.fit(MODEL, data.assign(y=2 * data.x0 + random.poisson(3, 400)))
    assert not [each for each in recwarn if "repeat another" in str(each.message)]
