"""`subset=` fits as if the other rows were not in the data, and `each()` names several models."""

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.design.outcomes import each_outcome


@pytest.mark.parametrize(
    ("subset", "query"),
    [
        ('z >= 0.7 & g != "c"', 'z >= 0.7 and g != "c"'),
        ('g == "a" | !(x1 < 0)', 'g == "a" or x1 >= 0'),
        ("x1 > 0 & log(x1) < 0.5", f"0 < x1 < {np.exp(0.5)}"),
        ("event", "event"),
        ("scale(z) < 1", "z < z.mean() + z.std()"),
    ],
)
def test_it_equals_the_fit_to_those_rows(mixed, subset, query, tmp_path):
    formula, rows = "y ~ s(z) + scale(x2) + g | tau=c(0.3, 0.6)", mixed.query(query)
    mixed.loc[~mixed.index.isin(rows.index), "x2"] = np.inf
    fit, alone = qdsl.fit(formula, mixed, subset=subset), qdsl.fit(formula, rows)
    fit.save(tmp_path / "m.qfit", include_data=True)
    for each in (fit, qdsl.load(tmp_path / "m.qfit")):
        assert each.model == qdsl.parse(fit.formula)
        pd.testing.assert_frame_equal(each.tidy(se="ker"), alone.tidy(se="ker"))
        pd.testing.assert_frame_equal(each.residuals(), alone.residuals())


@pytest.mark.filterwarnings("error")
def test_missing_values_can_be_asked_for(mixed):
    mixed.loc[:29, "z"], mixed.loc[20:49, "g"] = np.nan, None
    for subset, rows in [
        ("!is.na(z) & !is.na(g)", mixed[50:]),
        ("is.na(z) | z > 1", mixed[~(mixed.z <= 1)]),
    ]:
        fit = qdsl.fit("y ~ x1", mixed, subset=subset)
        assert fit.fitted().index.equals(rows.index) and fit.model == qdsl.parse(fit.formula)
    with pytest.raises(qdsl.QdslError, match="a condition of its own in `subset=`"):
        qdsl.parse("y ~ is.na(x1)")


def test_it_does_not_apply_at_prediction(mixed):
    fit = qdsl.fit("y ~ x1 | subset=z > 1", mixed)
    assert fit.predict(mixed[["x1"]]).notna().all(axis=None)


def test_a_missing_value_counts_only_where_it_leaves_the_answer_open(mixed):
    mixed.loc[:9, "z"] = np.nan
    n_open = (mixed.x1[:10] <= 0).sum()
    with pytest.warns(qdsl.QdslWarning, match=f"left out {n_open} rows in which `subset`"):
        fit = qdsl.fit("y ~ x1 | subset=(z > 1 | x1 > 0)", mixed)
    assert fit.n_obs == ((mixed.z > 1) | (mixed.x1 > 0)).sum()
    with pytest.raises(qdsl.QdslError, match="meets a missing value"):
        qdsl.fit("y ~ x1 | subset=z > 1, missing=error", mixed)


def test_a_level_that_the_data_lack_is_named(mixed):
    with pytest.warns(qdsl.QdslWarning, match="`g` has no level `A`"):
        qdsl.fit('y ~ x1 | subset=g != "A"', mixed)


@pytest.mark.parametrize(
    ("subset", "says"),
    [
        ("z > 9", "no row meets"),
        ('g == "A"', "no level `A`"),
        ("z", "is no condition"),
        ("zz > 1", "no column named `zz`"),
        ("true", "uses no column"),
        ([True, False], "given as text"),
    ],
)
def test_refused(mixed, subset, says):
    with pytest.raises(qdsl.QdslError, match=says):
        qdsl.fit("y ~ x1", mixed, subset=subset)


def test_rows_in_partitions(mixed):
    parts = pytest.importorskip("dask.dataframe").from_pandas(
        mixed.sort_values("g").reset_index(), 4
    )
    fits = [qdsl.fit('y ~ x1 | subset=g != "a" & z > 0.6, tau=0.31', d) for d in (parts, mixed)]
    assert fits[0].n_obs == fits[1].n_obs < len(mixed)
    pd.testing.assert_frame_equal(fits[0].coef(), fits[1].coef())


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("each(x2, x1) ~ z", {"x2": "x2 ~ z", "x1": "x1 ~ z"}),
        ("log(each(x1:x3 - x2)) ~ z", {"x1": "log(x1) ~ z", "x3": "log(x3) ~ z"}),
        ("each(x1..x2) ~ global(.)", {f"x{j}": f"x{j} ~ global(. - x1..x2)" for j in (1, 2)}),
        ('Surv(each(starts_with("ti")), event) ~ z', {"time": "Surv(time, event) ~ z"}),
    ],
)
def test_each_gives_a_model_for_each_outcome(mixed, formula, expected):
    model = qdsl.parse(formula)
    assert qdsl.parse(str(model)) == model
    assert each_outcome(model, mixed) == {k: qdsl.parse(text) for k, text in expected.items()}
    with pytest.raises(qdsl.QdslError, match="several models"):
        qdsl.fit(model, mixed)


@pytest.mark.parametrize("left", ["each()", "each(log(y))", "each(.)", "each(a) - each(b)"])
def test_each_takes_one_list_of_columns(left):
    with pytest.raises(qdsl.QdslError, match=r"`each\(\)`"):
        qdsl.parse(f"{left} ~ x")
