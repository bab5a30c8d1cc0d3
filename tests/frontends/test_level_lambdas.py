"""A fit's own `lambda_` can be handed back."""

import pickle

import numpy as np
import pandas as pd
import pytest

import qdsl

DATA = qdsl.datasets.zheng2018("I", n=121, p=25).data
PLAIN = "log(time) ~ local(x1:x8) | tau=c(0.3, 0.5, 0.7)"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (PLAIN, {"tune": "cv(folds=3)"}),
        (PLAIN + ", penalty=scad, tune=bic", {}),
        ("log(time) ~ global(x1:x8) | tau=c(0.3, 0.7)", {"tune": "cv(folds=3)"}),
        ("Surv(time, event) ~ local(x1:x8) | tau=c(0.3, 0.4), grid=0.1, start=0.1", {}),
    ],
)
def test_the_tuned_lambdas_give_the_same_fit(formula, options):
    tuned = qdsl.fit(formula, DATA, **options)
    again = qdsl.fit(formula, DATA, lambda_=tuned.lambda_)
    assert np.array_equal(again.lambda_, tuned.lambda_)
    written = qdsl.fit(again.formula, DATA)
    for coef in (tuned.coef(lambda_=tuned.lambda_), again.coef(), written.coef()):
        pd.testing.assert_frame_equal(coef, tuned.coef(), atol=1e-9)
    assert pickle.loads(pickle.dumps(again)).formula == again.formula
    assert "fixed value" in str(qdsl.explain(again.formula, DATA))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (PLAIN + ", lambda=by_tau(0.4, 0.1)", "not fitted"),
        (PLAIN + ", lambda=by_tau(c(0.3, 0.5), 0.1)", "a lambda for each"),
        ("time ~ global(x1:x8) | lambda=by_tau(0.5, 0.1)", "needs `local"),
    ],
)
def test_lambdas_that_do_not_match_the_levels_are_refused(formula, message):
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.fit(formula, DATA)


@pytest.mark.parametrize("value", [[0.1, 0.2], "large", pd.Series([0.1], [0.9])])
def test_coef_refuses_other_values(value):
    with pytest.raises(qdsl.QdslError, match="one number, or a Series"):
        qdsl.fit(PLAIN, DATA, lambda_=0.1).coef(lambda_=value)
