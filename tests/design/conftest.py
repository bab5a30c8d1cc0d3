import numpy as np
import pandas as pd
import pytest

from qdsl.design import as_frame, build
from qdsl.errors import QdslError
from qdsl.syntax import parse


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(1, 9, 30) for name in ("x1", "x2", "y", "x3", "x4", "age")}
    return pd.DataFrame({**columns, "sex": ["male", "female", "male"] * 10})


@pytest.fixture
def design():
    def design(formula, table, penalised=False):
        return build(parse(formula), as_frame(table), penalised=penalised)

    return design


@pytest.fixture
def names(design):
    """The design's column names after the intercept."""
    return lambda *args, **kwargs: list(design(*args, **kwargs).recipe.layout.names[1:])


@pytest.fixture
def refusal(design):
    def refusal(*args, **kwargs):
        with pytest.raises(QdslError) as caught:
            design(*args, **kwargs)
        return str(caught.value)

    return refusal
