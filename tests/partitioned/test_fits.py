"""A fit in partitions is the fit in memory."""

import pickle
import re
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qdsl
from qdsl.partitioned import fitting, pilot
from qdsl.partitioned.fitting import Log

LEVELS = " | tau=c(0.1, 0.5, 0.75)"


def cut(data, ends):
    pieces = [data.iloc[a:b] for a, b in zip([0, *ends], [*ends, len(data)], strict=True)]
    return dd.from_delayed([dask.delayed(piece) for piece in pieces], meta=data.iloc[:0])


def with_warnings(call):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        return call(), sorted(str(each.message) for each in given)


def assert_same_fit(formula, data, lazy=None, se="nid"):
    lazy = cut(data, [3000, 9000, 15_000]) if lazy is None else lazy
    whole, expected = with_warnings(lambda: qdsl.fit(formula, data))
    parts, given = with_warnings(lambda: qdsl.fit(formula, lazy, n_jobs=1))
    expected = [each.partition("; `missing=impute`")[0] for each in expected]  # in memory alone
    assert (parts.n_obs, given) == (whole.n_obs, expected) and parts.gap < 1e-9
    assert parts.score(data) == pytest.approx(whole.score(data), rel=1e-11)
    tables = [with_warnings(lambda fit=fit: fit.tidy(se)) for fit in (parts, whole)]
    assert_frame_equal(tables[0][0], tables[1][0], rtol=1e-6, atol=1e-9)
    assert tables[0][1] == [each for each in tables[1][1] if "too tied" not in each]
    return parts


def costs(fit):
    """The passes, the sampled rows and the near ones."""
    note = re.search(r"(\d+) passes, and held (\S+) sampled rows and (\S+)", fit._record.notes[-1])
    return [int(number.replace(",", "")) for number in note.groups()]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ . - w" + LEVELS,
        "y ~ a * g + log(age) + offset(b) + I(c > 2.5)" + LEVELS + ", weights=w",
        "y ~ s(age, df=6) + scale(a) + poly(b, 3) + s(c, knots=c(-1, 1))" + LEVELS,
        "y ~ ns(age, df=4) + s(a, by=g) + cut(b, 3) | tau=0.3",
        "y ~ 0 + a + b" + LEVELS,
        "y ~ 0 + g + a | tau=c(0.001, 0.98)",
        "y ~ 1" + LEVELS,
        "I(y + 1e6) ~ I(age + 1e7) + a + I(2 * a) + I(0 * b) | tau=0.5",
    ],
)
def test_every_kind_of_term(rows, formula):
    assert_same_fit(formula, rows)


@pytest.mark.parametrize("se", ["ker", "iid"])
def test_the_other_sandwiches(rows, se):
    assert_same_fit("y ~ a + b + g" + LEVELS + ", weights=w", rows, se=se)


@pytest.mark.parametrize("order", ["y", "g"])
@pytest.mark.parametrize("ends", [[], [0, 0, 1, 7, 19_000, 20_011], list(range(800, 20_000, 800))])
def test_however_the_rows_are_sorted_and_cut(rows, order, ends):
    data = rows.sort_values(order)
    passes, sampled, near = costs(assert_same_fit("y ~ a + g | tau=0.3", data, cut(data, ends)))
    assert passes <= 4 and sampled + near < 0.75 * len(rows)


def test_rare_levels_cells_and_columns_that_the_sample_lacks(rows):
    data = rows.assign(code=1, spike=0.0, h=np.where(rows["c"] > 0, "u", "v"))
    data.loc[[4000], "g"], data.loc[16_000:16_006, "g"] = "lone", "few"
    data.loc[10:12, "code"], data.loc[[50, 9500], "spike"] = 7, [1.0, 3.0]
    fit = assert_same_fit("y ~ a + g * h + factor(code) + spike | tau=c(0.3, 0.5)", data)
    assert {"g[lone]", "factor(code)[7]", "spike"} <= set(fit.coef().index)


@pytest.mark.parametrize(
    "formula",
    ["score ~ g", "score ~ g + c", "claims ~ a + c + g", "I(0 * y) ~ a", "score ~ factor(score)"],
)
def test_heavy_ties(rows, formula):
    data = rows.assign(score=(rows["y"] / 2).round(), claims=(rows["y"] - 6).clip(lower=0))
    passes, _, near = costs(assert_same_fit(formula + " | tau=c(0.25, 0.5)", data))
    assert passes <= 5
    assert near < (200 if formula == "score ~ g" else 1.2 * len(rows))


def test_tied_optima_are_settled_as_in_memory(rows):
    data = rows.iloc[:20_000].assign(pair=np.arange(20_000) % 4)
    assert not assert_same_fit("y ~ factor(pair)", data)._record.unique.any()


def test_missing_rows(rows):
    data = rows.copy()
    data.loc[:3500, "a"], data.loc[::7, "g"] = np.nan, None
    assert_same_fit("y ~ a + g + s(age, df=4)", data)
    with pytest.raises(qdsl.QdslError, match="partition 1: `a` is missing in row 1"):
        qdsl.fit("y ~ a | missing=error", cut(data.iloc[::-1], [len(data) - 3501]))


def test_bands_that_are_too_narrow_are_mended_or_widened(rows, monkeypatch):
    band, steps = pilot.Pilot.band, {}
    monkeypatch.setattr(pilot.Pilot, "misses", lambda *_: False)
    for share in (0.1, 0.2, 0.3):
        monkeypatch.setattr(pilot.Pilot, "band", lambda *a, s=share: band(*a[:3], s * a[3]))
        monkeypatch.setattr(fitting, "Log", lambda s=share: Log(steps.setdefault(s, [])))
        assert_same_fit("y ~ a + b + g" + LEVELS, rows)
    assert any(passes.count("near rows") > 1 for passes in steps.values()), steps
    assert any(passes[-2:] == ["check", "check"] for passes in steps.values()), steps


def test_a_few_huge_weights(rows):
    assert_same_fit("y ~ a + b | weights=w", rows.assign(w=np.where(rows.index % 5000, 1, 1e4)))


def test_very_uneven_weights_bring_the_same_warning(rows):
    assert_same_fit("y ~ a + b | weights=w", rows.assign(w=np.where(rows.index % 50, 1, 1e3)))


@pytest.mark.parametrize("n", [3, 40, 900])
def test_few_rows(rows, n):
    data = rows.iloc[:n]
    whole, parts = (qdsl.fit("y ~ a + b", each) for each in (data, cut(data, [1, 2])))
    assert_frame_equal(parts.coef(), whole.coef())


def test_categories_that_differ_by_partition_stay_a_factor(rows):
    data = rows.assign(k=np.arange(len(rows)) // 8000)
    lazy = cut(data, [8000, 16_000]).astype({"k": "category"})
    assert_same_fit("y ~ k", data.astype({"k": "category"}), lazy)


def test_scores_predictions_and_saving(rows, tmp_path):
    data, formula = rows.copy(), "y ~ a + g" + LEVELS + ", weights=w"
    data.loc[5, "a"] = np.nan
    lazy = dd.from_pandas(data, npartitions=3)
    with pytest.warns(qdsl.QdslWarning, match="dropped 1 of"):
        fit, whole = qdsl.fit(formula, lazy), qdsl.fit(formula, data)
    predicted = fit.predict(lazy, tau=[0.1, 0.5], rearrange=True)
    assert isinstance(predicted, dd.DataFrame) and predicted.divisions == lazy.divisions
    assert_frame_equal(predicted.compute(), whole.predict(data, [0.1, 0.5], True))
    assert fit.score(lazy) == pytest.approx(whole.score(data), rel=1e-12)
    assert "Standard errors: nid" in fit.summary() and "3 partitions" in fit.summary()
    fit.save(tmp_path / "m.qfit")
    for loaded in (qdsl.load(tmp_path / "m.qfit"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(loaded.vcov(), whole.vcov(), rtol=1e-6, atol=1e-12)
        with pytest.raises(qdsl.QdslError, match="use `nid`"):
            loaded.tidy("ker")
    for refused in (lambda: fit.tidy("boot"), fit.residuals, lambda: fit.simulate(lazy)):
        with pytest.raises(qdsl.QdslError, match="partitions"):
            refused()


def test_what_follows_a_fit_equals_that_in_memory(rows):
    formula = "y ~ a * g + age" + LEVELS
    fit, whole = qdsl.fit(formula, dd.from_pandas(rows, npartitions=3)), qdsl.fit(formula, rows)
    for ask in (
        lambda m, **se: [m.test("g", **se).statistic, m.test_constant(**se).p_value],
        lambda m, **se: m.predictions(rows[:3], 0.5, **se).iloc[:, 2:],
        lambda m, **se: m.effects("a", data=rows, **se).iloc[:, 2:],
    ):
        assert_allclose(ask(fit), ask(whole, se="nid"), rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(age, w) ~ a",
        "y ~ global(a + b)",
        "y ~ a | select=forward",
        "y ~ a | tau in [0.2, 0.4]",
        "y ~ const(a) | tau=c(0.2, 0.4)",
        "y ~ a | tau=c(0.2, 0.4), noncrossing=true",
        "y ~ a | cluster=g",
        "y ~ s(a, df=auto)",
        "y ~ s(a, shape=increasing)",
    ],
)
def test_other_models_are_refused_before_a_row_is_read(rows, formula):
    lazy = dd.from_delayed([dask.delayed(pytest.fail)("read")], meta=rows.iloc[:0])
    assert "pass 3" in qdsl.explain("y ~ a + g", lazy)
    with pytest.raises(qdsl.QdslError, match=r"(?s)no method for .*fit in memory"):
        qdsl.fit(formula, lazy)


def test_faults_are_placed_in_their_partition(rows):
    data = rows.assign(id=[f"p{i}" for i in range(len(rows))])
    data.loc[9004, "age"] = 0.0
    lazy = cut(data, [3000, 9000])
    with pytest.raises(qdsl.QdslError, match=r"partition 2: `log\(age\)` is not .* in row 5 "):
        qdsl.fit("y ~ log(age)", lazy)
    with pytest.raises(qdsl.QdslError, match="`id` has over 1,000 levels"):
        qdsl.fit("y ~ .", lazy)
    broken = lazy.map_partitions(lambda part: part if 0 in part.index else 1 / 0, meta=lazy._meta)
    with pytest.raises(qdsl.QdslError, match="partition 1 cannot be computed: ZeroDivision"):
        qdsl.fit("y ~ a", broken)


def test_rows_that_change_between_passes_are_noticed(rows):
    lazy = cut(rows, [9000]).map_partitions(pd.DataFrame.sample, frac=1, meta=rows.iloc[:0])
    with pytest.raises(qdsl.QdslError, match="changed between two passes"):
        qdsl.fit("y ~ a", lazy)
