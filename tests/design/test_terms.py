import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qdsl.runtime import memory


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ keep(x1:x3)", "x1 x2 x3"),
        ("y ~ x2..x4", "x2 x3 x4"),
        ("x2 ~ keep(x1:x3)", "x1 x3"),
        ('x1 ~ starts_with("x") + s(x2, df=1, degree=1) | weights=x3', "x4 s(x2)[1]"),
        ('y ~ ends_with("ge") + contains("4")', "age x4"),
        ("log(y) ~ . + offset(x1) - x3..age | weights=x2", "sex[male]"),
        ("y ~ . - sex + s(age)", "x1 x2 x3 x4 s(age)[1] s(age)[2] s(age)[3]"),
        ('y ~ factor(sex, ref="male")', 'factor(sex, ref = "male")[female]'),
    ],
)
def test_columns(names, data, formula, expected):
    assert " ".join(names(formula, data)) == expected


@pytest.mark.parametrize(
    ("terms", "penalised", "shared"),
    [
        ("x1 + sex + s(age)", "x1 sex[male]", ""),
        ("keep(x1) + . - age", "x2 x3 x4 sex[male]", ""),
        ("global(x1:x2) + x3", "x1 x2", ""),
        ("global(.) + sex + x1..x3", "x4 age", ""),
        ("sex + local(.) + s(age) - x1", "x2 x3 x4", ""),
        ("global(x1:x2) + .", "x1 x2", ""),
        ("global(x1 + const(x3)) + keep(x2) + const(x4)", "x1 x3", "x3 x4"),
        ("global(x1 * x2 * x3) + x2:x1 + keep(x3)", "x1 x2 x1:x3 x2:x3 x1:x2:x3", ""),
        ("global(x1:x3) + const(x2)", "x1 x3", "x2"),
    ],
)
def test_what_is_penalised_and_shared(design, data, terms, penalised, shared):
    layout = design(f"y ~ {terms}", data, penalised=True).recipe.layout
    names = np.array(layout.names)
    assert " ".join(names[layout.penalised]) == penalised
    assert " ".join(names[layout.shared]) == shared


def test_nothing_is_penalised_without_a_penalty(design, data):
    assert not design("y ~ .", data).recipe.layout.penalised.any()


def test_a_range_keeps_its_padding(names, data):
    padded = data.rename(columns={"x1": "g008", "x2": "g010", "x3": "g009", "x4": "g9"})
    assert names("y ~ keep(g008:g010)", padded) == ["g008", "g009", "g010"]


def test_a_bare_range_warns_unless_of_neighbours(design, data):
    built = design("y ~ x1:x4", data)
    assert "x1..x4" in built.warnings[0]
    assert_allclose(built.X[:, 1], data.x1 * data.x4)
    assert design("y ~ x1:x2", data).warnings == ()


def test_the_response_is_dropped_from_the_terms(design, data):
    built = design("y ~ y + x1", data)
    assert built.recipe.layout.names == ("Intercept", "x1")
    assert "response" in built.warnings[0]


def test_offsets_add_up_and_stay_out_of_the_response(design, data):
    built = design("y ~ x1 + offset(log(x2)) + offset(x3)", data)
    assert_allclose(built.offset, np.log(data.x2) + data.x3)
    assert_array_equal(built.outcome.y, data.y)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (
            "y ~ x1 + s(agee)",
            "named `agee`\n  y ~ x1 + s(agee)\n             ^^^^\ndid you mean `age`",
        ),
        ("y ~ . - sexx", "did you mean `sex`"),
        ("y ~ x1 | weights=w", "no column named `w`"),
        ("y ~ keep(x1:x6)", "no column named `x5`"),
        ("y ~ x4..x1", "x1..x4"),
        ('y ~ starts_with("agr")', "did you mean `age`"),
        ('y ~ starts_with("y")', "only columns that the response"),
        ('y ~ factor(sex, ref="mal")', "did you mean `male`"),
        ("y ~ 0", "no columns"),
        ("y ~ x1:offset(x2)", "offset"),
        ("y ~ s(age) + s(age, df=5)", "twice"),
        ("y ~ s(age, knots=c(100))", "not inside the range"),
        ("y ~ poly(age > 5, 2)", "needs 3 different values"),
        ("y ~ log(sex)", "row 1 holds `male`"),
    ],
)
def test_mistakes(refusal, data, formula, expected):
    assert expected in refusal(formula, data)


def test_awkward_names(design, data):
    table = data.iloc[:, :5].set_axis(["test data", "b-foo", "y", "1B", 25141], axis=1)
    for formula in ("y ~ .", "y ~ `test data` + `b-foo` + `1B` + `25141`"):
        built = design(formula, table)
        assert built.recipe.layout.names == ("Intercept", "test data", "b-foo", "1B", "25141")
        assert_array_equal(built.X[:, 1:], data[["x1", "x2", "x3", "x4"]])


def test_names_are_unique(names, data):
    table = data.rename(columns={"x1": "Intercept", "x2": "sex[male]"})
    expected = ["Intercept.1", "sex[male]", "sex[male].1"]
    assert names("y ~ Intercept + sex + `sex[male]`", table) == expected


def wide(n, p):
    values = np.random.default_rng(1).normal(size=(n, p + 1))
    return pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(1, p + 1))])


def test_five_thousand_written_terms(design):
    table = wide(10, 5000)
    order = list(table.columns[:0:-1])
    assert_array_equal(design("y ~ " + " + ".join(order), table, True).X[:, 1:], table[order])


@pytest.mark.parametrize(
    "terms", ["(x1..x400)^5", ".:.:.", " * ".join(f"x{j}" for j in range(1, 40))]
)
def test_runaway_expansion_is_refused(refusal, terms):
    assert "expands to more than" in refusal(f"y ~ {terms}", wide(5, 400), True)


def test_a_design_beyond_memory_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e9)
    rows = np.arange(40_000)
    assert "12.8 GB" in refusal("y ~ factor(id)", {"y": rows, "id": rows}, True)
    assert "memory" in refusal("y ~ .^2", wide(2000, 400), True)


@pytest.mark.parametrize(
    ("terms", "power"),
    [
        ("x1^2", "I(x1^2)"),
        ("global(x1 + x1**3)", "I(x1^3)"),
        ("x1 * x1", "I(x1^2)"),
        ("x1:x1", "I(x1^2)"),
        ("log(x1)^2", "I(log(x1)^2)"),
    ],
)
def test_a_variable_crossed_with_itself_warns(design, data, terms, power):
    built = design(f"y ~ {terms}", data)
    assert built.X.shape[1] == 2
    assert power in built.warnings[0]
    assert design(f"y ~ {power} + (x2 + x3)^2", data).warnings == ()


@pytest.mark.parametrize("name", ["rownames", "Unnamed: 0"])
def test_row_names_caught_by_the_dot_warn(design, data, name):
    data[name] = range(len(data))
    assert "row names" in design("y ~ .", data).warnings[0]
    assert design(f"y ~ . - `{name}`", data).warnings == ()
    assert design(f"y ~ `{name}`", data).warnings == ()
