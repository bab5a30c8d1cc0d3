"""Arithmetic in options: its values, its printing, and `n` and `p` once there are data."""

import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdsl
from qdsl.ir.arithmetic import Arithmetic


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("tau=(1:9) / 10", "tau=seq(0.1, 0.9, by=0.1)"),
        ("tau=1:3 / 4", "tau=c(0.25, 0.5, 0.75)"),
        ("tau=0.1 * c(3, 7)", "tau=c(0.3, 0.7)"),
        ("tau=c(1/4, 1 - 0.05)", "tau=c(0.25, 0.95)"),
        ("tau in [1/4, 3/4], grid=1/20", "tau in [0.25, 0.75], grid=0.05"),
        ("lambda=10^(-1:-3)", "lambda=c(0.1, 0.01, 0.001)"),
        ("lambda=sqrt(4) / 2^2", "lambda=0.5"),
        ("lambda=c(2) / 4", "lambda=c(0.5)"),
        ("penalty=scad(a=2 + 1), seed=2^10", "penalty=scad(a=3), seed=1024"),
    ],
)
def test_constants_are_computed_at_once(written, plain):
    assert qdsl.parse(f"y ~ x | {written}") == qdsl.parse(f"y ~ x | {plain}")


def combined(inner):
    frames = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "{} / {}",
        "({})^2",
        "-{}",
        "({})",
        "abs({})",
        "2^({})",
    ]
    return st.builds(str.format, st.sampled_from(frames), inner, inner)


@settings(max_examples=200)
@given(st.recursive(st.sampled_from(["n", "p", "2", "0.5", "(1 - 4)"]), combined, max_leaves=5))
def test_sizes_print_parse_back_and_mean_what_they_do_in_python(text):
    try:
        expected = eval(text.replace("^", "**"), {"n": 7.0, "p": 3.0})
        model = qdsl.parse(f"y ~ x | lambda=abs({text})")
    except (ArithmeticError, qdsl.QdslError):
        return  # a division by zero, or too large
    value = model.options.lambda_
    assert qdsl.parse(str(model)) == model
    found = value.at({"n": 7, "p": 3}) if isinstance(value, Arithmetic) else value
    assert found == pytest.approx(abs(expected))


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ global(x1:x4 + g) + z | penalty=lasso, lambda={}",
        "y ~ global(x1:x4 + g) + z | penalty=lasso, lambda=c(0.5, 1, 2) * {}",
        "y ~ global(x1:x4 + g) + z | penalty=alasso(first={})",
        "y ~ global(x1:x4, lambda={}) + global(g) + z | penalty=lasso, lambda=0.02",
    ],
)
def test_n_is_the_rows_used_and_p_the_candidate_columns(mixed, formula):
    mixed.loc[:9, "z"] = None
    written = formula.format("sqrt(log(p)/n)/4") + ", subset=k > 0.7"
    value = math.sqrt(math.log(6) / (mixed.k[10:] > 0.7).sum()) / 4
    plain = qdsl.fit(formula.format(value), mixed, subset="k > 0.7")
    fit = qdsl.fit(written, mixed)
    assert "objective" in str(qdsl.explain(written, mixed))
    for each in (fit, pickle.loads(pickle.dumps(fit)), *qdsl.study(written, mixed).values()):
        assert each.model == qdsl.parse(written) and "log(p)" in each.formula
        assert each.lambda_ == pytest.approx(plain.lambda_)
        assert each.coef().to_numpy() == pytest.approx(plain.coef().to_numpy())


def test_in_a_script_a_variable_comes_first(mixed, tmp_path):
    mixed.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "a.R").write_text("""d <- read.csv("d.csv"); k <- 2
        a <- fit(y ~ x1 + x2, d, penalty = lasso, lambda = k * sqrt(log(p) / n))
        n <- 50
        b <- fit(y ~ x1 + x2 | penalty = lasso, lambda = sqrt(p / n), data = d)""")
    lambdas = [fit.lambda_ for fit in qdsl.run(tmp_path / "a.R").values()]
    assert lambdas == pytest.approx([2 * math.sqrt(math.log(2) / 121), 0.2])


@pytest.mark.parametrize(
    ("option", "says"),
    [
        ("tau=0.1:0.9", "whole number to another"),
        ("tau=(1:1e9) / 2e9", "more than 10,000"),
        ("tau=1 / n", "must be a number"),
        ("tau=1:3", "between 0 and 1"),
        ("lambda=1 / 0", "not a finite number"),
        ("lambda=9^9^9", "not a finite number"),
        ("lambda=sqrt(-1)", "not a finite number"),
        ("lambda=1 - 2", "0 or more"),
        ("lambda=1 / m", "`n` and `p`"),
        ("lambda=c(1, 2) * c(1, 2, 3)", "2 and 3 numbers"),
        ("lambda=log(p - 1)", "with n = 121 and p = 1"),
        ("lambda=p - n", "0 or more"),
        ("seed=1:2", "one number"),
    ],
)
def test_refused(mixed, option, says):
    with pytest.raises(qdsl.QdslError, match=says):
        qdsl.fit(f"y ~ x1 | penalty=lasso, {option}", mixed)
