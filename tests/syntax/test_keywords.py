"""Options given as keywords mean what they mean in a formula."""

import numpy as np
import pandas as pd
import pytest

from qdsl.errors import QdslError
from qdsl.syntax import parse, with_options


@pytest.mark.parametrize(
    ("keywords", "written"),
    [
        ({"tau": 0.3, "penalty": None}, "tau=0.3"),
        ({"tau": np.array(0.3)}, "tau=0.3"),
        ({"tau": (0.7, 0.3)}, "tau=c(0.3, 0.7)"),
        ({"tau": np.array([0.3, 0.7])}, "tau=c(0.3, 0.7)"),
        ({"tau": pd.Series([0.3, 0.7])}, "tau=c(0.3, 0.7)"),
        ({"tau": "seq(0.3, 0.7, by=0.4)"}, "tau=c(0.3, 0.7)"),
        ({"tau": "[0.3,0.7]"}, "tau in [0.3, 0.7]"),
        ({"tau": "in [0.3,0.7]"}, "tau in [0.3, 0.7]"),
        ({"tau": {"from": 0.3, "to": 0.7}}, "tau in [0.3, 0.7]"),
        ({"tau": [{"from": 0.1, "to": 0.3}, "[0.7, 0.9]"]}, "tau in [0.1, 0.3] + [0.7, 0.9]"),
        ({"lambda_": np.float32(0.5)}, "lambda=0.5"),
        ({"lambda": "1e-3"}, "lambda=0.001"),
        ({"lambda": [1]}, "lambda=c(1)"),
        ({"penalty": "scad(a=3)", "tune": "cv(10)"}, "penalty=scad(a=3), tune=cv(10)"),
        ({"screen": "l0(5)", "grid": "exact"}, "screen=l0(5), grid=exact"),
        ({"weights": "case weight"}, "weights=`case weight`"),
        ({"refit": np.True_, "standardize": False}, "refit=true, standardize=false"),
        ({"seed": np.uint64(2**63 + 1)}, f"seed={2**63 + 1}"),
    ],
)
def test_same_as_in_a_formula(keywords, written):
    model = with_options(parse("y ~ x | solver=highs"), keywords)
    assert model == parse(f"y ~ x | solver=highs, {written}")


@pytest.mark.parametrize(
    ("keywords", "says"),
    [
        ({"grid": 0.1}, "both in the formula and as a keyword"),
        ({"lambda": 1, "lambda_": 2}, "given twice"),
        ({"lamda": 1}, "did you mean `lambda`"),
        ({"lambda": -1}, "0 or more"),
        ({"lambda": 10**400}, "finite"),
        ({"tau": float("nan")}, "finite"),
        ({"tau": 50}, "write 0.5"),
        ({"tau": True}, "must be a number"),
        ({"tau": []}, "at least one"),
        ({"tau": ""}, "empty"),
        ({"tau": [(0.1, 0.3)]}, "flat list"),
        ({"tau": range(10**30)}, "more than 10,000"),
        ({"tau": {"from": 0.1}}, "`from` and `to`"),
        ({"tau": [0.5, {"from": 0.1, "to": 0.2}]}, "cannot mix"),
        ({"tau": "[0.1, 0.9]"}, "more than 10,000 levels"),
        ({"penalty": "laso"}, "did you mean `lasso`"),
        ({"penalty": {"name": "lasso"}}, "as text"),
        ({"weights": np.ones(3)}, "name of a column"),
        ({"refit": 1}, "`true` or `false`"),
        ({"seed": 1.5}, "whole number"),
    ],
)
def test_refused(keywords, says):
    with pytest.raises(QdslError, match=says):
        with_options(parse("y ~ x | grid=1e-5"), keywords)
