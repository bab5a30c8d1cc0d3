"""Names and levels as people type them, and formulas that would run away."""

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl import QdslError, QdslWarning

pytestmark = pytest.mark.filterwarnings("error")

ODD = ["INS-IGF2", "HLA-A", "HLA-G", "NKX2-5", "IL-1β", "food exp", "weight (kg)", "CD4+", "1-Mar"]
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(40, 13)), columns=["y", "INS", "IGF2", "age", *ODD])


def test_a_name_that_reads_as_a_formula_brings_a_warning():
    with pytest.warns(QdslWarning, match="backticks, as `INS-IGF2`"):
        qdsl.fit("y ~ IGF2 + INS-IGF2", DATA)
    assert list(qdsl.fit("y ~ age + INS - IGF2", DATA).coef().index)[1:] == ["age", "INS"]
    assert list(qdsl.fit("y ~ INS + `INS-IGF2`", DATA).coef().index)[1:] == ["INS", "INS-IGF2"]


@pytest.mark.parametrize("name", ODD[1:])
@pytest.mark.parametrize("formula", ["y ~ age + {}", "y ~ global(age + {})", "{} ~ age"])
def test_any_other_such_name_is_shown_in_backticks(formula, name):
    with pytest.raises(QdslError) as caught:
        qdsl.fit(formula.format(name), DATA)
    assert caught.value.hint.endswith(f"backticks, as `{name}`")


@pytest.mark.parametrize("odd", ["PARIS", "Ｐａｒｉｓ", "Paris.", "Pa\u200bris", "Paris\u00a0"])
def test_levels_that_look_alike(odd):
    with pytest.warns(QdslWarning, match="differ only in"):
        qdsl.fit("y ~ city", DATA.assign(city=[odd] * 2 + ["Paris", "Lyon"] * 19))


def test_signs_and_grades_are_levels_of_their_own():
    assert len(qdsl.fit("y ~ g", DATA.assign(g=["A", "A+", "A-", "A*"] * 10)).coef()) == 4


def test_a_named_index_is_a_column_only_where_it_is_named(tmp_path):
    rows = DATA[["y", "INS", "age"]].assign(site=np.arange(40) // 2)
    indexed = rows.set_index(["age", "site"])
    indexed.to_parquet(file := tmp_path / "d.parquet")
    right = qdsl.fit("y ~ INS + age", rows)
    for data in (indexed, file):
        fit = qdsl.fit("y ~ . + age", data)
        assert fit.coef().equals(right.coef())
        np.testing.assert_array_equal(fit.predict(data), right.predict(rows))
        assert fit.effects("age").equals(right.effects("age"))
        assert list(qdsl.fit("y ~ .", data).coef().index) == ["Intercept", "INS"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (.)^6", "500,000 terms"),
        ("y ~ " + "*".join(f"x{i}" for i in range(20)), "500,000 terms"),
        ("y ~ x1 | tau in [0.01, 0.99], grid=0.0001, noncrossing=true", "2,000 levels"),
    ],
)
def test_runaway_formulas_are_refused(formula, message):
    data = pd.DataFrame(RNG.normal(size=(20, 32))).add_prefix("x").assign(y=1.0)
    with pytest.raises(QdslError, match=message):
        qdsl.fit(formula, data)
