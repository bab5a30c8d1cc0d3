import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl import QdslError, QdslWarning
from qdsl.frontends.cli import main
from tests.conftest import make_mixed

SURVIVAL = "Surv(time, event) ~ x1 + x2 + g | tau in [0.1, 0.5], grid=0.1"
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(assumed|last follow-up|outside the training range)"
)


@pytest.fixture(scope="module")
def data():
    data = make_mixed(n=240)
    data = data.assign(time=data.time**0.25, pay=np.exp(data.y / 4), study=np.repeat([*"pqr"], 80))
    return data.assign(id=[f"{i:03}" for i in range(240)], family=np.arange(240) // 4)


def test_measures_on_new_rows_are_those_of_the_fit(data):
    fit, new = qdsl.fit(SURVIVAL, data[:140]), data[140:]
    found = pickle.loads(pickle.dumps(fit.validate(new, times=[1, 2], keep="id")))
    assert found.loss == pytest.approx(fit.score(new))
    table = found.predictions
    assert_allclose(table[list(fit.taus)], fit.predict(new))
    assert_allclose(table[["sf(1)", "sf(2)"]], fit.distribution(new).sf([1, 2]))
    assert table["id"].equals(new["id"]) and found.brier.index.tolist() == [1, 2]
    time, risk = new.time.to_numpy(), table["risk"].to_numpy()
    pairs = new.event.to_numpy()[:, None] & (time[:, None] < time)
    assert found.concordance == pytest.approx((risk[:, None] > risk)[pairs].mean())
    assert found.concordance > 0.85 and "Brier score at 2" in str(found)
    assert (found.table.estimate < found.table.no_inputs)[found.table.measure == "brier"].all()
    with pytest.warns(QdslWarning, match="rows of the fit"):
        fit.validate(data[:140])


def test_each_fold_is_a_fit_of_its_own(data):
    formula = "y ~ global(.) + s(z) | tau=c(0.25, 0.75)"
    rows = data[["y", "x1", "x2", "x4", "z", "study", "id"]]
    found = qdsl.validate(formula, rows, folds="study", keep="id")
    parts = [
        qdsl.fit(formula, rows[rows.study != name].iloc[:, :5]).predict(rows[rows.study == name])
        for name in "pqr"
    ]
    expected = pd.concat(parts)
    assert_allclose(found.predictions[[0.25, 0.75]], expected)
    assert_allclose(found.coverage, expected.ge(rows.y, axis=0).mean())
    assert found.predictions["study"].equals(rows["study"])
    assert found.concordance is None and found.brier is None
    covered = found.coverage[0.25]
    assert found.table.std_error[1] == pytest.approx(np.sqrt(covered * (1 - covered) / 240))


def test_folds_balance_events_and_keep_clusters_whole(data):
    fold = qdsl.validate(SURVIVAL, data, folds=4).predictions["fold"]
    assert np.ptp(data.event.groupby(fold).sum()) <= 1
    fold = qdsl.validate("y ~ x1", data, cluster="family", subset="x3 < 0.9").predictions["fold"]
    assert fold.groupby(data.family).nunique().max() == 1 and len(fold) == (data.x3 < 0.9).sum()


def test_repeats_and_jobs(data):
    one, two = (qdsl.validate(SURVIVAL, data, 3, 2, n_jobs=jobs) for jobs in (1, 2))
    assert one.table.equals(two.table) and len(one.predictions) == len(data)
    assert one.loss != qdsl.validate(SURVIVAL, data, 3).loss


def test_selection_among_noise_gains_nothing():
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(120, 300))).add_prefix("g")
    rows = rows.assign(time=random.exponential(size=120), event=random.random(120) < 0.7)
    formula = "Surv(time, event) ~ global(.) | tau=c(0.2, 0.4), screen=marginal(5), penalty=lasso"
    with pytest.warns(QdslWarning, match="flatter"):
        assert qdsl.fit(formula, rows, lambda_=0.001).validate(rows).concordance > 0.6
    row = qdsl.validate(formula, rows, lambda_=0.001).table.set_index("measure").loc["concordance"]
    assert row.conf_low < 0.5 < row.conf_high < 0.65


def test_left_censoring_is_judged_as_its_reflection(data):
    rows = data.assign(
        low=np.maximum(data.y, -2.0), high=-np.maximum(data.y, -2.0), seen=data.y > -2
    )
    fits = [
        qdsl.fit(f"Surv({response}, log=false) ~ x1 + x2 | tau={levels}", rows[:150])
        for response, levels in [
            ('low, seen, type="left"', "c(0.5, 0.8)"),
            ("high, seen", "c(0.2, 0.5)"),
        ]
    ]
    left, right = fits[0].validate(rows[150:], times=1), fits[1].validate(rows[150:], times=-1)
    assert left.loss == pytest.approx(right.loss)
    assert_allclose(left.coverage, 1 - right.coverage.iloc[::-1])
    assert left.concordance == pytest.approx(right.concordance, abs=0.02)
    assert left.brier[1] == pytest.approx(right.brier[-1], abs=0.01)


def test_a_share_of_nothing_still_has_an_interval(data):
    from scipy.stats import binomtest

    fit = qdsl.fit("y ~ x1 | tau=c(0.1, 0.9)", data[:200])
    found = fit.validate(data[200:].assign(y=data.y + data.y.std()))
    assert found.coverage[0.1] == 0 < found.coverage[0.9]
    for row in found.table[1:].itertuples():
        expected = binomtest(round(40 * row.estimate), 40).proportion_ci(method="wilson")
        assert_allclose([row.conf_low, row.conf_high], expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*too few to estimate")
def test_too_little_to_judge_is_said(data):
    with pytest.warns(QdslWarning, match="unreliable for only 6 rows with"):
        qdsl.fit(SURVIVAL, data).validate(data[:6])
    with pytest.warns(QdslWarning, match="concordance .* needs fewer folds"):
        assert np.isnan(qdsl.validate("Surv(time, event) ~ x1", data[:20], "id").concordance)


def test_absent_inputs_are_named_together(data):
    with pytest.raises(QdslError, match="no column named `x2`, nor `g`"):
        qdsl.fit(SURVIVAL, data).predict(data[["x1"]])


def test_predictions_for_joined_subjects_carry_their_ids(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = qdsl.fit("y ~ x1 + x2", data)
    fit.save("m.qfit"), data[["id", "y"]].to_csv("d.csv", index=False)
    data.set_index("id")[["x1", "x2"]][::-3].T.to_csv("genes.csv")
    for command in ("predict", "validate"):
        flags = ["--features", "genes.csv", "--id", "id", "--out", "p.csv"]
        assert main([command, "m.qfit", "d.csv", *flags]) == 0
        table = pd.read_csv("p.csv", dtype={"id": str})
        assert list(table) == ["id", "0.5"] and table["id"].tolist() == data["id"][2::3].tolist()
        assert_allclose(table["0.5"], fit.predict(data[2::3])[0.5])


def test_a_rare_level_is_counted_and_left_out(data):
    with pytest.warns(QdslWarning, match="1 of 240 rows are left out"):
        found = qdsl.validate("y ~ g", data.assign(g=["rare", *data.g[1:]]))
    assert found.predictions.index[0] == 1


def test_the_plot_shows_the_groups_curves(data):
    from scipy import stats

    found = qdsl.fit(SURVIVAL, data[:120]).validate(data[120:])
    calibration, groups = found.plot().axes
    low = data[120:][found.predictions["risk"].rank() <= 40]
    curve = stats.ecdf(stats.CensoredData.right_censored(low.time, ~low.event)).sf
    assert_allclose(groups.lines[0].get_ydata()[1:], curve.probabilities[:-4], atol=1e-12)
    assert np.abs(np.subtract(*calibration.lines[1].get_data())).max() < 0.25
    assert len(qdsl.validate("y ~ x1", data).plot().axes) == 2
    with pytest.raises(QdslError, match="no plot `roc`"):
        found.plot("roc")


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ x1", {"folds": 1}, "`folds` cannot be 1"),
        ("y ~ x1", {"folds": 500}, "too few for 500 folds"),
        ("y ~ x1", {"folds": "studdy"}, "did you mean `study`"),
        ("y ~ x1", {"folds": "study", "repeats": 2}, "same in every repeat"),
        ("y ~ study", {"folds": "study"}, "every held-out row has a level"),
        ("y ~ x1", {"times": 3}, "no effect on an uncensored"),
        (SURVIVAL, {"times": 1e6}, "no row is followed beyond"),
        (SURVIVAL, {"times": "soon"}, "`times` cannot be"),
        ("Surv(time, event) ~ x1", {"times": 1}, "needs a distribution"),
    ],
)
def test_mistakes_are_named(data, formula, arguments, message):
    with pytest.raises(QdslError, match=message):
        qdsl.validate(formula, data, **arguments)


def test_compare_on_the_scale_of_the_response(data):
    models = {"plain": "pay ~ 1", "logs": "log(pay) ~ 1", "better": "log(pay) ~ x1 + x2"}
    with pytest.raises(QdslError, match='scale="response"'):
        qdsl.compare(models, data=data)
    loss = qdsl.compare(models, data=data, splits=3, train=191, scale="response").loss
    assert loss["logs"] == pytest.approx(loss["plain"]) and loss["better"] < loss["plain"]


def test_from_the_command_line(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data[:140].to_csv("old.csv", index=False), data[140:].to_csv("new.csv", index=False)
    fit = qdsl.fit(SURVIVAL, "old.csv")
    fit.save("m.qfit")
    outputs = ["--keep", "id", "--keep", "x1", "--out", "p.csv", "--plot", "v.png"]
    assert main(["validate", SURVIVAL, "old.csv", "--folds", "3", "--times", "1,2", *outputs]) == 0
    assert capsys.readouterr().out.strip() == str(
        qdsl.validate(SURVIVAL, "old.csv", 3, times=[1, 2])
    )
    assert pd.read_csv("p.csv", dtype=str)["id"][7] == "007" and (tmp_path / "v.png").exists()
    assert main(["validate", "m.qfit", "new.csv"]) == 0
    assert capsys.readouterr().out.strip() == str(fit.validate("new.csv"))
    assert main(["validate", "m.qfit", "new.csv", "--folds", "3"]) == 2

    scoring = ["--keep", "id", "--tau", "0.5", "--sf", "1,2", "--mean", "2", "--out", "s.csv"]
    assert main(["predict", "m.qfit", "old.csv", *scoring]) == 0
    table = pd.read_csv("s.csv", dtype={"id": str})
    assert list(table) == ["id", "0.5", "sf(1)", "sf(2)", "mean(2)"] and table["id"][7] == "007"
    assert_allclose(table["sf(2)"], fit.distribution(data[:140]).sf(2))


def test_from_a_script(data, tmp_path, capsys):
    data.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "s.qdsl").write_text(f"""
        d <- read.csv("d.csv")
        m <- fit({SURVIVAL}, data = d[1:140, ])
        law <- distribution(m, d)
        print(round(c(mean(sf(law, 1)), mean(mean(law, 2)), mean(quantile(law, 0.3))), 3))
        print(validate(m, d[141:240, ], times = c(1, 2)))
        v <- validate({SURVIVAL}, d, folds = 3)
        print(v)
        plot(v, file = "v.png")
    """)
    qdsl.run(tmp_path / "s.qdsl")
    fit, printed = qdsl.fit(SURVIVAL, data[:140]), capsys.readouterr().out
    law = fit.distribution(data)
    for value in (law.sf(1), law.mean(2), law.quantile(0.3)):
        assert f"{value.mean():.3f}" in printed
    assert str(fit.validate(data[140:], [1, 2])) in printed
    assert str(qdsl.validate(SURVIVAL, data, 3)) in printed and (tmp_path / "v.png").exists()


def test_joined_features_are_imputed_and_validated(data):
    genes = data.set_index("id").filter(regex="^x").T
    genes = genes.mask(np.random.default_rng(0).random(genes.shape) < 0.02)
    joined = qdsl.join(data[["id", "y", "study"]], genes, id="id")
    options = {"folds": "study", "keep": "id", "missing": "impute"}
    found = qdsl.validate("y ~ global(features())", joined, **options)
    wide = qdsl.validate("y ~ global(x1:x8)", joined.to_pandas(), **options)
    assert found.table.equals(wide.table) and found.loss < 0.6 * found.table.no_inputs[0]


@pytest.mark.parametrize("response", ["entry, time, event", "time, status, cause=1"])
def test_delayed_entry_and_competing_risks(response):
    from scipy.stats import norm

    random, n = np.random.default_rng(2), 8000
    x, end, entry = (
        random.normal(size=n),
        random.uniform(2, 9, n),
        random.uniform(-1, 1.5, n).clip(0),
    )
    time, cause = np.exp(0.5 * x + 0.8 * random.normal(size=n)), 1 + (random.random(n) < 0.4)
    rows = pd.DataFrame(
        {"x": x, "entry": entry, "time": np.minimum(time, end), "event": time <= end}
    )
    rows["status"], share = rows.event * cause, 0.6 if "cause" in response else 1.0
    rows = rows if "cause" in response else rows[time > entry]
    fit = qdsl.fit(f"Surv({response}) ~ x | tau in [0.1, 0.4], grid=0.05", rows[::2])
    new, times = np.array([[-1.0], [0.0], [1.0]]), np.array([0.3, 1.0, 4.0])
    law = fit.distribution({"x": new.ravel()})
    assert_allclose(law.cdf(times), share * norm.cdf((np.log(times) - 0.5 * new) / 0.8), atol=0.04)
    found = fit.validate(rows[1::2], times=1)
    assert_allclose(found.coverage, fit.taus, atol=0.035)
    risk = share * norm.cdf(-0.5 * x / 0.8)
    assert found.brier[1] == pytest.approx(np.mean(risk * (1 - risk)), abs=0.01)
    assert found.loss == pytest.approx(fit.score(rows[1::2]))
    found.plot(), fit.plot("survival")
    if "cause" in response:
        assert law.quantile(0.9).eq(np.inf).all()
        with pytest.raises(QdslError, match="has no mean"):
            law.mean()


def test_levels_that_the_events_do_not_support_count_as_in_score(data):
    rows = data.assign(event=data.event & (data.time < 0.7), time=data.time.clip(upper=0.7))
    with pytest.warns(QdslWarning):
        fit = qdsl.fit("Surv(time, event) ~ x3 | tau=c(0.1, 0.8, 0.9)", rows[:140])
        found = fit.validate(rows[140:], times=0.5)
        assert found.loss == pytest.approx(fit.score(rows[140:]))
    assert found.coverage.index.tolist() == [0.1] and 0 < found.brier[0.5] < 0.25
