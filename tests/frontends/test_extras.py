"""The command line and configs give the same tests and tables as Python."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl

pytestmark = pytest.mark.usefixtures("folder")

MODEL = "time ~ age * sex | tau=c(0.3, 0.6)"


def test_flags_for_tests_and_effects(command):
    flags = (
        "--se",
        "ker",
        "--test",
        "age",
        "--test",
        "age:sex",
        "--test-constant",
        "--effects",
        "age",
    )
    out = json.loads(command("fit", MODEL, "lung.csv", *flags, "--format", "json").out)
    fit = qdsl.fit(MODEL, "lung.csv")
    test = fit.test(["age", "age:sex"], se="ker")
    assert out["test"]["p_value"] == test.p_value
    assert out["test_constant"]["statistic"] == fit.test_constant(se="ker").statistic
    assert_allclose(pd.DataFrame(out["effects"]).std_error, fit.effects("age", se="ker").std_error)
    assert [row["r1"] for row in out["glance"]] == fit.glance()["r1"].tolist()
    assert str(test) in command("fit", MODEL, "lung.csv", *flags).out
    assert "`--test` has no effect" in command("fit", MODEL, "lung.csv", *flags, "--format=csv").err


def test_intervals_for_new_responses(command):
    fit = qdsl.fit("foodexp ~ income | tau=c(0.1, 0.9)", pd.read_csv("engel.csv")[::2])
    fit.save("m.qfit")
    flags = ("predict", "m.qfit", "engel.csv", "--calibration", "engel.csv")
    out = pd.read_csv(io.StringIO(command(*flags, "--interval", "0.8").out))
    assert_allclose(out, fit.predict_interval("engel.csv", 0.8, "engel.csv"))
    assert "no effect without `--interval`" in command(*flags).err


def test_the_formulas_in_the_help_are_valid(command):
    rng, names = np.random.default_rng(0), ["y", "x", "age", *(f"x{j}" for j in range(1, 51))]
    data = pd.DataFrame(rng.normal(size=(200, 53)), columns=names)
    data[["z", "w", "time"]] = rng.uniform(1, 2, (200, 3))
    data[["group", "id", "sex", "event", "arm"]] = rng.integers(0, 2, (200, 5))
    formulas = re.findall(r'(?m)^  "(.*)"', command("fit", "--help").out)
    assert len(formulas) > 5 and all("rows" in qdsl.explain(each, data) for each in formulas)


CONFIG = f"""
data = "lung.csv"
output = "out"
anova = ["small", "large"]
table = "table.md"
[models.small]
formula = "time ~ age | tau=c(0.3, 0.6)"
[models.large]
formula = "{MODEL}"
se = "ker"
test = ["age:sex"]
effects = ["age"]
[models.chosen]
formula = "time ~ age + sex | tau=c(0.3, 0.6)"
select = "forward"
"""


def test_config_keys_for_tests_and_tables(monkeypatch, capsys):
    monkeypatch.setattr(qdsl.Fit, "report", lambda *_, **__: None)
    Path("c.toml").write_text(CONFIG)
    fits = qdsl.run("c.toml")
    out, large = capsys.readouterr().out, fits["large"]
    assert str(qdsl.anova(fits["small"], large, se="ker")) in out
    assert str(large.test("age:sex", se="ker")) in Path("out/large/summary.txt").read_text()
    assert_allclose(pd.read_csv("out/large/effects.csv").estimate, large.effects("age").estimate)
    assert_allclose(pd.read_csv("out/small/glance.csv").loss, fits["small"].glance().loss)
    assert_allclose(
        pd.read_csv("out/chosen/evidence.csv").p_value, fits["chosen"].evidence().p_value
    )
    assert all(name in Path("out/table.md").read_text() for name in fits)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"large"]', '"larg"]', "4: no model named `larg`"),
        ("table.md", "table.odt", "5: "),
        ("table.md", "../t.md", "5: `table` cannot be"),
        ('output = "out"', "", "5: `table` has nowhere"),
    ],
)
def test_mistakes_in_those_keys_are_found_first(no_fits, old, new, message):
    Path("c.toml").write_text(CONFIG.replace(old, new))
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.run("c.toml")
