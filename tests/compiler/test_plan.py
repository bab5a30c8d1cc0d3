import numpy as np
import pytest

import qdsl
from qdsl.compiler.resolve import resolve


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("tau in [0.3, 0.7]", np.arange(30, 71) / 100),
        ("tau in [0.03, 0.07]", np.arange(6, 15) / 200),
        ("tau in [0.1, 0.35], grid=0.1", [0.1, 0.2, 0.3, 0.35]),
        ("tau in [0.1, 0.2] + [0.8, 0.9], grid=0.1", [0.1, 0.2, 0.8, 0.9]),
    ],
)
def test_grids_include_their_ends(options, expected):
    assert resolve(qdsl.parse(f"y ~ x | {options}")).levels.taus.tolist() == list(expected)


@pytest.mark.parametrize(
    ("rest", "first"),
    [
        ("x", 0.01),
        ("x | tau=0.004", 0.004),
        ("global(x)", 0.1),
        ("global(x) | tau=0.05", 0.05),
        ("global(x) | start=0.2", 0.2),
    ],
)
def test_where_a_censored_fit_begins(rest, first):
    levels = resolve(qdsl.parse(f"Surv(t, e) ~ {rest}")).levels
    assert levels.taus[0] == first
    assert levels.reported.sum() == 1


@pytest.mark.parametrize(
    ("n", "p", "formula", "phrases"),
    [
        (5000, 16, "y ~ .", ["5,000 rows, 17 columns", "tall strategy", "unpenalised fit"]),
        (50, 400, "y ~ global(.) + x1", ["399 columns: x2", "wide strategy", "gic(refit)"]),
        (50, 16, "y ~ . | tau=c(0.2, 0.8), penalty=supnorm", ["joint", "tied together", "bic"]),
        (50, 16, "y ~ . | penalty=l0", ["no duality gap", "ebic"]),
    ],
)
def test_explain_names_the_columns_stages_and_solver(n, p, formula, phrases):
    plan = qdsl.explain(formula, qdsl.datasets.zheng2015(n=n, p=p).data)
    assert [phrase for phrase in phrases if phrase not in plan] == []


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("y ~ x | penalty=lasso", "not fixed"),
        ("y ~ x | penalty=scad, lambda=0.1", "not convex"),
        ("Surv(t, e) ~ x", "sequence of programs"),
    ],
)
def test_to_cvxpy_takes_one_convex_program(formula, reason):
    with pytest.raises(qdsl.QdslError, match=reason):
        qdsl.to_cvxpy(formula, None)
