"""`study`: each model equals the same fit made alone, and the long tables say which is which."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.compiler import sharing

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")


def test_each_model_equals_the_fit_made_alone(mixed, monkeypatch):
    built, build = [], sharing.design_for
    monkeypatch.setattr(sharing, "design_for", lambda *given: built.append(1) or build(*given))
    formula = "Surv(time, event) ~ global(x1:x4) + z | grid=0.05, lambda=0.02, subset=k > 0.6"
    vary = {"penalty": ["lasso", "scad"], "tau": ["[0.2, 0.3]", [0.25, 0.4]]}
    study = qdsl.study(formula, mixed, vary, by="g", n_jobs=2)
    assert (len(study), len(built)) == (12, 3)
    for penalty in vary["penalty"]:
        for tau, label in zip(vary["tau"], ["[0.2, 0.3]", "c(0.25, 0.4)"], strict=True):
            for group, rows in mixed[mixed.k > 0.6].groupby("g"):
                fit = study[f"penalty={penalty}, tau={label}, g={group}"]
                model = qdsl.update(formula, penalty=penalty, tau=tau, subset=None)
                pd.testing.assert_frame_equal(fit.coef(), qdsl.fit(model, rows).coef())
                assert qdsl.parse(fit.formula) == fit.model


def test_a_column_of_folds_is_part_of_the_design(mixed):
    data, rules = mixed[["y", "x1", "x2", "g"]], ["cv(folds=3)", "cv(folds=g)"]
    study = qdsl.study("y ~ . | penalty=lasso, lambda=c(0.01, 0.1)", data, {"tune": rules})
    for fit in study.values():
        assert fit.path.equals(qdsl.fit(fit.formula, data).path)


@pytest.fixture
def study(mixed):
    vary = {"tau": [0.3, 0.6], "lambda": [0.05, 10]}
    return qdsl.study("y ~ global(x1:x5) + z", mixed, vary, "event", penalty="lasso")


def test_the_long_tables(study):
    name = "tau=0.6, lambda=0.05, event=True"
    for table, own in [
        (study.tidy("ker"), study[name].tidy("ker")),
        (study.glance(), study[name].glance().reset_index()),
    ]:
        assert table.columns[:4].tolist() == ["model", "tau_key", "lambda", "event"]
        rows = table.query("tau_key == 0.6 and `lambda` == 0.05 and event == 'True'")
        assert set(rows["model"]) == {name}
        pd.testing.assert_frame_equal(rows.iloc[:, 4:].reset_index(drop=True), own)
    estimates = study.tidy(se=False).query("model == @name").set_index("term")["estimate"]
    assert estimates.to_dict() == {k: v for k, v in study[name].coef(0.6).items() if v}
    selection = study.selection()
    assert {k: set(selection.index[selection[k]]) for k in study} == {
        k: set(fit.selected) for k, fit in study.items()
    }
    assert pickle.loads(pickle.dumps(study)).tidy(se=False).equals(study.tidy(se=False))


def test_the_plot_has_each_models_estimate_and_interval(study):
    axes = study.plot("x1", se="ker").axes[0]
    rows = study.tidy("ker").query("term == 'x1'")
    drawn = {(line.get_marker(), *np.ravel(line.get_xdata())) for line in axes.lines}
    assert [label.get_text() for label in axes.get_yticklabels()] == list(study)
    assert {("o", x) for x in rows["estimate"]} | {("x", 0)} < drawn
    assert {("None", *ends) for ends in rows[["conf_low", "conf_high"]].to_numpy()} < drawn
    with pytest.raises(qdsl.QdslError, match="did you mean `x1`"):
        study.plot("X1")


def test_table_and_compare_take_a_study(mixed):
    formulas = {"more": ". ~ . + x2", "other": "y ~ x3"}
    study = qdsl.study("y ~ x1 | tau=0.3", mixed, {"formula": formulas}, by="g")
    assert study["formula=other, g=a"].formula == 'y ~ x3 | tau=0.3, subset=g == "a"'
    assert "formula=more, g=c" in str(qdsl.table(study))
    alone = qdsl.compare(
        "y ~ x1 + x2 | tau=0.3", "y ~ x3 | tau=0.3", data=mixed[mixed.g == "b"], splits=3
    )
    np.testing.assert_allclose(qdsl.compare(study, splits=3).filter(like="g=b", axis=0), alone)


def test_outcomes_leave_each_other_out_and_hold_one_matrix(mixed):
    data = mixed[["x1", "x2", "x3", "y", "z"]]
    first, second = qdsl.study("each(y, z) ~ .", data).values()
    assert second.coef().equals(qdsl.fit("z ~ x1 + x2 + x3", data).coef())
    assert first._training.plan.problem.sample.X is second._training.plan.problem.sample.X


def test_a_group_that_cannot_be_fitted_costs_only_itself(mixed):
    mixed["site"] = np.r_[[-1.5] * 2, [np.nan], [2] * 118]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = qdsl.study("y ~ x1 + x2 + x3 | tau=0.02", mixed, {"grid": [None, 0.1]}, by="site")
        study.tidy()
    assert list(study) == ["grid=default, site=2"]
    assert "only 2 rows" in study.failures["grid=default, site=-1.5"]
    assert "divides an interval" in study.failures["grid=0.1, site=2"]
    assert len(caught) > 4 and all(str(each.message).startswith("model `grid=") for each in caught)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (np.array([2**60 + 1, 2**60 + 2]), [2**60 + 1, 2**60 + 2]),
        (np.float32([0.1, -0.3]), [-0.3, 0.1]),
        (np.array(["01", "1"]), ["01", "1"]),
        (pd.Categorical(["b", "a"], ["unused", "b", "a"]), ["b", "a"]),
    ],
)
def test_groups_stay_apart_and_keep_their_labels(mixed, values, labels):
    study = qdsl.study("y ~ x1", mixed[:120].assign(g=values[np.arange(120) % 2]), by="g")
    assert {name: fit.n_obs for name, fit in study.items()} == {f"g={x}": 60 for x in labels}
    assert list(study) == [f"g={x}" for x in labels]


def test_a_tables_warnings_name_their_model_also_in_its_notes(mixed):
    fits = {"all": qdsl.fit("y ~ x1", mixed), "few": qdsl.fit("y ~ x1 | tau=0.03", mixed[:40])}
    with pytest.warns(qdsl.QdslWarning, match="^model `few`: "):
        assert "few: Warning: " in str(qdsl.table(fits))


def test_a_model_without_errors_does_not_cost_the_table(mixed):
    fits = {"all": qdsl.fit("y ~ x1", mixed), "tiny": qdsl.fit("y ~ x1", mixed[:3])}
    with pytest.warns(qdsl.QdslWarning, match="^model `tiny`: no standard errors: 3 rows"):
        text = str(qdsl.table(fits, digits=4))
    assert f"({fits['all'].tidy().std_error[1]:.4f})" in text
    assert f"{fits['tiny'].coef(0.5)['x1']:.4f}" in text and "tiny: Warning: no standard" in text
    with pytest.raises(qdsl.QdslError, match="3 rows are too few"):
        qdsl.table(fits["tiny"])


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({"vary": {"penalti": ["lasso"]}}, "did you mean `penalty`"),
        ({"vary": {"penalty": ["lasso", "laso"]}}, "did you mean `lasso`"),
        ({"vary": {"penalty": "lasso"}}, "needs a list"),
        ({"vary": {"seed": []}}, "needs a list"),
        ({"vary": {"seed": [1, 1]}}, "twice"),
        ({"vary": ["seed"]}, "for each option"),
        ({"vary": {"grid": [0.1, 0.2]}}, "divides an interval"),
        ({"vary": {"formula": ["y ~ x1", "y ~ xx"]}}, "no column named `xx`"),
        ({"vary": {"seed": range(10**9), "tau": [0.1]}}, "the most is 10,000"),
        ({"vary": {"seed": range(100)}, "by": "z"}, "the most is 10,000"),
        ({"by": "G"}, "did you mean `g`"),
        ({"by": 3}, "name of a column"),
    ],
)
def test_refused_before_any_fit(mixed, no_fits, arguments, says):
    with pytest.raises(qdsl.QdslError, match=says):
        qdsl.study("y ~ x1", mixed, **arguments)


def test_results_at_chosen_levels(mixed):
    formula, taus = "y ~ local(x1:x4) | penalty=lasso, lambda=0.06", [0.1, 0.5]
    both = qdsl.stability(formula, mixed, 6, tau=taus)
    whole = qdsl.fit(formula, mixed, tau=taus)
    for tau in taus:
        alone = qdsl.stability(formula, mixed, 6, tau=tau)
        assert both.by_level[tau].to_dict() == alone.frequency.to_dict()
        table = qdsl.compare(whole, qdsl.update(whole, lambda_=1), splits=6, train=0.5, tau=tau)
        assert table.iloc[0][["loss", "size"]].tolist() == pytest.approx(
            [alone.loss.mean(), alone.size.mean()]
        )
        assert whole.score(mixed, tau) == pytest.approx(qdsl.update(whole, tau=tau).score(mixed))
    assert not both.by_level[0.1].equals(both.by_level[0.5])
    assert (both.selections.explode().value_counts() / 6).to_dict() == both.frequency[
        both.frequency > 0
    ].to_dict()
    with pytest.raises(qdsl.QdslError, match="not a level of every model"):
        qdsl.compare(whole, whole, tau=0.3)


def test_a_script_reads_and_writes_the_parts_of_results(mixed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mixed.to_csv("d.csv", index=False)
    (tmp_path / "a.qdsl").write_text("""d <- read.csv("d.csv")
        m <- fit(y ~ global(x1:x4) | tau=c(0.3, 0.6), penalty=lasso, lambda=0.05, data=d)
        s <- stability(m, splits=3)
        write.csv(s$frequency, "frequency.csv"); write.csv(s$by_level, "by_level.csv")
        write.csv(s$selections, "selections.csv"); write.csv(m$path, "path.csv")
        cat(m$selected, m$lambda, m$n_obs, "")
        cat(s$n_train, length(s[["loss"]]), test(m, "x1")$terms, "\\n")
        all <- study(m, d, vary = list(penalty = c(lasso, scad(a = 3)),
            tau = list(0.5, [0.4, 0.6])), by = event)
        write.csv(tidy(all, se = FALSE), "tidy.csv"); write.csv(selection(all), "selection.csv")
        cat(length(all$failures), nrow(compare(all, splits = 2, tau = 0.5)), "\\n")
        plot(all, "x1", se = FALSE, file = "x1.png")
    """)
    fit = qdsl.run("a.qdsl")["m"]
    found = qdsl.stability(fit, mixed, 3)
    assert capsys.readouterr().out.split() == [
        *fit.selected,
        *["0.05", "121", "60", "3", "x1", "0", "8"],
    ]
    assert pd.read_csv("frequency.csv", index_col="term")["x"].to_dict() == pytest.approx(
        found.frequency.to_dict()
    )
    np.testing.assert_allclose(pd.read_csv("by_level.csv", index_col="term"), found.by_level)
    assert pd.read_csv("selections.csv").iloc[0, -1] == ", ".join(found.selections[0])
    assert (
        pd.read_csv("tidy.csv")["model"].iloc[-1]
        == "penalty=scad(a = 3), tau=[0.4, 0.6], event=True"
    )
    assert pd.read_csv("selection.csv").shape[1] == 9 and (tmp_path / "x1.png").exists()
