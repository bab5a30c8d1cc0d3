"""What models with blocks, weights, groups and candidate curves select, and how they say so."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of its grid")

SETS = {"A": ["x1", "x2", "x4"], "B": ["x4", "x5"], "C": ["x6", "x7"]}


@pytest.mark.parametrize(
    "terms",
    [
        "global(x1:x3, penalty=alasso) + global(x4:x8 + g, penalty=lasso)",
        "global(x1:x3, penalty=alasso(gamma=2)) + global(x4:x8 + g, penalty=enet)",
        "global(group(x1:x2) + group(g) + x3, penalty=mcp) + global(x4:x8, penalty=ridge)",
    ],
)
def test_no_change_of_units_alters_a_mixed_model(mixed, terms):
    other = mixed.assign(y=1000 * mixed.y + 5, x1=mixed.x1 / 50, x5=300 * mixed.x5)
    one, two = (qdsl.fit(f"y ~ {terms} | tune=bic", data) for data in (mixed, other))
    assert one.selected == two.selected
    assert one.lambda_ == pytest.approx(two.lambda_, rel=1e-6)
    assert_allclose(1000 * one.predict(mixed) + 5, two.predict(other), atol=1.0)


@pytest.mark.parametrize(
    "choice", ["penalty=alasso", "penalty=scad", "penalty=l0", "select=forward"]
)
def test_a_grouped_factor_does_not_depend_on_its_reference(mixed, choice):
    renamed = mixed.assign(g=mixed.g.map({"a": "c", "b": "a", "c": "b"}))
    formula = f"y ~ global(group(g) + x1:x5) | {choice}"
    one, two = (qdsl.fit(formula, data) for data in (mixed, renamed))
    assert (one.coef().filter(like="g[", axis=0) != 0).all(axis=None)
    assert_allclose(one.predict(mixed), two.predict(renamed), atol=1e-3)


@pytest.mark.parametrize("choice", ["penalty=alasso", "penalty=l0", "select=forward"])
def test_a_set_enters_whole_and_the_results_name_it(mixed, choice):
    fit = qdsl.fit(f"y ~ global(by_set(x1:x8) + group(g)) | {choice}", mixed, sets=SETS)
    assert fit.selected == ["x1", "x2", "x4", "g"]
    assert "Selected 2 of 4 groups" in str(fit.summary())
    evidence = fit.evidence()
    assert set(evidence.index) == {"A", "B", "C", "g", "x3", "x8"}
    assert set(evidence.index[evidence.selected]) == {"A", "g"}


def test_stability_counts_sets(mixed):
    result = qdsl.stability("y ~ global(by_set(x1:x8)) + g", mixed, sets=SETS, splits=3)
    assert result.frequency["A"] == 1 and "4 of 5 candidates" in str(result)


def test_sets_come_from_a_gmt_file_or_a_table(mixed, tmp_path):
    formula = "y ~ global(by_set(x1:x8)) | penalty=lasso, lambda=0.05"
    expected = qdsl.fit(formula, mixed, sets=SETS).coef()
    text = (
        "A\thttp://a.example\tx1\tx2\tTP53\tx4\t\r\nB\t\tx4,1.0\tx5,1.0\r\nC\tna\tx6\tx7\tMYC\r\n"
    )
    (gmt := tmp_path / "sets.gmt.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.warns(qdsl.QdslWarning, match="lack 2 of the sets' 8 members") as caught:
        fit = qdsl.fit(formula, mixed, sets=gmt)
    assert len(caught) == 1
    gmt.unlink()  # the fit holds what it read
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(mixed), fit.predict(mixed))
    assert_allclose(fit.coef(), expected)
    pairs = pd.DataFrame([(x, name) for name in SETS for x in SETS[name]], columns=["gene", "set"])
    pairs.to_csv(tmp_path / "sets.csv", index=False)
    for sets in (pairs, tmp_path / "sets.csv"):
        assert_allclose(qdsl.fit(formula, mixed, sets=sets).coef(), expected)
    assert list(qdsl.fit('y ~ in_set("C")', mixed, sets=SETS).coef().index[1:]) == SETS["C"]


@pytest.mark.parametrize(
    "text",
    ["gene,weight\nx1,9\nx5,0\n", '"","x"\n"x1",9\n"x5",0\n', "weight\tgene\n9\tx1\n0\tx5\n"],
)
def test_weights_come_from_a_file_or_a_series(mixed, tmp_path, text):
    (tmp_path / "weights.csv").write_text(text)
    formula = "y ~ global(x1:x8) | penalty=lasso, lambda=0.1"
    for weights in (tmp_path / "weights.csv", pd.Series({"x1": 9, "x5": 0})):
        coef = qdsl.fit(formula, mixed, penalty_weights=weights).coef(0.5)
        assert coef["x1"] == 0 != coef["x5"]


def test_strong_evidence_does_not_overrule_a_heavy_weight(mixed):
    assert qdsl.fit("y ~ g + global(x1:x8) | penalty_weights=c(x1=1e6)", mixed).selected == ["x2"]


def test_the_best_multiplier_wins(mixed):
    formula = "y ~ global(x1:x2) + global(x4:x8, multiplier={}) | penalty=lasso, tune=aic"
    alone = {m: qdsl.fit(formula.format(m), mixed).path.criterion.min() for m in (0.2, 1, 5)}
    path = qdsl.fit(formula.format("c(0.2, 1, 5)"), mixed).path
    assert path.criterion.min() == pytest.approx(min(alone.values()))
    assert set(path.multiplier_2) == {min(alone, key=alone.get)}


@pytest.mark.parametrize("penalty", ["alasso", "scad"])
def test_a_candidate_curve_ends_absent_linear_or_curved(penalty):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(-1, 1, (200, 3)), columns=["a", "b", "c"])
    data["y"] = 2 * data.b + 3 * data.c**2 + 0.5 * random.normal(size=200)
    fit = qdsl.fit(f"y ~ global(s(a..c)) | penalty={penalty}", data)
    rows = [line.split() for line in str(fit.summary()).splitlines() if line.startswith("  s(")]
    forms = {row[0]: row[-1] for row in rows if row[-1].isalpha()}
    assert forms == {"s(a)": "absent", "s(b)": "linear", "s(c)": "curved"}
    line = fit.predict(pd.DataFrame({"a": [0.5, -0.5, 0], "b": [-0.5, 0, 0.5], "c": 0.0}))
    assert np.diff(line[0.5], 2) == pytest.approx(0, abs=1e-9)


def test_the_rounds_of_a_censored_grouped_scad_end(mixed):
    formula = "Surv(time, event) ~ global(by_set(x1:x8) + group(g)) | tau in [0.2, 0.6], grid=0.1"
    path = qdsl.fit(formula, mixed, sets=SETS, penalty="scad", lambda_=[0.04, 0.02, 0.01]).path
    assert path.converged.all()
    assert path.iterations.max() < 30


def test_explain_states_the_sum(mixed):
    formula = "y ~ global(by_set(x1:x5), penalty=scad) + global(x6:x8, penalty=ridge, lambda=2)"
    text = " ".join(str(qdsl.explain(formula, mixed, sets=SETS)).split())
    assert "sum_j p_lambda_1(|b_j|) + lambda_2 / 2 * sum_j b_j^2 / s" in text
    assert "ridge on x6, x7, x8; lambda_2 = 2" in text
    assert "sqrt(size) * ||b_g||" in text


def test_columns_may_be_named_like_the_new_words(mixed):
    data = mixed.rename(columns={"x1": "group", "x2": "n", "x4": "p"})
    fit = qdsl.fit("y ~ global(group + n + p + group(g)) | lambda=sqrt(log(p) / n) / 9", data)
    assert fit.lambda_ == pytest.approx(np.sqrt(np.log(5) / len(data)) / 9)
    assert fit.selected[:2] == ["group", "n"]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("global(x1) + local(x2)", "cannot mix"),
        ("global(x1:x3, penalty=scad) + global(x3:x4)", "two blocks"),
        ("global(x1, multiplier=-1) + global(x2)", "greater than 0"),
        ("global(x1, penalty=fused) + global(x2) | tau=c(0.3, 0.6)", "beside another penalty"),
        ("global(by_set(x1:x3))", "needs the option `sets`"),
        ('global(by_set(x1:x3)) | sets=list(A=c("TP53"))', "no member of the sets"),
        ("global(x1:x3) | penalty_weights=c(TP53=2)", "names no candidate"),
        ("global(x1:x3) | penalty_weights=c(x1=-2)", "0 or more"),
        ("group(g) + global(x1:x3)", "stands outside"),
    ],
)
def test_what_cannot_be_meant_is_refused(mixed, model, words):
    with pytest.raises(qdsl.QdslError, match=words):
        qdsl.fit(f"y ~ {model}", mixed)
