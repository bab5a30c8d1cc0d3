"""R's spellings in formulas, against R's model matrices."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.design import build
from qdsl.syntax import parse

R = json.loads((Path(__file__).parents[1] / "reference" / "r_functions.json").read_text())
TEXT = pd.DataFrame(R["data"]).assign(y=np.random.default_rng(0).standard_normal(24))
DATA = TEXT.astype({"o": pd.CategoricalDtype(["low", "mid", "high"], ordered=True)})
CASES = pytest.mark.parametrize("case", R["matrices"], ids=lambda case: case["terms"])


@CASES
def test_the_matrix_is_that_of_r(case):
    model = parse(f"y ~ {case['terms']}")
    design = build(model, DATA, penalised=False)
    np.testing.assert_allclose(np.asarray(design.X), case["values"], atol=1e-11)
    assert parse(str(model)) == model
    for ours, theirs in zip(design.recipe.layout.names, case["names"], strict=True):
        if level := re.fullmatch(r"(?:cut|factor)\(.*?\)\[(.*)\]", ours):
            assert theirs.endswith(")" + level[1])


@CASES
def test_single_new_rows_are_coded_as_in_the_fit(case, tmp_path):
    fit = qdsl.fit(f"y ~ {case['terms']}", DATA, tau=0.4)
    expected = np.array(case["values"]) @ fit.coef(0.4).to_numpy()
    fit.save(tmp_path / "m.qfit")
    for again in (qdsl.load(tmp_path / "m.qfit"), pickle.loads(pickle.dumps(fit))):
        for row in (2, 12, 23):  # as plain text, which has no order
            assert again.predict(TEXT.iloc[[row]]).iloc[0, 0] == pytest.approx(expected[row])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("cut(x, c(1, 5, 9))", r"(?s)no interval for the value in row 1, where `x` is 1.*lowest"),
        ('cut(x, 3, labels=c("a", "b"))', "must have 3 members"),
        ("cut(k, quantile(k, seq(0, 1, by=0.1)))", "has ties"),
        ("cut(x, c(1, 1))", "different numbers"),
        ("relevel(factor(k), 6)", 'a label goes in quotes: "6"'),
        ('relevel(g, "e")', "no level `e`"),
        ('factor(g, levels=c("a", "b"))', "no level for the value in row 3"),
        ("log(cut(x, 3))", "is a factor, not a number"),
        ("ifelse(z > -1, log(z), 0)", "not a finite number"),
        ("pmin(x)", "two or more"),
        ('I(g > "a")', "no order"),
        ('I(o > "top")', "no level `top`"),
        ("sin(`pi` * x)", "`pi` is the number"),
    ],
)
def test_mistakes_are_named(terms, message):
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.fit(f"y ~ {terms}", DATA)


@pytest.mark.parametrize(
    ("name", "offered"),
    [("lag", None), ("sign", None), ("logit", None), ("sqrtt", "sqrt"), ("Log", "log")],
)
def test_a_hint_offers_no_function_of_another_meaning(name, offered):
    with pytest.raises(qdsl.QdslError, match="unknown function") as caught:
        parse(f"y ~ {name}(x)")
    assert re.findall(r"did you mean `(\w+)`", caught.value.hint) == ([offered] if offered else [])
