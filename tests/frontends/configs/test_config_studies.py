"""A whole study in one config, and reruns that can be trusted."""

import hashlib
import json
import warnings
from pathlib import Path

import pandas as pd
import pytest

import qdsl
from qdsl.frontends import studies
from qdsl.frontends.configs.running import Run

pytestmark = [
    pytest.mark.usefixtures("folder", "without_pictures"),
    pytest.mark.filterwarnings("ignore::qdsl.QdslWarning"),
]
STUDY = """
data: lung.csv
output: out
defaults: {subset: age > 45, tau: 0.4, se: boot, draws: 20}
models:
  small: {formula: time ~ age, by: sex}
  large: {formula: time ~ age + wt.loss | subset=(age > 45), by: sex, test: [age]}
table: table.xlsx
compare: {splits: 2}
"""


@pytest.fixture
def solved(monkeypatch):
    formulas, solve = [], studies.solve
    monkeypatch.setattr(
        studies, "solve", lambda plan: formulas.append(str(plan.model)) or solve(plan)
    )
    return formulas


def contents(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    return files | {"run.json": json.loads(files["run.json"]) | {"date": None}}


def config(models, **keys):
    return {"data": "engel.csv", "output": "out", "models": models, **keys}


def test_a_killed_run_resumes_to_the_files_of_an_unbroken_one(solved, monkeypatch, command):
    Path("c.yaml").write_text(STUDY)
    whole = qdsl.run("c.yaml", output="whole", n_jobs=2)
    assert list(whole) == ["small_sex=1", "small_sex=2", "large_sex=1", "large_sex=2"]
    keep = Run._keep

    def killed(run, job, outcome):
        if job.name == "large_sex=2":
            job.folder.mkdir()
            (job.folder / ".qdsl-0.tmp").write_text("half a file")
            raise KeyboardInterrupt
        keep(run, job, outcome)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "_keep", killed)
        qdsl.run("c.yaml", n_jobs=1)
    solved.clear()
    resumed = qdsl.run("c.yaml", resume=True)
    assert solved == [whole["large_sex=2"].formula]
    assert contents("out") == contents("whole")
    assert resumed.tidy().equals(whole.tidy())

    Path("out/small_sex=2/coefficients.csv").write_text("edited")
    Path("c.yaml").write_text(STUDY.replace("test: [age]", "test: [wt.loss]"))
    solved.clear()
    assert command("run", "c.yaml", "--resume", "--only", "small").status == 0
    assert solved == [whole["small_sex=2"].formula]
    statuses = [model["status"] for model in contents("out")["run.json"]["models"].values()]
    assert statuses == ["finished", "finished", "not run", "not run"]


def test_one_changed_cell_refits_all_and_the_reports_name_the_data(solved):
    keys = config({"a": {"formula": "foodexp ~ income", "vary": {"tau": [0.3, 0.7]}}})
    qdsl.run(keys)
    Path("engel.csv").write_text(Path("engel.csv").read_text().replace("420.1", "420.2", 1))
    for _ in range(2):
        qdsl.run(keys, resume=True)
    assert len(solved) == 4
    digest, files = hashlib.sha256(Path("engel.csv").read_bytes()).hexdigest(), contents("out")
    assert files["run.json"]["data"] == [{"name": "engel.csv", "sha256": digest}]
    for page in ("report.html", "a_tau=0.3/report.html"):
        assert f"engel.csv, SHA-256 <code>{digest}" in files[page].decode()
    table = pd.read_csv("engel.csv")
    for data in (table, table.copy(), table.assign(income=table.income + 1)):
        qdsl.run(keys, data=data, resume=True)
    assert len(solved) == 8


def test_the_long_tables_and_a_file_for_each_test():
    models = {
        "a": {"formula": "time ~ age"},
        "b": {"formula": "time ~ age + ph.karno", "test": ["age"]},
    }
    defaults = {"by": "sex", "se": "ker", "subset": "ph.karno > 0"}
    study = qdsl.run(config(models, defaults=defaults, anova=["a", "b"]), data="lung.csv")
    pd.testing.assert_frame_equal(pd.read_csv("out/tidy.csv"), study.tidy("ker"), check_dtype=False)
    assert pd.read_csv("out/glance.csv")["n_obs"].tolist() == [fit.n_obs for fit in study.values()]
    tests = [qdsl.anova(study[f"a_sex={x}"], study[f"b_sex={x}"], se="ker").p_value for x in (1, 2)]
    assert pd.read_csv("out/anova.csv")["p_value"].tolist() == pytest.approx(tests)
    p_value = study["b_sex=2"].test("age", se="ker").p_value
    assert pd.read_csv("out/b_sex=2/test.csv")["p_value"].item() == pytest.approx(p_value)


def test_a_default_gives_way_to_a_models_own_and_goes_where_it_does_not_apply():
    defaults = {"formula": "foodexp ~ income", "tau": 0.3, "lambda": 0.1}
    models = {
        "a": {},
        "b": {"penalty": "lasso", "tau": None},
        "c": {"formula": "foodexp ~ 1 | tau=0.9"},
    }
    study = qdsl.run({"data": "engel.csv", "defaults": defaults, "models": models})
    options = [fit.formula.partition("| ")[2] for fit in study.values()]
    assert options == ["tau=0.3", "penalty=lasso, lambda=0.1", "tau=0.9"]


def test_a_file_of_an_option_lies_beside_the_config_or_script_and_is_hashed(solved):
    Path("sub").mkdir()
    entry = {
        "formula": "time ~ global(age + sex) | penalty=lasso, lambda=9",
        "penalty_weights": "w.csv",
        "vary": {"formula": [". ~ ."]},
    }
    Path("sub/c.json").write_text(json.dumps(config({"a": entry}, data="../lung.csv")))
    for free in ("age", "age", "sex"):
        Path("sub/w.csv").write_text(f"name,weight\n{free},0\n")
        (fit,) = qdsl.run("sub/c.json", resume=True).values()
        assert fit.coef(0.5).ne(0).to_dict() == {
            "Intercept": True,
            "age": free == "age",
            "sex": free == "sex",
        }
    assert len(solved) == 2 and fit.formula.endswith('penalty_weights="w.csv"')
    assert [each["name"] for each in contents("sub/out")["run.json"]["data"]] == [
        "lung.csv",
        "w.csv",
    ]
    Path("sub/a.R").write_text(f'm <- fit({fit.formula}, data = read.csv("../lung.csv"))')
    assert qdsl.run("sub/a.R")["m"].coef().equals(fit.coef())


def test_formulas_may_stand_in_vary_alone():
    vary = {"formula": {"line": "foodexp ~ income | tau=0.3", "level": "foodexp ~ 1"}}
    study = qdsl.run({"data": "engel.csv", "models": {"a": {"vary": vary}}})
    assert [fit.formula for fit in study.values()] == list(vary["formula"].values())
    assert list(study) == ["a_formula=line", "a_formula=level"]


def test_labels_become_safe_distinct_folders_and_a_failure_costs_only_itself():
    labels = ["../up", "a/b", "a:b", "A b", "=1+1", "<i>", "é" * 200]
    data = pd.read_csv("engel.csv").assign(g=[*(labels * 40)[:234], "alone"])
    data.loc[234, "income"] = -1
    with pytest.raises(qdsl.QdslError, match=r"(?s)model `m_g=alone`: .*7 of 8") as caught:
        qdsl.run(config({"m": {"formula": "foodexp ~ log(income)", "by": "g"}}), data=data)
    study, files = caught.value.fits, contents("out")
    assert {path.name for path in Path("out").iterdir() if path.is_dir()} == set(study)
    assert len({name.casefold() for name in study}) == 7 and max(map(len, study)) < 120
    assert set(study.glance()["g"]) == set(labels) and list(study.failures) == ["m_g=alone"]
    assert files["run.json"]["models"]["m_g=alone"]["status"] == "failed"
    assert b"<i>" not in files["report.html"] and b",'=1+1," in files["tidy.csv"]


def test_results_of_an_earlier_run_are_pointed_out():
    line, curve = {"formula": "foodexp ~ income"}, {"formula": "foodexp ~ s(income)"}
    qdsl.run(config({"a": line, "old": curve}, anova=["a", "old"]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qdsl.run(config({"a": line}))
    assert [str(w.message) for w in caught] == [
        "out still holds `anova.csv`, `old` from an earlier run"
    ]


def test_the_studys_files_replace_neither_the_data_nor_the_users_table():
    Path("engel.csv").rename("tidy.csv")
    before, models = Path("tidy.csv").read_bytes(), {"a": {"formula": "foodexp ~ income"}}
    with pytest.warns(qdsl.QdslWarning, match="is not written"):
        qdsl.run({"data": "tidy.csv", "output": ".", "models": models, "table": "report.html"})
    assert (
        Path("tidy.csv").read_bytes() == before and "Study" not in Path("report.html").read_text()
    )


def test_clustered_errors_are_those_of_the_flags():
    entry = {
        "formula": "time ~ age",
        "cluster": "ph.karno",
        "se": "cluster",
        "subset": "ph.karno > 0",
    }
    fit = qdsl.run(config({"a": entry}), data="lung.csv")["a"]
    expected = fit.tidy("cluster", cluster="ph.karno")["std_error"].tolist()
    assert pd.read_csv("out/a/inference.csv")["std_error"].tolist() == pytest.approx(expected)


def test_a_check_fits_and_writes_nothing(command, no_fits):
    Path("c.yaml").write_text(STUDY)
    result = command("run", "c.yaml", "--check")
    assert result.status == 0 and "4 models passed" in result.out and not Path("out").exists()
    assert "no column named `sex`" in command("run", "c.yaml", "--check", "--data", "engel.csv").err
    assert "did you mean `small`" in command("run", "c.yaml", "--only", "smal").err
    Path("a.qdsl").write_text('fit(time ~ age, read.csv("lung.csv"))')
    assert command("run", "a.qdsl", "--check").status == 0
    assert "is for a config" in command("run", "a.qdsl", "--resume").err


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ("tau: 0.4", "tau: 4", 4, "between 0 and 1"),
        ("tau: 0.4", "tua: 0.4", 4, "did you mean `tau`"),
        ("age, by: sex", "age, by: sx", 6, "did you mean `sex`"),
        ("age, by: sex", "age, vary: {seed: 1}", 6, "needs a list"),
        ("age, by: sex", f"age, by: time, vary: {{seed: {list(range(99))}}}", 6, "10,000"),
        ("table: table.xlsx", "anova: [small, large_sex=1]", 8, "two models for each group"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_are_found_before_the_first_fit(no_fits, old, new, line, says):
    Path("c.yaml").write_text(STUDY.replace(old, new))
    with pytest.raises(qdsl.QdslError, match=rf"(?s)^c\.yaml:{line}: .*{says}"):
        qdsl.run("c.yaml")
