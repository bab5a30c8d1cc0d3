import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.presentation.words import width
from qdsl.results.fit import Fit
from tests.real_data import r_data


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((400, 4)), columns=["flat", "spread", "noise", "z"])
    frame["y"] = 8 * frame.flat + (0.1 + 4 * frame.spread) * rng.standard_normal(400)
    return frame


def row(summary, start):
    return next(line for line in str(summary).splitlines() if line.startswith(f"  {start} "))


def altered(fit, **changes):
    return Fit(replace(fit._record, **changes), fit._training)


def with_slopes(fit, **slopes):
    table = fit.coef()
    for name, values in slopes.items():
        table.loc[name] = values
    columns = np.arange(len(table))
    coefficients = replace(fit._record.coefficients, columns=columns, values=table.to_numpy().T)
    return altered(fit, coefficients=coefficients, deviations=np.ones(len(table)))


def test_a_plain_fit_shows_the_standard_errors_of_quantreg():
    summary = qdsl.fit("foodexp ~ income | tau=0.25", r_data("quantreg", "engel")).summary()
    assert row(summary, "income").split()[1:4] == ["0.25", "0.4741", "0.02906"]
    assert "Standard errors: nid" in summary and "235 rows" in summary
    assert repr(summary) == str(summary)


def test_a_large_selection_fits_a_screen_and_counts_the_rest():
    wide = qdsl.datasets.zheng2015(n=120, p=300).data
    fit = qdsl.fit("y ~ . | tau in [0.3, 0.7], penalty=lasso, lambda=0.02", wide)
    text = str(fit.summary())
    assert len(fit.selected) > 100
    assert len(text.splitlines()) <= 40 and len(repr(fit).splitlines()) <= 24
    assert max(map(len, text.splitlines())) <= 100
    shown = re.findall(r"^  (x\d+) ", text, re.MULTILINE)
    strength = (fit.coef().abs().max(axis=1) * wide.std(ddof=0)).dropna()
    assert shown == list(strength.nlargest(len(shown)).index)
    assert f"and {len(fit.selected) - len(shown)} weaker" in text
    assert abs(float(row(text, shown[0]).split()[4])) == pytest.approx(strength.max(), rel=0.01)


def test_it_says_where_a_term_acts(data):
    fit = qdsl.fit("y ~ flat + spread | tau=seq(0.1, 0.9, by=0.1), penalty=lasso, lambda=0", data)
    summary = with_slopes(fit, spread=[-2, -1, 0, 0, 0, 0, 0, 0, 1]).summary()
    assert row(summary, "spread").endswith("--......+  0.1-0.2, 0.9")
    assert row(summary, "flat").endswith("+++++++++  all levels")


def test_ranges_do_not_span_levels_that_were_not_fitted(data):
    formula = "y ~ flat | tau in [0.1, 0.3] + [0.7, 0.9], grid=0.1, penalty=lasso, lambda=0"
    summary = with_slopes(qdsl.fit(formula, data), flat=[0, 1, 1, 1, 1, 0]).summary()
    assert row(summary, "flat").endswith("0.2-0.3, 0.7-0.8")


def test_fused_terms_are_zero_constant_or_varying(data):
    fit = qdsl.fit("y ~ . - z | tau=c(0.2, 0.4, 0.6, 0.8), penalty=fused(lasso, budget=3)", data)
    summary = with_slopes(fit, flat=8.0, spread=[0, 0, 1, 1], noise=0.0).summary()
    assert row(summary, "flat").endswith("constant")
    assert row(summary, "spread").endswith("varies 0.4-0.6; zero 0.2-0.4")
    assert "zero at every level: noise" in summary and "budget = 3" in summary


def test_runners_up_are_distinct_eligible_and_in_order(data):
    fit = qdsl.fit("y ~ flat + noise + z | penalty=l0", data)
    path, scores = fit._record.path, fit.path["criterion"].to_numpy()
    assert fit.selected == ["flat"]
    assert f"0 +{scores[0] - scores[1]:.3g} drops flat" in fit.summary()
    found = [float(value) for value in re.findall(r" \+(\S+)  (?:adds|drops)", str(fit.summary()))]
    assert found == pytest.approx(np.sort(scores - scores.min())[1:], rel=0.01)
    table = {**path.table, "criterion": np.append(np.inf, scores[1:])}
    assert "drops flat" not in altered(fit, path=replace(path, table=table)).summary()


def test_the_solver_line_is_honest(data):
    fit = qdsl.fit("y ~ . | penalty=l0(size=1)", data)
    assert "no duality gap" in fit.summary() and "; converged in" in fit.summary()
    path = fit._record.path
    stopped = replace(path, table={**path.table, "converged": np.zeros(1)})
    summary = altered(fit, path=stopped, fallbacks=2).summary()
    assert "not converged" in summary and "2 fallbacks to HiGHS" in summary


def test_lambda_is_described_for_local_and_pivotal(data):
    local = qdsl.fit("y ~ local(.) | tau=c(0.1, 0.5)", data)
    assert f"lambda from {local.lambda_.min():.4g} to {local.lambda_.max():.4g}" in local.summary()
    pivotal = "y ~ . | penalty=lasso, tune=pivotal"
    assert "sqrt(tau(1-tau))" in qdsl.fit(pivotal, data, tau=[0.2, 0.5]).summary()
    assert "sqrt" not in qdsl.fit(pivotal, data).summary()


def test_an_empty_selection_points_to_cross_validation(data):
    summary = qdsl.fit("y ~ flat + global(noise + z) | tau=c(0.4, 0.5)", data).summary()
    assert "Selected none of 2" in summary and "tune=cv" in summary


def test_inference_after_selection_is_on_request_and_labelled(data):
    fit = qdsl.fit("y ~ global(flat + noise) + s(z)", data)
    assert "p_value" not in fit.summary() and "split=True" in fit.summary()
    summary = fit.summary(se="nid", level=0.9)
    assert "p_value" in summary and "ignores selection" in summary and "90%" in summary
    assert "ignores selection" in summary._repr_html_()
    assert str(summary).count("s(z)") == 2  # the formula, and one line for the spline
    assert "one half" in fit.summary(split=True)


def test_a_censored_fit_reports_its_events_and_warnings():
    with pytest.warns(qdsl.QdslWarning):
        fit = qdsl.fit("Surv(time, status) ~ ph.ecog | tau=0.3", r_data("survival", "cancer"))
    for text in ("227 rows, 164 events", "log(time)", "2 is the event", "dropped 1", 'se="boot"'):
        assert text in fit.summary()
    assert "bootstrap, 20 draws" in fit.summary(draws=20)


def test_missing_standard_errors_are_explained_unless_asked_for(data, monkeypatch):
    fit = qdsl.fit("y ~ flat", data)
    assert "without its training rows" in Fit(fit._record).summary()
    with pytest.raises(qdsl.QdslError, match="training rows"):
        Fit(fit._record).summary(se="nid")

    def refuse(*arguments, **options):
        raise qdsl.QdslError("too few rows")

    monkeypatch.setattr("qdsl.presentation.summary.inferred.infer", refuse)
    assert "No standard errors: too few rows" in fit.summary()
    assert "standard errors" not in repr(fit) + fit._repr_html_() + str(fit.summary(se=False))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"clustr": "z"}, "did you mean `cluster`"), ({"se": False, "draws": 20}, "no effect")],
)
def test_wrong_arguments_are_refused(data, options, message):
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.fit("y ~ flat", data).summary(**options)


@pytest.mark.parametrize("penalty", ["none", "lasso, lambda=0", "fused(lasso), lambda=0"])
def test_awkward_names_stay_text_and_within_the_width(data, penalty):
    names = {"flat": "\x1b[2J<b>\n", "spread": "long" * 60, "noise": "遺伝子" * 30}
    frame = data.rename(columns=names).assign(y=data.y * 1e-7)
    summary = qdsl.fit(f"y ~ . | tau=seq(0.1, 0.9, by=0.2), penalty={penalty}", frame).summary()
    assert all(line.isprintable() and width(line) <= 100 for line in str(summary).split("\n"))
    assert "<b>" not in summary._repr_html_() and "&lt;b&gt;" in summary._repr_html_()


@pytest.mark.parametrize("options", ["", ", penalty=lasso, lambda=0.001"])
@pytest.mark.parametrize("count", [5, 9])
def test_every_listed_level_is_shown(data, count, options):
    taus = [k / 10 for k in range(1, count + 1)]
    fit = qdsl.fit(f"y ~ I(flat * 1e6) + spread + noise + z | seed=1{options}", data, tau=taus)
    for text in (str(fit.summary()), repr(fit)):
        assert all(
            f"tau={tau}" in text and f"{fit.coef(tau)['spread']:.4g}" in text for tau in taus
        )
        assert max(map(len, text.splitlines())) <= 100 and "..." not in text
    assert options or ("***" in row(fit.summary(), "I(flat") and "* p < 0.05" in fit.summary())


def test_reference_levels_and_measures_are_named():
    fit = qdsl.fit("mpg ~ wt + factor(cyl, ref=6) + I(hp > 99)", r_data("datasets", "mtcars"))
    assert re.search(r"^reference factor\(cyl.*\) = 6$", str(fit.summary()), re.MULTILINE)
    assert float(row(fit.summary(), "R1").split()[1]) == pytest.approx(fit.glance().r1[0.5], 1e-2)
    assert "std_error" not in fit.summary("rank") and "rank tests" in fit.summary("rank")


def test_a_dummys_effect_is_its_step_even_after_saving(data, tmp_path):
    frame = data.assign(high=(data.flat > 0.8) * 1)
    qdsl.fit("y ~ high + spread | penalty=lasso, lambda=0", frame).save(tmp_path / "m.qfit")
    summary = qdsl.load(tmp_path / "m.qfit").summary()
    estimate, effect = map(float, row(summary, "high").split()[1:])
    assert effect == pytest.approx(estimate, rel=0.01) and "per sd" not in summary


@pytest.mark.parametrize("intercept", ["", "0 + "])
def test_a_dummy_is_any_two_whole_numbers_a_step_apart(intercept):
    rng = np.random.default_rng(0)
    flag = rng.integers(2, size=600)
    late = np.r_[flag[:-1], 2]
    data = {"a": flag, "b": rng.integers(1, 3, 600), "c": -rng.integers(2, size=600), "late": late}
    data |= {"half": rng.integers(2, size=600) / 2, "y": rng.normal(size=600)}
    record = qdsl.fit(f"y ~ {intercept}.", data)._record
    assert [record.recipe.layout.names[j] for j in record.indicators] == ["a", "b", "c"]
