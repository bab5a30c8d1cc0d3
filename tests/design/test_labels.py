"""Value labels, and the spellings of a level."""

import pickle
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import qdsl
from qdsl import QdslError, QdslWarning

pytestmark = pytest.mark.filterwarnings("error::qdsl.QdslWarning")

RNG, N = np.random.default_rng(3), 120
CODES = pd.DataFrame(
    {
        "x": RNG.random(N),
        "t": RNG.lognormal(size=N),
        "died": (RNG.random(N) < 0.8).astype(float),
        "lik": RNG.integers(1, 6, N).astype(float),
    }
)
WORDS = {1: "very poor", 2: "poor", 3: "fair", 4: "good", 5: "very good"}
LABELS = {"died": {0: "Alive", 1: "Dead"}, "lik": WORDS}


@pytest.fixture
def saved(tmp_path):
    def write(frame=CODES, labels=LABELS, **options):
        pyreadstat.write_sav(frame, str(tmp_path / "d.sav"), variable_value_labels=labels)
        return qdsl.read_table(tmp_path / "d.sav", **options)

    return write


@pytest.mark.parametrize(
    ("formula", "by_code"),
    [
        ("Surv(t, died) ~ x", None),
        ("Surv(t, died != 0) ~ x", None),
        ("Surv(t, 1 == died) ~ x", None),
        ('Surv(t, died == "Dead") ~ x', "Surv(t, died) ~ x"),
        ("t ~ I(lik > 3)", None),
        ('t ~ I(lik > "fair")', "t ~ I(lik > 3)"),
        ("t ~ log(lik) + I(lik == died)", None),
        ("t ~ lik", "t ~ factor(lik)"),
        ("t ~ factor(lik, ref=3)", None),
        ("lik ~ x", None),
    ],
)
def test_labels_and_codes_give_one_fit_and_one_prediction(saved, tmp_path, formula, by_code):
    table = saved()
    fit, plain = qdsl.fit(formula, table, tau=0.3), qdsl.fit(by_code or formula, CODES, tau=0.3)
    np.testing.assert_allclose(fit.coef(), plain.coef(), atol=1e-9)
    fit.save(tmp_path / "m.qfit")
    words = CODES.assign(**{name: CODES[name].map(labels) for name, labels in LABELS.items()})
    for new in (table, CODES, words):
        for model in (fit, qdsl.load(tmp_path / "m.qfit")):
            np.testing.assert_allclose(model.predict(new[:2]), plain.predict(CODES[:2]))
            assert model.score(new) == pytest.approx(plain.score(CODES))
    np.testing.assert_allclose(plain.predict(table), plain.predict(CODES))
    again = pickle.loads(pickle.dumps(fit))  # warns if the rows give another design
    assert again._training.frame.attrs["value_labels"]["died"] == {"0": "Alive", "1": "Dead"}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(t, died != 2) ~ x", "(?s)no level `2`.*`0 = Alive`, `1 = Dead`"),
        ('Surv(t, died != "alive") ~ x', "did you mean `Alive`"),
        ("Surv(t, word != 0) ~ x", "no level `0`"),
        ('t ~ I(x == "high")', "no level `high`"),
    ],
)
def test_a_comparison_that_no_row_could_meet_is_refused(saved, formula, message):
    table = saved()
    table["word"] = table["died"].astype(str)
    with pytest.raises(QdslError, match=message):
        qdsl.fit(formula, table)


def test_a_code_labelled_as_no_event_is_not_the_event(saved):
    for word in ("Alive", "No", "no relapse"):
        table = saved(CODES.assign(died=2 - CODES.died), {"died": {1: "Dead", 2: word}})
        with pytest.raises(QdslError, match=f"would be the event, but its label is `{word}`"):
            qdsl.fit("Surv(t, died) ~ x", table)
    for word in ("Not censored", "Did not survive", "Non-survivor"):
        fit = qdsl.fit("Surv(t, died) ~ x", saved(labels={"died": {0: "Other", 1: word}}))
        assert fit.coef().equals(qdsl.fit("Surv(t, died) ~ x", CODES).coef())


def test_statas_labelled_missing_values_leave_the_codes_numbers(tmp_path):
    frame = CODES.astype({"lik": object})
    frame.loc[0, "lik"] = "a"
    labels = {"variable_value_labels": {"lik": {**WORDS, "a": "Refused"}}}
    pyreadstat.write_dta(
        frame, str(tmp_path / "d.dta"), missing_user_values={"lik": ["a"]}, **labels
    )
    with pytest.warns(QdslWarning, match="dropped 1 of"):
        fit = qdsl.fit("t ~ I(lik > 3)", tmp_path / "d.dta")
    np.testing.assert_allclose(fit.coef(), qdsl.fit("t ~ I(lik > 3)", CODES[1:]).coef())


def test_the_hint_guesses_no_code_for_the_event():
    with pytest.raises(QdslError, match=r"CNSR == \.\.\.\)"):
        qdsl.fit("Surv(t, CNSR) ~ 1", {"t": range(1, 9), "CNSR": [0, 0, 1, 0, 2, 0, 3, 0]})


def test_a_number_that_is_one_label_and_another_code_is_doubted(saved):
    table = saved(labels={"lik": {1: "0", 2: "1", 3: "2", 4: "3", 5: "4 or more"}})
    with pytest.warns(QdslWarning, match="its label `1`, not with the code 1"):
        fit = qdsl.fit("t ~ I(lik == 1)", table)
    np.testing.assert_allclose(fit.coef(), qdsl.fit("t ~ I(lik == 2)", CODES).coef())


@pytest.mark.parametrize("na", [5, "very good"])
def test_na_takes_a_code_or_its_label(saved, na):
    assert list(saved(na=na)["lik"].cat.categories) == list(WORDS.values())[:4]


def test_labelled_codes_read_as_numbers_bring_a_warning(saved):
    table = saved(labels={"lik": {5: "Refused"}})
    for formula in ("t ~ lik", "t ~ log(lik)", "t ~ .", "lik ~ x"):
        with pytest.warns(QdslWarning, match='`5 = Refused`.*factor.lik..*na="Refused".*I.lik.'):
            qdsl.fit(formula, table)
    for formula in ("t ~ x", "t ~ factor(lik)", "t ~ I(lik)", "t ~ I(lik == 5)"):
        qdsl.fit(formula, table)
    refused = qdsl.fit('t ~ I(lik == "Refused")', table)
    np.testing.assert_allclose(
        refused.predict(CODES), qdsl.fit("t ~ I(lik == 5)", CODES).predict(CODES)
    )
    with pytest.warns(QdslWarning, match="and none for `5`"):
        qdsl.fit("t ~ lik", saved(labels={"lik": {code: WORDS[code] for code in (1, 2, 3, 4)}}))


def test_a_scale_labelled_at_its_ends_predicts_for_those_ends(saved):
    ends = {"lik": {1: "low", 5: "high"}}
    fit, new = qdsl.fit("t ~ lik", saved(labels=ends)), pd.DataFrame({"lik": [1.0, 5.0]})
    np.testing.assert_allclose(fit.predict(saved(new, ends)), fit.predict(new))


def test_two_unicode_forms_are_one_level_and_two_cases_are_doubted():
    forms = [unicodedata.normalize(form, "café") for form in ("NFC", "NFD")]
    fit = qdsl.fit("t ~ g", CODES.assign(g=["bar", *forms] * 40))
    assert list(fit.coef().index) == ["Intercept", f"g[{forms[0]}]"]
    assert fit.predict({"g": forms[1:]}).equals(fit.predict({"g": forms[:1]}))
    named = qdsl.fit(f"t ~ log({forms[0]})", CODES.rename(columns={"x": forms[1]}))
    np.testing.assert_allclose(named.coef(), qdsl.fit("t ~ log(x)", CODES).coef())
    with pytest.warns(QdslWarning, match="`Bar` and `bar`, which differ only in case"):
        qdsl.fit("t ~ g", CODES.assign(g=["bar", "Bar"] * 60))


@pytest.mark.parametrize("terms", ["factor(dose)", "I(dose == 0.1)", "I(dose > 0.1)"])
def test_single_precision_is_the_number_that_was_typed(terms):
    double = CODES.assign(dose=[0.05, 0.1, 0.7] * 40)
    single = double.astype({"dose": "float32"})
    fits = [qdsl.fit(f"t ~ {terms}", data) for data in (double, single)]
    for fit, data in zip(fits, (single, double), strict=True):
        np.testing.assert_allclose(fit.predict(data), fits[0].predict(double))


def test_wide_integers_and_arrow_views_are_read():
    expected = qdsl.fit("t ~ lik + g", CODES.assign(g=["a", "b"] * 60)).coef()
    wide = pl.from_pandas(CODES.assign(g=["a", "b"] * 60)).cast({"lik": pl.Int128})
    views = pd.array(pa.array(["a", "b"] * 60, pa.string_view()), pd.ArrowDtype(pa.string_view()))
    for data in (wide, CODES.assign(g=views, unused=views)):
        fit = pickle.loads(pickle.dumps(qdsl.fit("t ~ lik + g", data)))
        np.testing.assert_allclose(fit.coef(), expected)


@pytest.mark.parametrize("pattern", ["1/{}/20", "0:{:02}:00", "{}-Jan-2020", "{}jan2020"])
def test_dates_and_times_in_other_spellings_are_no_factor(pattern):
    data = CODES.assign(day=[pattern.format(i % 24 + 1) for i in range(N)])
    with pytest.raises(QdslError, match="holds dates or durations"):
        qdsl.fit("t ~ day", data)
    assert len(qdsl.fit("t ~ g", CODES.assign(g=["1:10", "1:20"] * 60)).coef()) == 2
