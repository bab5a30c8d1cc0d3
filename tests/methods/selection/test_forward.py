"""`select=forward`, `evidence()` and `cluster=`."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import qdsl
from benchmarks.selection.designs import NOISE
from qdsl.methods.selection.error_rates import adjusted
from tests.real_data import r_data

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
WIDE = "tau in [0.1, 0.9], grid=0.1"


def made_up(n=240, seed=0):
    """x1 and the factor g shift y, and x2 changes its spread."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 6)), columns=[f"x{j}" for j in range(1, 7)])
    data["x2"], data["g"] = rng.uniform(0.2, 2, n), rng.choice(list("abc"), n)
    y = data.x1 + 1.5 * (data.g == "b") + data.x2 * rng.normal(size=n)
    end = rng.normal(3, 2, n)
    return data.assign(y=y, time=np.exp(np.minimum(y, end)), event=y <= end, id=np.arange(n) // 2)


def p_alone(data, formula):
    return qdsl.fit(formula, data, select="forward(alpha=1e-30)").evidence().p_value.iloc[0]


def test_at_one_level_it_is_the_regression_rank_score_test():
    data, tau = made_up(600), 0.5
    data["y"] += 0.12 * data.x3
    X = np.column_stack([np.ones(600), data.x1])
    dual = optimize.linprog(-data.y, A_eq=X.T, b_eq=(1 - tau) * X.sum(axis=0), bounds=(0, 1)).x
    left = data.x3 - X @ np.linalg.lstsq(X, data.x3)[0]
    z = left @ dual / np.sqrt(tau * (1 - tau) * (left @ left))
    assert stats.norm.isf(p_alone(data, "y ~ x1 + global(x3)") / 2) == pytest.approx(
        abs(z), abs=0.1
    )


@pytest.mark.parametrize(("size", "above"), [(4, 4), (6, 4), (10, 6)])
def test_a_rare_level_in_a_tail_gets_about_its_exact_p_value(size, above):
    rare = np.zeros(400)
    rare[: size - above] = rare[-above:] = 1
    found = p_alone({"y": np.arange(400.0), "rare": rare}, "y ~ rare | tau=0.9")
    exact = stats.hypergeom.sf(above - 1, 400, 40, size)  # the normal law is 1,000 times lower
    assert exact / 2 < found < 5 * exact


@pytest.mark.parametrize(
    "formula",
    [
        f"y ~ global(x1:x6 + g) | {WIDE}",
        f"y ~ global(x1:x6 + g) | {WIDE}, cluster=id",
        f"y ~ global(x1:x6 + g) | {WIDE}, penalty=lasso, lambda=0.001",
        "y ~ local(x1:x6 + g) | tau=c(0.15, 0.85)",
        f"Surv(time, event) ~ global(x1:x6 + g) | {WIDE}",
    ],
)
def test_it_finds_shifts_factors_and_spreads(formula):
    assert qdsl.fit(formula, made_up(400), select="forward(0.01)").selected == ["x1", "x2", "g"]


def test_the_estimates_are_those_of_the_selected_model_and_the_summary_reads_them():
    data = made_up(400)
    fit = qdsl.fit(f"y ~ global(x1:x6 + g) | {WIDE}, select=forward(0.01)", data)
    plain = qdsl.fit(f"y ~ x1 + x2 + g | {WIDE}", data).coef()
    pd.testing.assert_frame_equal(fit.coef().loc[plain.index], plain)
    assert "x1 <0.0001 <0.0001 shifts all levels" in fit.summary()
    assert "x2 <0.0001 <0.0001 tilts" in fit.summary()


def test_the_evidence_ignores_row_order_units_and_rows_without_weight():
    data, formula = made_up(), f"y ~ global(x1:x6 + g) | {WIDE}, select=forward"
    other = pd.concat([data.assign(w=2.0), made_up(30, 1).assign(w=0.0)]).iloc[::-1]
    other = other.assign(x1=other.x1 * 1000 + 5, y=other.y / 7)
    found = qdsl.fit(formula, other, weights="w").evidence()
    pd.testing.assert_frame_equal(found, qdsl.fit(formula, data).evidence(), rtol=1e-4)


@pytest.mark.parametrize(
    "name", ["Rare columns, tau = 0.9", "60 rows, ten times each", "70% censored"]
)
def test_awkward_noise_is_seldom_selected(name):
    draws = map(NOISE[name], range(500, 520))
    assert sum(bool(qdsl.fit(d.formula, d.data, select="forward").selected) for d in draws) <= 3


def test_tall_data_keep_a_term_that_their_sample_misses():
    data = made_up(20_000)
    data["y"] += 0.05 * data.x3
    assert qdsl.fit("y ~ x1..x6 + g | select=forward", data).selected == ["x1", "x3", "g"]


def test_real_data():
    births = "bwt ~ global(age + lwt + factor(race) + smoke..ftv) | tau in [0.2, 0.8]"
    found = qdsl.fit(births, r_data("MASS", "birthwt"), select="forward(fdr=0.1)").selected
    assert {"smoke", "factor(race)"} <= set(found)
    lung = "Surv(time, status) ~ global(.) | tau in [0.2, 0.6], select=forward(fdr=0.1)"
    assert {"sex", "ph.ecog"} <= set(qdsl.fit(lung, r_data("survival", "cancer")).selected)


def test_an_exchange_does_not_undo_the_term_that_displaced_its_neighbour():
    formula = "Surv(dtime, death) ~ global(meno..chemo) + keep(age) | tau in [0.1, 0.4]"
    table = qdsl.fit(formula, r_data("survival", "rotterdam"), select="forward").evidence()
    assert table.selected["pgr"] and (table.p_adjusted[~table.selected] > 0.01).all()


def test_an_empty_selection_shows_what_it_left_out_also_when_saved(tmp_path):
    fit = qdsl.fit("bwt ~ global(age..ftv)", r_data("MASS", "birthwt"))
    fit.save(tmp_path / "m.qfit")
    loaded = qdsl.load(tmp_path / "m.qfit")
    assert fit.selected == [] and len(fit.evidence()) == 8
    pd.testing.assert_frame_equal(loaded.evidence(), fit.evidence())
    assert "Strongest terms left out" in loaded.summary()
    assert "`select=forward(fdr=0.1)` would also find" in loaded.summary()


def test_adjusted_p_values_are_holms():
    found = adjusted(np.array([0.04, 0.01, 0.03, 0.5]), for_fdr=False)
    assert found == pytest.approx([0.09, 0.04, 0.09, 0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("select=backward", "must be `forward`"),
        ("select=forward(alpha=5)", "at most 0.5"),
        ("select=forward(alpha=0.1, fdr=0.1)", "not both"),
        ("select=forward, tune=cv", "needs a penalty"),
        ("cluster=nobody", "no column named"),
        ("tau=0.5", "selects nothing"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.fit(f"y ~ x1 + x2 | {options}", made_up(40)).evidence()
