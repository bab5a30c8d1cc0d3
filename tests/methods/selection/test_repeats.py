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


@pytest.mark.parametrize("noise", [0, 0.1])
def test_replicates_of_a_subject_count_once(noise):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(90, 300))).add_prefix("x")
    data["y"] = 1.5 * data.x0 - data.x1 + random.normal(size=90)
    twice = pd.concat([data] * 2, ignore_index=True) + noise * random.normal(size=(180, 301))
    twice["y"] += 0.05 * random.normal(size=180)
    with pytest.warns(qdsl.QdslWarning, match="90 of 180 rows repeat another in nearly all"):
        found = qdsl.fit(MODEL, twice).selected
    assert {"x0", "x1"} <= set(found)
    assert found == qdsl.fit(MODEL, twice.assign(id=twice.index % 90), cluster="id").selected


def test_spectra_that_lie_close_are_not_replicates(recwarn):
    random = np.random.default_rng(0)
    level = random.normal(size=(100, 1))
    data = pd.DataFrame(level + 0.01 * random.normal(size=(100, 100))).add_prefix("x")
    qdsl.fit(MODEL, data.assign(y=level[:, 0] + random.normal(size=100)))
    assert not [each for each in recwarn if "repeat another" in str(each.message)]
