import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from qdsl.design import as_frame
from qdsl.errors import QdslError

COLUMNS = {
    "y": [1.5, 2.0, None, 4.0, 8.0, 3.0, 1.0, 2.0, 6.0],
    "k": [1, None, 3, 4, 7, 2, 9, 5, 1],
    "f": ["b", "a", "a", None, "a", "b", "a", "b", "b"],
    "flag": [True, False, True, True, None, False, True, False, True],
}


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        pd.DataFrame,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        lambda columns: pd.DataFrame(columns, dtype=object),
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
        lambda columns: {name: pl.Series(values) for name, values in columns.items()},
        lambda columns: {name: pa.array(values) for name, values in columns.items()},
        lambda columns: pl.DataFrame(columns).cast({"f": pl.Categorical}),
    ],
)
def test_every_kind_of_table_gives_the_same_design(design, convert):
    built = design("y ~ .", convert(COLUMNS))
    assert built.recipe.layout.names == ("Intercept", "k", "f[b]", "flag[True]")
    assert_array_equal(built.X.T[1:], [[1, 2, 9, 5, 1], [1, 1, 0, 1, 1], [1, 0, 1, 0, 1]])
    assert_array_equal(built.outcome.y, [1.5, 3, 1, 2, 6])
    assert_array_equal(built.complete, [1, 0, 0, 0, 0, 1, 1, 1, 1])
    (warning,) = built.warnings
    assert warning.startswith("dropped 4 of 9 rows with missing values in `y`, `k`, `f`, `flag`;")


def test_polars_without_pyarrow():
    script = f"""
import sys
sys.modules["pyarrow"] = None
import polars as pl
from qdsl.design import as_frame, build
from qdsl.syntax import parse
print(build(parse("y ~ ."), as_frame(pl.DataFrame({COLUMNS})), penalised=False).X.sum(axis=0))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.stdout.strip() == "[ 5. 18.  4.  3.]", printed.stderr


def test_pandas_is_neither_copied_nor_changed(design, data):
    assert as_frame(data) is data
    numbered = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 2)))
    assert list(as_frame(numbered).columns) == ["0", "1"]
    assert list(numbered.columns) == [0, 1]
    assert not np.shares_memory(design("y ~ x1", data).outcome.y, data.y.to_numpy())


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("gap", [False, True])
def test_blocks_are_copied_in_the_right_places(design, order, gap):
    values = np.random.default_rng(0).normal(size=(3000, 150)).copy(order=order)
    values[7, 120] = np.nan if gap else 0
    table = pd.DataFrame(values, copy=False).add_prefix("v")
    table.insert(70, "count", np.arange(3000))
    for source in (table, {name: table[name].to_numpy() for name in table}):
        built = design("v3 ~ v99 + . - v10", source, True)
        expected = table.dropna()[list(built.recipe.layout.names[1:])]
        assert expected.shape == (3000 - gap, 149)
        assert_array_equal(built.X[:, 1:], expected)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (np.ones((3, 2)), "not ndarray"),
        ({"y": [1, 2], "x": [1]}, "`x` has 1"),
        ({"y": [1, 2], "x": 3}, "`x` is not a column"),
        ({"y": [1, 2], "x": np.ones((2, 2))}, "`x` is not a column"),
        ({"y": []}, "no rows"),
        ({}, "no columns"),
    ],
)
def test_things_that_are_not_tables(table, expected):
    with pytest.raises(QdslError, match=expected):
        as_frame(table)


def test_duplicate_names_matter_only_when_used(names, refusal, data):
    table = data.rename(columns={"x2": "x1"})
    assert names("y ~ x3", table) == ["x3"]
    for formula in ("y ~ x1", "y ~ .", "x1 ~ x3", "y ~ .:x3"):
        assert "2 columns named `x1`" in refusal(formula, table)


@pytest.mark.parametrize(
    "column",
    [
        ["1", " 2.5", "1e1", ""],
        [Decimal(1), Decimal("2.5"), Decimal(10), None],
        [1, "2.5", 10.0, pd.NA],
        np.ma.array([1, 2.5, 10, 3], mask=[0, 0, 0, 1]),
    ],
)
def test_numbers_held_as_objects(design, column):
    assert_array_equal(design("y ~ x", {"y": [1, 2, 3, 4], "x": column}).X[:, 1], [1, 2.5, 10])


def test_a_stray_word_names_its_row(names, refusal, data):
    data["x1"] = data.x1.astype(object)
    data.loc[11, "x1"] = "n/a"
    for formula in ("y ~ .", "y ~ x1", "x1 ~ y", "y ~ s(x1)"):
        assert "row 12 holds `n/a`" in refusal(formula, data, True)
    assert len(names("y ~ factor(x1)", data, True)) == 29


def test_formatted_numbers_are_not_a_factor(refusal, data):
    data["x1"] = [f"${value:.2f}" for value in data.x1]
    assert "must hold numbers" in refusal("y ~ x1", data, True)


def test_an_identifier_is_refused_only_when_swept_in(names, refusal, data):
    data["patient id"] = [f"P{i}" for i in range(30)]
    message = refusal("y ~ .", data, True)
    assert "`patient id` looks like an identifier" in message
    assert len(names("y ~ . - `patient id`", data, True)) == 6
    assert len(names("y ~ `patient id`", data, True)) == 29


@pytest.mark.parametrize(
    "column",
    [
        pd.date_range("2020-01-01", periods=4),
        pd.date_range("2020-01-01", periods=4, tz="UTC"),
        pd.period_range("2020-01", periods=4, freq="M"),
        pd.to_timedelta([1, 2, 3, 4], unit="D"),
        [datetime.date(2020, 1, day) for day in (1, 2, 3, 4)],
        ["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"],
    ],
)
def test_dates(names, refusal, column):
    table = {"y": [1, 2, 3, 5], "when": column}
    for formula in ("y ~ .", "when ~ y", "y ~ log(when)"):
        assert "`when` holds dates" in refusal(formula, table)
    assert len(names("y ~ factor(when)", table)) == 3


@pytest.mark.parametrize(("column", "held"), [([1j, 2j], "complex"), ([[1], [2]], "lists")])
def test_other_values(refusal, column, held):
    assert f"`x` holds {held}" in refusal("y ~ x", {"y": [1, 2], "x": column})


def test_order_of_levels(names):
    y, levels = [1, 2, 3, 4], ["unused", "low", "mid", "high"]
    values = ["mid", "low", "high", "low"]
    assert names("y ~ f", {"y": y, "f": values}) == ["f[low]", "f[mid]"]
    for column in (pd.Categorical(values, levels), pl.Series(values, dtype=pl.Enum(levels))):
        assert names("y ~ f", {"y": y, "f": column}) == ["f[mid]", "f[high]"]
    assert names("y ~ f", {"y": y, "f": pd.Categorical([10, 2, 2, 10])}) == ["f[10]"]
    assert names("y ~ f", {"y": [1, 2, None, 4], "f": values}) == ["f[mid]"]


@pytest.mark.parametrize("name", ["y", "x3"])
@pytest.mark.parametrize("dtype", [float, object, "Float64"])
def test_infinite_values(refusal, data, name, dtype):
    data.loc[4, name] = -np.inf
    assert f"`{name}` is infinite in row 5" in refusal("y ~ .", data.astype({name: dtype}))


@pytest.mark.parametrize("formula", ["y ~ log(x1)", "y ~ sqrt(x1 - 1)", "I(1 / x1) ~ y"])
def test_values_made_infinite_name_the_row_of_the_table(refusal, data, formula):
    data.loc[0, "y"], data.loc[6, "x1"] = np.nan, 0
    assert "in row 7, where `x1` is 0" in refusal(formula, data)


def test_an_interaction_that_overflows(refusal, data):
    data.loc[2, ["x1", "x2"]] = 1e200
    assert "`x1:x2` is too large to hold in row 3" in refusal("y ~ x1:x2", data)


def test_missing_rows(design, refusal, data):
    data.loc[3, "x1"] = np.nan
    assert design("y ~ . - x1", data).complete.all()
    assert "`x1` is missing in row 4" in refusal("y ~ . | missing=error", data)
    assert "row 2 (index 3)" in refusal("y ~ . | missing=error", data[2:])
    assert "no complete rows" in refusal("y ~ .", data.assign(x2=None))


def test_unusual_numbers(design, names, refusal):
    y, x = [1, 2, 4], np.array([1.0, 2.0, 3.0])
    for unit in (2.0**-700, 2.0**700):
        assert_array_equal(design("y ~ scale(x)", {"y": y, "x": x * unit}).X[:, 1], [-1, 0, 1])
    assert len(names("y ~ factor(x)", {"y": y, "x": x.astype(">f8")})) == 2
    huge = pd.Series([1, 10**400, 2], dtype=object)
    assert "infinite in row 2" in refusal("y ~ x", {"y": y, "x": huge})
