import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from qdsl import QdslError, parse
from qdsl.design import build
from qdsl.design.transforms import BackTransform

DATA = pd.DataFrame({"y": [0.5, 1.5, 2.0, 7.0], "k": [1.0, 2.0, 5.0, 3.0], "e": 1})


def design(response):
    return build(parse(f"{response} ~ 1"), DATA, penalised=False)


@pytest.mark.parametrize(
    "response",
    [
        *("y", "log(y)", "log2(y)", "log10(y + 1/2)", "log1p(y)", "sqrt(y)", "exp(y)", "scale(y)"),
        *("I((y^0.3 - 1) / 0.3)", "I(2 * 3 * y - 4 + 1)", "I(1 / y)", "I(-1 / y)", "I(9 - y)"),
        *("I(2^y)", "I((y - 3)^3)", "I(-log(y))", "Surv(y / 365, e)", "Surv(log(y), e, log=false)"),
    ],
)
def test_the_response_comes_back(response):
    built = design(response)
    back, y = BackTransform.of(built.recipe), built.outcome.y
    assert_allclose(back(y), DATA.y)
    assert back.increasing == (y[1] > y[0])
    assert_allclose(back.derivative(y), (back(y + 1e-6) - back(y - 1e-6)) / 2e-6, rtol=1e-5)


def test_a_rate_is_its_own_response_and_a_root_stops_at_zero():
    built = design("log(y / k)")
    assert_allclose(BackTransform.of(built.recipe)(built.outcome.y), DATA.y / DATA.k)
    assert_allclose(BackTransform.of(design("sqrt(y)").recipe)(np.array([-2.0, 3.0])), [0, 9])


@pytest.mark.parametrize("response", ["abs(y)", "log(pmin(y, 3))", "I(y * y)", "I(0 * y)"])
def test_what_is_not_monotone_is_refused(response):
    with pytest.raises(QdslError, match="cannot be undone"):
        BackTransform.of(design(response).recipe)
