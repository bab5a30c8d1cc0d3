"""Copies, ids and constants among the candidates, and the promises that a summary makes."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import qdsl

pytestmark = pytest.mark.filterwarnings("error::qdsl.QdslWarning")

SEARCH = "y ~ global(.) | tau=c(0.3, 0.6), select=forward"


def genotypes():
    random = np.random.default_rng(0)
    X = random.binomial(2, 0.3, (300, 12))
    X[:, 7], X[:, 9], X[:, 11] = X[:, 3], 2 - X[:, 3], X[:, 3]
    X[:4, 11] = (X[:4, 3] + 1) % 3
    return pd.DataFrame(X).add_prefix("rs").assign(y=X[:, 3] + random.normal(size=300))


def test_copies_of_a_selected_term_are_named_and_have_no_p_value(tmp_path):
    fit = qdsl.fit(SEARCH, genotypes().drop(columns="rs11"))
    fit.save(tmp_path / "fit.qfit")
    (chosen,) = fit.selected
    first, second = sorted({"rs3", "rs7", "rs9"} - {chosen})
    for each in (fit, qdsl.load(tmp_path / "fit.qfit")):
        table = each.evidence()
        assert list(table.index[:3]) == [chosen, first, second]
        assert list(table.alike[:4]) == [f"{first}, {second}", chosen, chosen, ""]
        assert list(table.p_value.isna()[:4]) == [False, True, True, False]
        assert f"`{chosen}` is identical to `{first}`, `{second}`" in each.summary(se=False)


def test_stability_names_near_copies_with_their_correlation():
    data = genotypes().drop(columns=["rs7", "rs9"])
    (note,) = qdsl.stability(SEARCH, data, splits=4).notes
    assert {"rs3", "rs11"} == set(re.findall(r"rs\d+", note))
    shown = float(re.search(r"at least ([\d.]+)", note)[1])
    assert shown == pytest.approx(data.rs3.corr(data.rs11), abs=1e-3)


def test_factors_are_alike_whatever_their_labels():
    data = genotypes()[["rs0", "rs3", "rs9", "y"]].astype({"rs0": str, "rs3": str, "rs9": str})
    data[["rs0", "rs3", "rs9"]] = "g" + data[["rs0", "rs3", "rs9"]]
    assert qdsl.fit(SEARCH, data).evidence().alike.to_dict() == {
        "rs3": "rs9",
        "rs9": "rs3",
        "rs0": "",
    }


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("row", np.arange(1, 301)),
        ("study no", 1000 + np.random.default_rng(0).permutation(900)[:300]),
        ("patient_id", np.arange(300) // 3 * 977),
    ],
)
def test_an_id_among_the_candidates_is_named_with_a_hint_that_works(name, values):
    data = genotypes().assign(**{name: values})
    with pytest.warns(qdsl.QdslWarning, match=f"`{name}` looks like a row number") as caught:
        qdsl.fit(SEARCH, data)
    removal = re.search(r"write (.*) after", str(caught[0].message))[1]
    assert name not in qdsl.fit(SEARCH.replace("(.)", f"(. {removal})"), data).evidence().index


def test_counts_and_amounts_are_not_taken_for_ids():
    random = np.random.default_rng(0)
    data = genotypes().assign(
        age=random.integers(20, 90, 300), income=random.integers(0, 10**7, 300), lipid=range(300)
    )
    data["lipid"] //= 2
    assert {"age", "income", "lipid"} <= set(qdsl.fit(SEARCH, data).evidence().index)


@pytest.mark.parametrize("options", ["select=forward", "penalty=ridge, lambda=0.05"])
def test_a_column_of_ones_among_the_candidates_is_named_with_a_hint_that_works(options):
    data = genotypes().iloc[:, [0, 3, 12]].assign(one=1.0, y=lambda rows: rows.y + 120)
    with pytest.warns(qdsl.QdslWarning, match=r"`one` stands in for the intercept.*keep\(one\)"):
        qdsl.fit(f"y ~ 0 + . | {options}", data)
    fit = qdsl.fit(f"y ~ 0 + . + keep(one) | {options}", data)
    assert fit.coef(0.5)["one"] == pytest.approx(120, abs=0.5)


def shares():
    random = np.random.default_rng(0)
    parts = random.dirichlet(np.ones(20), 200).astype("float32")
    data = pd.DataFrame(parts).add_prefix("part").assign(total=parts.sum(axis=1))
    return data.assign(x=random.normal(size=200), y=random.normal(size=200))


@pytest.mark.parametrize("through_text", [False, True])
def test_rounding_in_single_precision_is_no_variation(through_text, tmp_path):
    data = shares()
    assert data.total.nunique() > 1
    if through_text:
        shares().to_csv(tmp_path / "shares.csv", index=False)
        data = tmp_path / "shares.csv"
    with pytest.warns(qdsl.QdslWarning, match="constant column: `total`"):
        qdsl.fit("y ~ x + total", data)
    with pytest.warns(qdsl.QdslWarning, match="earlier columns determine.*`part19`"):
        qdsl.fit('y ~ starts_with("part")', data)


def test_small_steps_of_a_large_number_are_variation():
    data = shares().assign(code=10**7 + np.arange(200) % 3, reading=1e6 + np.arange(200) % 2 / 2)
    assert len(qdsl.fit("y ~ code + reading", data).coef()) == 3


@pytest.mark.parametrize("screen", [None, "marginal(2)"])
def test_the_summary_promises_only_what_the_lenient_search_finds(screen):
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.normal(size=(200, 12))).add_prefix("x")
    data["y"] = 0.27 * data.iloc[:, :6].sum(axis=1) + random.normal(size=200)
    formula = "y ~ global(.) | tau=c(0.3, 0.5, 0.7)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = qdsl.fit(formula, data, screen=screen, lambda_=10)
    promised = re.findall(
        r"x\d+", re.search(r"would also find (.*)", str(fit.summary(se=False)))[1]
    )
    found = qdsl.fit(formula, data, screen=screen, select="forward(fdr=0.1)").selected
    assert promised and set(promised) <= set(found)
