import json
from dataclasses import fields
from pathlib import Path
from typing import get_args

import jsonschema
import pandas as pd
import pytest

import qdsl
from qdsl.frontends.configs import schema
from qdsl.ir.options import Options
from qdsl.presentation.plots import KINDS
from qdsl.syntax.options import READERS

pytestmark = pytest.mark.usefixtures("folder")

PUBLISHED = Path(__file__).parents[3] / "docs" / "config.schema.json"
STARTS = {
    "toml": 'data = "engel.csv"\n[models.a]\nformula = "foodexp ~ income | seed=1"\n',
    "yaml": "data: engel.csv\nmodels:\n a:\n  formula: foodexp ~ income\n",
}


def run(text, suffix="toml", **options):
    Path(f"c.{suffix}").write_text(text, encoding="utf-8")
    return qdsl.run(f"c.{suffix}", **options)


def test_the_published_schema_is_current():
    assert PUBLISHED.read_text() == schema.json_schema(), "write `json_schema()` to this file"


@pytest.mark.parametrize("entry", [{"penality": "lasso"}, {"refit": 3}, {"tau": {"from": 0.1}}])
def test_the_schema_refuses_what_run_refuses(entry):
    config = {"data": "engel.csv", "models": {"a": {"formula": "foodexp ~ income", **entry}}}
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, json.loads(PUBLISHED.read_text()))
    with pytest.raises(qdsl.QdslError):
        run(json.dumps(config), "json")


def test_every_option_and_plot_is_declared():
    assert {field.name.rstrip("_") for field in fields(Options) if field.compare} == set(READERS)
    assert set(get_args(schema.PlotKind)) == set(KINDS)


def test_a_model_overrides_the_data_and_its_reading():
    pd.read_csv("engel.csv").head(50).to_csv("few.csv", sep=";", decimal=",", index=False)
    own = '[models.b]\nformula = "foodexp ~ income"\ndata = "few.csv"\nsep = ";"'
    fits = run(f'sep = ","\n{STARTS["toml"]}{own}')
    assert {name: fit.n_obs for name, fit in fits.items()} == {"a": 235, "b": 50}


def test_yaml_reads_names_dates_and_exponents_as_meant():
    Path("engel.csv").rename("2024-01-31")
    model = "{formula: foodexp ~ income, penalty: lasso, lambda: 1e-3}"
    fits = run(f"data: 2024-01-31\nmodels:\n  2020: {model}\n  no: {model}", "yml")
    assert {name: fit.lambda_ for name, fit in fits.items()} == {"2020": 0.001, "no": 0.001}


def test_everything_is_written_and_a_failure_loses_nothing(command):
    Path("c.toml").write_text("""
        data = "engel.csv"
        output = "out/deep"
        compare = { splits = 3 }
        [models.z]
        formula = "foodexp ~ income | tau=c(0.25, 0.5, 0.75)"
        se = "nid"
        test_constant = true
        include_data = true
        plots = ["fit"]
        [models.bad]
        formula = "log(-foodexp) ~ income"
        [models.a]
        formula = "foodexp ~ global(income)"
        stability = { splits = 3 }""")
    result = command("run", "c.toml")
    assert result.status == 2
    assert "error: c.toml:12: model `bad`: " in result.err
    assert "2 of 3 models finished" in result.err
    assert [line for line in result.out.splitlines() if line.startswith("==")] == [
        f"== {name} ==" for name in ("z", "a", "compare")
    ]
    out = Path("out/deep")
    always = {"coefficients.csv", "estimates.csv", "glance.csv", "model.qfit", "summary.txt"}
    study = {"compare.csv", "glance.csv", "report.html", "run.json", "selection.csv", "tidy.csv"}
    always.add("report.html")
    assert {path.name for path in out.iterdir()} == {"z", "a", *study}
    assert {path.name for path in (out / "z").iterdir()} == always | {
        "inference.csv",
        "fit.png",
        "test_constant.csv",
    }
    assert {path.name for path in (out / "a").iterdir()} == always | {
        f"stability{part}.csv" for part in ("", "_levels", "_splits")
    }
    assert pd.read_csv(out / "z/inference.csv")["std_error"][1] == pytest.approx(0.02905527)
    assert "15.5" in (out / "z/summary.txt").read_text()  # F, as in quantreg's anova
    assert len(qdsl.load(out / "z/model.qfit").tidy()) == 6
    assert pd.read_csv(out / "compare.csv")["model"].tolist() == ["z", "a"]


def test_the_error_holds_the_finished_fits():
    with pytest.raises(qdsl.QdslError, match="model `b`") as caught:
        run(STARTS["toml"] + '[models.b]\nformula = "log(-foodexp) ~ income"')
    assert list(caught.value.fits) == ["a"]


BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))
JSON = '{"models": {"a": {\n"formula": "foodexp ~ income",\n%s}},\n"data": "engel.csv"}'


@pytest.mark.parametrize(
    ("suffix", "text", "line", "message"),
    [
        ("toml", '+penality = "lasso"', 4, "did you mean `penalty`"),
        ("toml", '+# penalty = "x"\npenalty = "laso"', 5, "did you mean `lasso`"),
        ("toml", "+seed = 2", 4, "both in the formula and as a key"),
        ("toml", "+tau = [\n0.5,\n]\ngrid = 7", 7, "between 0 and 1"),
        ("toml", "+tau = { from = 0.6, to = 0.2 }", 4, "backwards"),
        ("toml", '+se = "bot"', 4, "did you mean `boot`"),
        ("toml", '+se = "nid"\ndraws = 50', 5, "no method"),
        ("toml", '+cluster = "id"', 4, "no column named `id`"),
        ("toml", '+weights = "w"', 4, "no column named `w`"),
        ("toml", '+draws = "many"', 4, "`draws` should be an integer"),
        ("toml", "+na = [true]", 4, "`na` should be"),
        ("toml", '+sep = "ab"', 4, "one punctuation character"),
        ("toml", '+plots = ["coef"]', 4, "nowhere to write"),
        ("toml", '+output = "out"', 4, "at the top"),
        ("toml", "+stability.split = 3", 4, "did you mean `splits`"),
        ("toml", '+data = "engle.csv"', 4, "did you mean `engel.csv`"),
        ("toml", '+data = "C:\\data"', 4, "write a path with `/`"),
        ("toml", '+formula = "y ~ x"\n', 4, "may stand once"),
        ("toml", '+[models.b]\nformula = """foodexp ~\n incom"""', 6, "did you mean `income`"),
        ("toml", "+[models.b]\ntau = 0.5", 4, "model `b` has no `formula`"),
        ("toml", '+[models.A]\nformula = "y ~ x"', 4, "only in case"),
        ("toml", '+[compare]\nmodels = ["a", "aa"]', 5, "did you mean `a`"),
        ("toml", '[models.a]\nformula = "y ~ x"', 1, "has no data"),
        ("toml", '\noutput = "lung.csv"\n' + STARTS["toml"], 2, "not a folder"),
        ("toml", '[[models]]\nformula = "y ~ x"', 1, "give each model a name"),
        ("toml", "", 1, "has no `models`"),
        ("toml", "+tau\u00a0= 0.5", 4, "no-break space"),
        ("yaml", "+  tau\u00a0: 0.5", 5, "no-break space"),
        ("yaml", "data:\u00a0engel.csv\nmodels:", 2, "the line above holds"),
        ("json", "```json\n{}\n```", 1, "remove the ``` lines"),
        ("yaml", "+  lamda: 1", 5, "did you mean `lambda`"),
        ("yaml", "+  formula: y ~ x", 5, "given twice"),
        ("yaml", "+\ttau: 0.5", 5, "not YAML"),
        ("yaml", "+  tau: !!python/object/apply:builtins.abs [1]", 5, "not allowed"),
        ("yaml", "+  tau: &loop [*loop]", 5, "nested"),
        ("yaml", BOMB, 7, "aliases"),
        ("yaml", "- a\n- b", 1, "must hold keys"),
        ("json", JSON % '"dat": 1', 3, "did you mean `data`"),
        ("json", JSON % '"formula": "y ~ x"', 3, "given twice"),
        ("json", JSON % '"tau": NaN', 3, "finite"),
        ("json", JSON % "'tau': 0.5", 3, "not JSON"),
        (
            "json",
            JSON.replace("engel", "engle") % '"tau": [{"from": 0.1, "to": 0.2}]',
            4,
            "no file",
        ),
        ("json", "[" * 100_000, 1, "nested"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_mistakes_are_found_before_the_first_fit(no_fits, suffix, text, line, message):
    with pytest.raises(qdsl.QdslError, match=rf"^c\.{suffix}:{line}: ") as caught:
        run(STARTS[suffix] + text[1:] if text.startswith("+") else text, suffix)
    assert message in str(caught.value)


@pytest.mark.parametrize("name", ["..", "../up", "a/b", "a\\b", "C:x", "", "a.", "NUL", "a\n"])
def test_a_name_cannot_leave_the_output_folder(no_fits, name):
    models = {name: {"formula": "foodexp ~ income"}}
    with pytest.raises(qdsl.QdslError, match="cannot be named"):
        run(json.dumps({"data": "engel.csv", "output": "out", "models": models}), "json")


def test_an_output_cannot_replace_the_data(no_fits):
    Path("a").mkdir()
    Path("engel.csv").rename("a/coefficients.csv")
    with pytest.raises(qdsl.QdslError, match="overwrite an input"):
        run('output = "."\n' + STARTS["toml"].replace("engel.csv", "a/coefficients.csv"))
