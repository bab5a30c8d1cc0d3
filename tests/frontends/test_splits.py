import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl import QdslError, QdslWarning
from qdsl.inference import repeated_splits as splits
from qdsl.inference.resampling import divide
from tests.real_data import r_data

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(122, 12)), columns=[f"x{j}" for j in range(1, 13)])
    data["y"] = 2 * data.x1 - 2 * data.x2 + rng.normal(size=122)
    limit = rng.normal(4, 2, 122)
    data["time"], data["event"] = np.exp(np.minimum(data.y, limit)), data.y <= limit
    return data.assign(w=rng.uniform(0.5, 2, 122))


@pytest.fixture
def parts(monkeypatch):
    """The training and held-out rows of each split."""
    parts = []
    monkeypatch.setattr(splits, "divide", lambda *given: parts.append(divide(*given)) or parts[-1])
    return parts


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ global(x1:x12) | tau=c(0.3, 0.6)",
        "y ~ global(x1:x11) + offset(x12) | penalty=lasso, screen=marginal(5), weights=w",
        "y ~ 0 + local(x1:x12) | tau=c(0.3, 0.6)",
        "Surv(time, event) ~ global(x1:x12) | tau in [0.2, 0.4], grid=0.05",
    ],
)
def test_each_split_is_a_whole_fit_on_its_training_rows(data, parts, formula):
    result = qdsl.stability(formula, data, 3, n_jobs=1)
    fits = [qdsl.fit(formula, data.iloc[train]) for train, _ in parts]
    scores = [fit.score(data.iloc[test]) for fit, (_, test) in zip(fits, parts, strict=True)]
    assert_allclose(result.loss, scores)
    assert result.size.tolist() == [len(fit.selected) for fit in fits]
    for term, share in result.frequency.items():
        assert share == np.mean([term in fit.selected for fit in fits])
    assert result.frequency.is_monotonic_decreasing and result.frequency["x1"] == 1


def test_splits_are_fair_and_share_the_events():
    rng, event = np.random.default_rng(0), np.arange(10) < 4
    halves = [divide(np.arange(10), 5, event, rng) for _ in range(2000)]
    assert all(event[train].sum() == 2 and len({*train, *test}) == 10 for train, test in halves)
    assert_allclose(np.bincount(np.concatenate([train for train, _ in halves])), 1000, rtol=0.08)


def test_the_print_names_the_leaders(data):
    result = qdsl.stability("y ~ global(`<a>` + x2)", data.assign(**{"<a>": data.x1}), 4, train=80)
    assert "80 rows to fit, 42 held out" in repr(result) and "100%" in repr(result)
    assert "&lt;a&gt;" in result._repr_html_() and "<a>" not in result._repr_html_()


@pytest.mark.parametrize("rare", ["A", "z"])
@pytest.mark.parametrize("terms", ["g + global(x1:x12)", "global(g + x1 + x2)"])
def test_a_rare_level_loses_no_split(data, terms, rare):
    data = data.assign(g=[rare, "a"] + ["a", "b"] * 60, y=data.y + 1000)
    result = qdsl.stability(f"y ~ {terms}", data, 10)
    assert result.loss.between(0.3, 0.7).all() and not result.notes


def test_levels_that_splits_lose_are_said():
    lung = r_data("survival", "cancer")
    formula = "Surv(time, status) ~ sex + age | tau in [0.5, 0.98], grid=0.02"
    with pytest.warns(QdslWarning) as caught:
        result = qdsl.stability(formula, lung, 20)
    assert "the loss covers the first" in str(caught[0].message)
    assert 0.6 < result.taus[-1] < 0.98 and result.loss.count() >= 18


def test_splits_that_fail_are_counted(data, parts):
    data = data.assign(event=data.time.rank() <= 3)  # a fit needs one, and one above it
    with pytest.warns(QdslWarning, match="could not be fitted on"):
        result = qdsl.stability("Surv(time, event) ~ 1 | tau=0.005", data, 12, n_jobs=1)
    failed = [data.event[train].sum() < 2 for train, _ in parts]
    assert result.loss.isna().tolist() == result.size.isna().tolist() == failed


def test_compare_uses_common_rows_levels_and_splits(data, parts):
    data = data.assign(x2=data.x2.where(data.index > 9))
    models = {"one": "y ~ x1 | tau=c(0.31, 0.9)", "two": "y ~ x1 + x2 | tau=c(0.1, 0.31)"}
    with pytest.warns(QdslWarning) as caught:
        table = qdsl.compare(models, data=data, splits=5, n_jobs=1)
    said = " ".join(str(each.message) for each in caught)
    assert "112 rows complete for all" in said and "levels they share: tau = 0.31" in said
    rows = data.dropna()
    one, two = np.array(
        [
            [
                qdsl.fit(f, rows.iloc[train], tau=0.31).score(rows.iloc[test])
                for train, test in parts
            ]
            for f in ("y ~ x1", "y ~ x1 + x2")
        ]
    )
    factor, gain = np.sqrt(1 / 5 + 22 / 90), one - two
    expected = [one.mean(), factor * one.std(ddof=1), gain.mean(), factor * gain.std(ddof=1), 1]
    assert_allclose(table.loc["one"], expected)
    assert table.loc["two", ["difference", "size"]].tolist() == [0, 2]


def test_fits_bring_their_rows(data):
    formulas = ["y ~ x1", "y ~ global(x1:x12)", "y ~ x1"]
    expected = qdsl.compare(*formulas, data=data, splits=3)
    assert len(expected) == 3
    assert qdsl.compare(qdsl.fit(formulas[0], data), *formulas[1:], splits=3).equals(expected)
    with pytest.raises(QdslError, match="different rows"):
        qdsl.compare(qdsl.fit("y ~ x1", data), qdsl.fit("y ~ x2", data.head(50)))


@pytest.mark.parametrize(
    ("others", "arguments", "message"),
    [
        (["I(2 * y) ~ x1"], {}, "different responses"),
        (["Surv(y, event, log=false) ~ x1"], {}, "different censoring"),
        (["y ~ x1 | weights=w"], {}, "different weights"),
        (["y ~ x1 | tau=0.2"], {}, "no level in common"),
        (["y ~ x1..x12"], {"train": 5}, "fitted on no split: 5 rows are too few"),
        (["y ~ x2"], {"train": 1.0}, "`train` cannot be"),
        (["y ~ x2"], {"splits": 0}, "`splits` cannot be"),
        (["y ~ x2"], {"data": None}, "need data"),
        ([pd.DataFrame()], {}, "not a DataFrame"),
        ([], {}, "two or more"),
    ],
)
def test_compare_refuses(data, others, arguments, message):
    with pytest.raises(QdslError, match=message):
        qdsl.compare("y ~ x1", *others, **{"data": data, "splits": 2, **arguments})
