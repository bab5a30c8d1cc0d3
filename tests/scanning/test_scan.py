import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import qdsl
from qdsl.features import joined
from qdsl.scanning import running
from tests.real_data import r_data

LEVELS = "tau in [0.1, 0.9], grid=0.1"


@pytest.fixture(scope="module")
def data():
    """g1 shifts y by 0.5, g2 by -4, and g3 changes its spread."""
    random, n = np.random.default_rng(8), 900
    table = pd.DataFrame(random.binomial(2, 0.3, (n, 40)).astype(float)).add_prefix("g")
    table["age"], table["w"] = random.uniform(0.2, 2, (2, n))
    table["site"], table["other"] = random.choice(list("abc"), n), random.normal(size=n)
    noise = random.standard_t(4, n) * 0.3
    table["y"] = 0.5 * table.g1 + np.sin(3 * table.age) + noise * np.exp(0.7 * table.g3)
    table["z"] = -4 * table.g2 + random.normal(size=n)
    limit = random.normal(1, 1, n)
    return table.assign(time=np.exp(np.minimum(table.y, limit)), event=table.y <= limit)


def scanned(formula, data, **options):
    return qdsl.scan(formula, data, **options).table.set_index("term")


@pytest.mark.parametrize(
    "formula",
    [
        f"y ~ global(g0:g39) + s(age) | {LEVELS}",
        "y ~ global(g0:g39) + age | tau=0.8, weights=w",
        f"y ~ global(g0:g39 + site + s(other) + g4:age) + age | {LEVELS}, cluster=w",
        "Surv(time, event) ~ global(g0:g39) + s(age, df=auto) | tau in [0.1, 0.5]",
    ],
)
def test_p_values_are_those_of_a_selection_that_keeps_nothing(formula, data):
    found = scanned(formula, data)
    ours, parts = found.p_value, found[["p_shift", "p_tilt"]]
    theirs = qdsl.fit(formula, data, select="forward(alpha=1e-300)").evidence().p_value[ours.index]
    # Here a cheaper tail stands in for the saddlepoint.
    quick = ((parts > 4e-4) & (parts < 0.1)).any(axis=1) & (ours > 4e-4)
    assert ours[~quick].to_numpy() == pytest.approx(theirs[~quick].to_numpy(), rel=1e-6)
    assert ours[quick].to_numpy() == pytest.approx(theirs[quick].to_numpy(), rel=0.25)


def test_at_the_median_it_is_the_sign_test_of_two_groups():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.arange(2001) % 2, "y": random.normal(size=2001)})
    expected = stats.median_test(*(y for _, y in table.groupby("x").y), correction=False).pvalue
    assert scanned("y ~ global(x)", table).p_value["x"] == pytest.approx(expected, abs=0.02)


def test_estimates_and_patterns_tell_how_terms_act(data):
    found = scanned(f"y ~ global(g0:g39) + s(age) | {LEVELS}", data)
    assert set(found.index[found.p_adjusted < 0.05]) == {"g1", "g3"}
    assert (found.pattern["g1"], found.pattern["g3"]) == ("shift", "tilt")
    assert found.estimate["g1"] == pytest.approx(0.5, abs=0.07)
    assert scanned("z ~ global(g2) | tau=0.3", data).estimate["g2"] == pytest.approx(-4, abs=0.2)
    one_step = scanned(f"other ~ global(g0:g39) | {LEVELS}", data).estimate
    slopes = [np.polyfit(data[name], data.other, 1)[0] for name in one_step.index]
    assert np.polyfit(slopes, one_step, 1)[0] == pytest.approx(1, abs=0.15)


def test_censored_estimates_are_on_the_scale_of_the_coefficients(data):
    right = scanned("Surv(time, event) ~ global(g1) + s(age) | tau in [0.1, 0.6]", data)
    assert right.estimate["g1"] == pytest.approx(0.5, abs=0.1)
    floored = data.assign(y=data.y.clip(lower=0), seen=data.y > 0)
    left = 'Surv(y, seen, log=false, type="left") ~ global(g1) + s(age) | tau in [0.4, 0.9]'
    assert scanned(left, floored).estimate["g1"] == pytest.approx(0.5, abs=0.1)


def test_a_missing_value_costs_only_its_own_term_and_outcome(data):
    holes = data.assign(g1=data.g1.mask(data.index < 30), z=data.z.mask(data.index >= 800))
    holes["site"] = holes.site.mask(data.index < 7)
    with pytest.warns(qdsl.QdslWarning, match="`z`: dropped 100 of 900 rows"):
        table = qdsl.scan(f"each(y + z) ~ global(g0:g3 + site) | {LEVELS}", holes).table
    counts = table.set_index(["outcome", "term"]).n_obs
    assert [counts["y", "g0"], counts["y", "g1"], counts["y", "site"]] == [900, 870, 893]
    assert [counts["z", "g0"], counts["z", "g1"]] == [800, 770]
    filled = holes.fillna({"g1": holes.g1.mean()})
    alone = scanned(f"y ~ global(g0:g3) | {LEVELS}", filled)
    own = table[table.outcome == "y"].set_index("term").loc[alone.index]
    assert_frame_equal(own[["estimate", "p_value"]], alone[["estimate", "p_value"]])
    assert table.p_adjusted.min() == pytest.approx(10 * table.p_value.min())
    with pytest.raises(qdsl.QdslError, match="`g1` has missing values"):
        qdsl.scan("y ~ global(g0:g3) | missing=error", holes)


def test_a_term_that_cannot_be_tested_has_no_p_value(data):
    odd = data.assign(g0=0.1, g4=np.nan, g5=3 * data.age + 1, g6=np.where(data.g6, 0.1, np.nan))
    with pytest.warns(qdsl.QdslWarning, match="4 of 8 tests have no p-value"):
        found = scanned(f"y ~ global(g0:g7) + age | {LEVELS}", odd)
    assert set(found.index[found.p_value.isna() & found.estimate.isna()]) == {
        "g0",
        "g4",
        "g5",
        "g6",
    }
    with pytest.raises(qdsl.QdslError, match="`g2` has an infinite value"):
        qdsl.scan("y ~ global(g0:g3)", data.assign(g2=data.g2.replace(2, -np.inf)))


def test_blocks_threads_units_and_precision_change_nothing(data, monkeypatch):
    formula = f"y ~ global(g0:g39) + age | {LEVELS}"
    expected = scanned(formula, data, n_jobs=1)
    monkeypatch.setattr(joined, "BLOCK_ENTRIES", 7 * len(data))
    assert_frame_equal(scanned(formula, data, n_jobs=2), expected, rtol=1e-9)
    monkeypatch.setattr(running, "_SINGLE_PRECISION_FROM", 0)
    moved = data.assign(g5=1e9 + data.g5, g6=1e-12 * data.g6, g7=1e15 * data.g7)
    found = scanned(formula, moved)
    found.loc[["g6", "g7"], "estimate"] *= [1e-12, 1e15]
    assert_frame_equal(found, expected, rtol=1e-3)


def test_rows_can_be_chosen_by_a_subset_or_by_weights_of_zero(data):
    formula, chosen = f"y ~ global(g0:g5) + age | {LEVELS}", data.site != "a"
    expected = scanned(formula, data[chosen])
    assert_frame_equal(scanned(formula, data, subset='site != "a"'), expected)
    assert_frame_equal(scanned(formula, data.assign(w=1 * chosen), weights="w"), expected)


def test_rare_alleles_keep_their_size_under_censoring():
    random, n = np.random.default_rng(5), 400
    y, limit = random.standard_t(3, n), random.normal(-0.8, 1, n)
    table = pd.DataFrame({"time": np.exp(np.minimum(y, limit)), "event": y <= limit})
    data = qdsl.join(table, random.binomial(2, 0.02, (n, 20_000)))
    p = qdsl.scan("Surv(time, event) ~ global(features()) | tau in [0.1, 0.3]", data).table.p_value
    assert (p < 0.05).mean() < 0.056
    assert (p < 1e-3).mean() < 1.7e-3


def test_real_risk_factors_of_lung_cancer_stand_out():
    formula = "Surv(time, status) ~ global(age..wt.loss) | tau in [0.1, 0.7]"
    found = qdsl.scan(formula, r_data("survival", "cancer"))
    table = found.table.set_index("term")
    assert table.estimate["sex"] > 0 > table.estimate["ph.ecog"]
    assert table.p_adjusted[["sex", "ph.ecog"]].max() < 0.05 < table.p_value["wt.loss"]
    assert table.n_obs["meal.cal"] == 181
    assert "ph.ecog" in repr(found)
    points = found.plot().axes[0].collections[-1].get_offsets()
    assert points[:, 1].tolist() == pytest.approx(-np.log10(table.p_value))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ g1", "the formula has none"),
        ("y ~ global(g1) + g1", "no term is left"),
        ("y ~ global(g1) | penalty=lasso", "`penalty` has no effect on a scan"),
        ("y ~ global(g1) + const(age)", "has no effect on a scan"),
    ],
)
def test_what_would_be_ignored_is_refused(formula, words, data):
    with pytest.raises(qdsl.QdslError, match=words):
        qdsl.scan(formula, data)
