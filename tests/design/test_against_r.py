import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsl.design import as_frame

R = json.loads((Path(__file__).parents[1] / "reference" / "model_matrices.json").read_text())


def as_r_writes(name):
    name = name.replace("Intercept", "(Intercept)").replace("[True]", "TRUE")
    return re.sub(r"[][]", "", name.replace("[False]", "FALSE").replace("=true", "=TRUE"))


@pytest.mark.parametrize("case", R["models"], ids=lambda case: case["formula"])
def test_model_matrix(design, case):
    built = design(case["formula"], R["train"])
    layout = built.recipe.layout
    assert [as_r_writes(name) for name in layout.names] == case["names"]
    assert list(layout.terms[layout.has_intercept :]) == case["terms"]
    assert built.X.flags.c_contiguous
    assert_allclose(built.X, case["X"], atol=1e-10)
    assert_allclose(built.recipe.rows(as_frame(R["fresh"])).X, case["new"], atol=1e-10)


@pytest.mark.parametrize("case", R["splines"], ids=lambda case: case["formula"])
def test_splines_are_centred_b_splines(design, case):
    built = design(case["formula"], R["train"])
    means = np.r_[0, np.mean(case["X"], axis=0)[1:]]
    assert_allclose(built.X, case["X"] - means, atol=1e-10)
    assert_allclose(built.recipe.rows(as_frame(R["fresh"])).X, case["new"] - means, atol=1e-10)
