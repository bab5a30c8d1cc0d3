import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl

R = json.loads((Path(__file__).parents[1] / "reference" / "basis_splines.json").read_text())
TRAIN, FRESH = pd.DataFrame(R["train"]), pd.DataFrame(R["fresh"])


@pytest.mark.parametrize("case", R["cases"], ids=lambda case: case["formula"])
def test_columns_coefficients_and_predictions_are_rs(case):
    fit = pickle.loads(pickle.dumps(qdsl.fit(case["formula"], TRAIN, tau=0.37)))
    recipe = fit._record.recipe
    assert_allclose(recipe.rows(TRAIN).X[:6], case["X"], atol=1e-10)
    assert_allclose(recipe.rows(FRESH).X, case["new"], rtol=1e-9, atol=1e-10)
    assert_allclose(fit.coef(0.37), case["coef"], atol=1e-7)
    assert_allclose(fit.predict(FRESH)[0.37], np.dot(case["new"], case["coef"]), rtol=1e-6)
    assert qdsl.parse(fit.formula) == fit._record.model


def test_columns_are_named_after_the_call():
    names = qdsl.fit("y ~ ns(x, 2)", TRAIN).coef().index
    assert list(names) == ["Intercept", "ns(x, df = 2)[1]", "ns(x, df = 2)[2]"]
    assert qdsl.parse("y ~ splines::ns(x, 2)") == qdsl.parse("y ~ ns(x, 2)")


@pytest.mark.parametrize(
    ("term", "says"),
    [
        ("bs(x, df=2)", "needs `df` of 3"),
        ("ns(x, degree=2)", "no argument `degree`"),
        ("ns(x, df=5, knots=c(1, 2))", "give 3"),
        ("bs(x, knots=50)", "not inside the range"),
        ("ns(I(x * (x > 3)), df=3)", "too many rows have that value"),
        ("ns(x, Boundary.knots=1)", "two numbers"),
        ("ns(x, df=3, Boundary.knots=c(50, 60))", "no value of `x`"),
        ("ns(x, knots=quantile(y, 0.5))", "own input"),
        ("bs(I(0 * x))", "no curve to fit"),
    ],
)
def test_refusals(term, says):
    with pytest.raises(qdsl.QdslError, match=says):
        qdsl.fit(f"y ~ {term}", TRAIN)
