import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal


@pytest.mark.parametrize("unit", [1e-200, 1e-6, 1, 1e6, 1e200])
@pytest.mark.parametrize("n", [30, 9000])
def test_redundant_columns_are_dropped_and_named_in_any_unit(design, unit, n):
    y, a, b, c, d = np.random.default_rng(0).normal(size=(5, n))
    columns = {"a": a * unit, "flat": 0 * a + unit, "b": b, "mix": (a - 3 * b + 1) * unit, "c": c}
    table = pd.DataFrame({"y": y, **columns, "twin": c / unit, "d": d * unit})
    built = design("y ~ .", table)
    assert built.recipe.layout.names == ("Intercept", "a", "b", "c", "d")
    assert_array_equal(built.X[:, 1:], table[["a", "b", "c", "d"]])
    assert_array_equal(built.recipe.rows(table).X, built.X)
    assert built.X.flags.c_contiguous
    assert built.warnings[0].endswith("`flat`")
    assert built.warnings[1].endswith("`mix`, `twin`")


def test_the_columns_kept_agree_with_exact_rank(names):
    rng = np.random.default_rng(1)
    for _ in range(40):
        X = rng.integers(-2, 3, (14, 5)) @ (rng.random((5, 10)) < 0.3)
        ranks = [np.linalg.matrix_rank(np.c_[np.ones(14), X[:, :j]]) for j in range(11)]
        table = pd.DataFrame(X * 10.0 ** rng.integers(-6, 7, 10)).assign(y=1.0)
        assert names("y ~ .", table) == [str(j) for j in np.flatnonzero(np.diff(ranks))]


@pytest.mark.parametrize(
    "x", [np.linspace(0, 12_000, 50), np.arange(2000, 2021), np.tile(np.arange(2018, 2022), 3000)]
)
def test_a_raw_cubic_keeps_its_columns(names, x):
    assert len(names("y ~ x + I(x^2) + I(x^3)", {"y": x, "x": x})) == 3


def test_a_small_difference_of_large_columns(names, data):
    data["start"] = 1.7e9 + 1e7 * data.x1
    data["stop"] = data.start + data.x2
    assert len(names("y ~ start + stop + x2", data)) == 2


def test_a_column_that_varies_in_one_row_of_many(names):
    rng = np.random.default_rng(2)
    table = {"y": rng.random(20_000), "x": rng.random(20_000), "rare": np.arange(20_000) == 19_997}
    assert names("y ~ .", table) == ["x", "rare[True]"]


def test_dummies_that_add_up_to_the_intercept(names, data):
    data["male"], data["female"] = (data.sex == "male") * 1, (data.sex == "female") * 1
    assert names("y ~ male + female + sex", data) == ["male"]


def test_a_factor_with_one_level(design, data):
    built = design("y ~ sex + x1", data[data.sex == "male"])
    assert built.recipe.layout.terms == ("Intercept", "x1")
    assert_array_equal(built.recipe.layout.term_of, [0, 1])
    assert built.warnings == ("dropped 1 constant column: `sex`",)


def test_a_constant_stands_in_for_a_missing_intercept(design, data):
    built = design("y ~ 0 + zero + one + x1 + two", data.assign(zero=0, one=1, two=2))
    assert built.recipe.layout.names == ("one", "x1")


def test_rows_of_zero_weight_do_not_count(names, data):
    data = data.assign(w=np.arange(30) > 0, flat=5.0, twin=data.x1)
    data.loc[0, ["flat", "twin"]] = 99.0
    assert names("y ~ x1 + flat + twin", data) == ["x1", "flat"]
    assert names("y ~ x1 + flat + twin | weights=w", data) == ["x1"]


def test_penalised_duplicates_stay_but_constants_go(names, data):
    table = data.assign(twin=data.x1, flat=0.1)
    assert names("y ~ x1 + global(twin + flat)", table, True) == ["x1", "twin"]


def test_few_rows(design, refusal, data):
    assert design("y ~ x1 + x2", data[:3]).X.shape == (3, 3)
    assert "penalty=lasso" in refusal("y ~ x1 + x2 + x3", data[:3])
    assert design("y ~ .", data[:3], True).X.shape == (3, 7)
