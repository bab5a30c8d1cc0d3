import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl.methods.scoring import Scorer
from qdsl.methods.survival.kaplan_meier import incidence
from tests.real_data import r_data

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")

R = json.loads((Path(__file__).parents[2] / "reference" / "survival_curves.json").read_text())
ENTRY, CAUSE = "Surv(entry, time, event)", "Surv(time, status, cause=1)"


def truncated(n=900, seed=0):
    """Log times 0.6 x0 + N(0, 0.6), seen only after an entry that x1 delays."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, 6))).add_prefix("x")
    lived = np.exp(0.6 * data.x0 + random.normal(0, 0.6, n))
    entry = random.uniform(0, 1.2, n) * np.exp(0.5 * data.x1) * (random.random(n) < 0.8)
    end = entry + random.uniform(0, 6, n)
    return data.assign(entry=entry, time=np.minimum(lived, end), event=lived <= end)[lived > entry]


def competing(n=700, seed=0):
    """Cause 1 befalls 60%, at log times 0.6 x0 + N(0, 0.6). x1 hastens only the other cause."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, 6))).add_prefix("x")
    first = random.random(n) < 0.6
    lived = np.exp(np.where(first, 0.6 * data.x0, data.x1) + random.normal(0, 0.6, n))
    end = random.uniform(0, 12, n)
    return data.assign(time=np.minimum(lived, end), status=np.where(lived <= end, 2 - first, 0))


def mgus():
    data = r_data("survival", "mgus2").dropna(subset=["hgb"])
    progressed = data.pstat == 1
    time, status = (
        data.ptime.where(progressed, data.futime),
        np.where(progressed, 1, 2 * data.death),
    )
    return data.assign(time=time, status=status)


def channing():
    return r_data("boot", "channing")


def test_causes_equal_cmprskqr():
    data = mgus()
    data["time"] += np.random.default_rng(0).uniform(0, 0.5, len(data))
    fit = qdsl.fit(f"{CAUSE} ~ sex + hgb | tau=c(0.05, 0.07)", data)
    expected = [[4.091929, 0.2161477, 0.0215537], [4.855457, 0.3290673, -0.0076125]]
    assert_allclose(fit.coef().T, expected, atol=6e-7)


def test_without_inputs_causes_give_the_aalen_johansen_curve():
    data, times, curve = mgus(), np.array(R["mgus"]["time"]), np.array(R["mgus"]["incidence"])
    fit = qdsl.fit(f"{CAUSE} ~ 1 | tau in [0.01, 0.1]", data)
    assert_allclose(fit.predict(data).iloc[0], times[curve.searchsorted(fit.taus)])
    flags = (1.0 * (data.status == code).to_numpy() for code in (1, 2))
    own = incidence(data.time.to_numpy(), next(flags), np.ones(len(data)), None, next(flags))
    assert_allclose(own[1][own[0].searchsorted(times)], curve, atol=1e-12)


def test_without_inputs_entry_gives_the_product_limit_curve():
    times, survival = np.array(R["channing"]["time"]), np.array(R["channing"]["survival"])
    with pytest.warns(qdsl.QdslWarning, match="dropped 5 rows whose `exit` is not after `entry`"):
        fit = qdsl.fit(
            "Surv(entry, exit, cens) ~ 1 | tau=c(0.25, 0.5, 0.75), grid=0.001", channing()
        )
    assert fit.n_obs == 457
    assert "given survival to the first entry, 733" in str(fit.summary(se=False))
    places = times.searchsorted(fit.predict(channing()).iloc[0] - 1e-6)
    step = 0.001  # by which the grid may miss a jump of the curve
    assert (1 - survival[places - 1] < fit.taus + 2 * step).all()
    assert (1 - survival[places] > fit.taus - 2 * step).all()


def test_a_few_rows_at_risk_are_named_with_an_entry_that_mends_it():
    men = channing().query("sex == 'Male'")
    with pytest.warns(qdsl.QdslWarning, match="at risk at an early event") as caught:
        qdsl.fit("Surv(entry, exit, cens) ~ 1", men)
    entry = re.search(r"pmax\(.*?\)", "".join(str(each.message) for each in caught))[0]
    with pytest.warns(qdsl.QdslWarning) as caught:
        fit = qdsl.fit(f"Surv({entry}, exit, cens) ~ 1", men)
    assert "at risk" not in "".join(str(each.message) for each in caught)
    assert 960 < fit.predict(men).iloc[0, 0] < 1040


def test_entry_at_zero_is_no_entry():
    data = truncated(300).assign(entry=0)
    fits = [
        qdsl.fit(f"{y} ~ x0 + x1 | tau=c(0.2, 0.5)", data) for y in (ENTRY, "Surv(time, event)")
    ]
    assert_allclose(fits[0].coef(), fits[1].coef(), atol=1e-9)
    assert fits[0].score(data) == pytest.approx(fits[1].score(data))


def test_entry_removes_the_bias_of_truncation():
    data = truncated(4000)
    assert_allclose(qdsl.fit(f"{ENTRY} ~ x0 + x1", data).coef(0.5), [0, 0.6, 0], atol=0.05)
    assert qdsl.fit("Surv(time, event) ~ x0 + x1", data).coef(0.5)["Intercept"] > 0.1


@pytest.mark.parametrize(
    "terms",
    ["global(x0:x5) |", "local(x0:x5) |"],
)
@pytest.mark.parametrize("response", [ENTRY, CAUSE])
def test_selection_finds_the_input_of_the_event_alone(response, terms):
    data = truncated() if response == ENTRY else competing()
    grid = ", grid=0.05" * (response == ENTRY)
    fit = qdsl.fit(f"{response} ~ {terms} tau=c(0.2, 0.3){grid}", data)
    assert fit.selected == ["x0"]


@pytest.mark.parametrize(("response", "rows"), [(ENTRY, truncated), (CAUSE, competing)])
def test_the_tests_of_candidates_keep_their_size(response, rows):
    formula = f"{response} ~ global(x0:x5) | select=forward, tau=0.3"
    found = pd.DataFrame(
        [qdsl.fit(formula, rows(400, seed)).evidence().p_value for seed in range(20)]
    )
    assert found.x0.max() < 1e-4
    assert (found.x1 < 0.05).sum() <= 3


@pytest.mark.parametrize("response", [ENTRY, CAUSE])
def test_curves_the_bootstrap_and_saving(response):
    data = truncated() if response == ENTRY else competing()
    grid = ", grid=0.05" * (response == ENTRY)
    fit = qdsl.fit(f"{response} ~ x0 + s(x2, df=auto) | tau=0.3{grid}", data)
    slope = fit.tidy(draws=20).set_index("term").loc["x0"]
    assert abs(slope.estimate - 0.6) < 3 * slope.std_error < 0.3
    again = pickle.loads(pickle.dumps(fit))
    assert again.formula == fit.formula
    assert again.score(data) == fit.score(data)


def test_a_group_without_the_cause_costs_only_its_own_coefficient():
    data = competing().assign(g=lambda d: d.x2 > 1)
    data.loc[data.g & (data.status == 1), "status"] = 2
    with pytest.warns(qdsl.QdslWarning, match="no event is seen in `g"):
        fit = qdsl.fit(f"{CAUSE} ~ x0 + g | tau=0.3", data)
    assert_allclose(fit.coef(0.3)[:2], [0, 0.6], atol=0.15)


def test_the_scores_estimate_those_of_complete_data():
    random, n, taus = np.random.default_rng(0), 60_000, np.array([0.3])
    lived, entry, other = random.normal(size=n), random.normal(-1, 2, n), random.random(n) < 0.4
    end, ones, fitted = random.normal(1, 2, n), np.ones(n), np.full((1, 1), -0.5)
    y, event, seen = np.minimum(lived, end), 1.0 * (lived <= end), np.minimum(lived, end) > entry
    late = Scorer.of(y[seen], event[seen], ones[seen], entry[seen])
    assert late.loss(fitted, taus) == pytest.approx(
        Scorer.of(lived, None, ones).loss(fitted, taus), rel=0.02
    )
    cause = Scorer.of(y, event * ~other, ones, None, event * other)
    whole = Scorer.of(np.where(other, np.inf, lived).clip(max=cause.limit), None, ones)
    assert cause.loss(fitted, taus) == pytest.approx(whole.loss(fitted, taus), rel=0.02)


def test_causes_go_by_codes_or_labels():
    data = competing(300)
    data["how"] = data.status.map({0: "alive", 1: "relapse", 2: "death"})
    responses = CAUSE, 'Surv(time, how, cause="relapse", censored="alive")'
    responses += ("Surv(time, status + 1, cause=2, censored=1)",)
    first, *others = (qdsl.fit(f"{y} ~ x0 | tau=0.2", data) for y in responses)
    for fit in others:
        assert fit.coef().equals(first.coef())
        assert qdsl.parse(fit.formula) == fit.model


def test_the_hint_for_three_codes_leads_to_causes():
    with pytest.raises(qdsl.QdslError) as error:
        qdsl.fit("Surv(time, status) ~ sex | tau=0.05", mgus())
    assert re.search(r"Surv\(.*?\)", error.value.hint)[0] == CAUSE


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("Surv(time, status, cause=3) ~ 1", "no row has `cause=3`"),
        ("Surv(time, status, cause=1, censored=9) ~ 1", "no row has `censored=9`"),
        ("Surv(time, status + 1, cause=2) ~ 1", "not clear which are censored"),
        ("Surv(time, status, cause=0) ~ 1", "also the code for censoring"),
        ("Surv(time, status, censored=2) ~ 1", "belongs to competing risks"),
        ("Surv(x0, time, status, cause=1) ~ 1", "delayed entry together with `cause`"),
        ('Surv(x0, time, status, type="left") ~ 1', "together with left censoring"),
        ("Surv(x0, time, status == 1) ~ 1", "`x0` is negative in row"),
        ("Surv(time + 1, time, status == 1) ~ 1", "nowhere before"),
        (f"{CAUSE} ~ x0 | penalty=lasso, start=0.05", "without `cause`"),
        (f"{CAUSE} ~ x0 | penalty=lasso, tune=gic(deviance)", "without `cause`"),
    ],
)
def test_mistakes(model, message):
    with pytest.raises(qdsl.QdslError, match=re.escape(message)):
        qdsl.fit(model, competing(100))


@pytest.mark.parametrize("terms", ["sex", "global(sex) | lambda=1e-4"])
def test_a_few_rows_at_risk_in_one_group_are_named_too(terms):
    """Both men under 782 months die, which alone puts the men's median there."""
    with pytest.warns(qdsl.QdslWarning, match=r"of `sex\[Male\]` are at risk") as caught:
        qdsl.fit(f"Surv(entry, exit, cens) ~ {terms}", channing())
    entry = re.search(r"pmax\(.*?\)", "".join(str(each.message) for each in caught))[0]
    fit = qdsl.fit(f"Surv({entry}, exit, cens) ~ {terms}", channing())
    assert "at risk" not in str(fit)
    assert 960 < fit.predict({"sex": ["Male"]}).iloc[0, 0] < 1040
