import hashlib
import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl import QdslError
from tests.conftest import make_mixed

FORMULA = "Surv(time, event) ~ x1 + x2 | tau in [0.1, 0.5], grid=0.2"
pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = make_mixed(n=160).assign(id=[f"{i:03}" for i in range(160)])
    rows[:100].to_csv("old.csv", index=False), rows[100:].to_csv("new.csv", index=False)
    rows[100:][["id", "x1", "x2"]].to_csv("inputs.csv", index=False, sep=";", decimal=",")
    return rows


def source(name):
    return {"name": name, "sha256": hashlib.sha256(Path(name).read_bytes()).hexdigest()}


def config(**keys):
    return {"data": "old.csv", "output": "out", "models": {"m": {"formula": FORMULA, **keys}}}


def test_a_model_is_validated_and_scores_new_rows(rows, capsys):
    asked = config(predict={"data": "inputs.csv", "keep": "id", "sf": 2}, validate={"folds": 3})
    fit = qdsl.run(asked)["m"]
    found = qdsl.validate(FORMULA, rows[:100], 3)
    assert str(found) in capsys.readouterr().out and Path("out/m/validation.png").exists()
    assert_allclose(pd.read_csv("out/m/validation.csv").estimate, found.table.estimate)
    table = pd.read_csv("out/m/predictions.csv", dtype={"id": str})
    assert table["id"].tolist() == rows["id"][100:].tolist()
    assert_allclose(table["sf(2)"], fit.distribution(rows[100:]).sf(2))
    record = json.loads(Path("out/run.json").read_bytes())
    assert record["data"] == [source("old.csv"), source("inputs.csv")]

    rows[:7].to_csv("inputs.csv", index=False)
    qdsl.run(asked, resume=True)
    assert pd.read_csv("out/m/predictions.csv", dtype=str)["id"].tolist() == rows["id"][:7].tolist()


def test_a_saved_fit_needs_no_training_data(rows):
    fit = qdsl.fit(FORMULA, rows[:100])
    fit.save("m.qfit")
    steps = {"predict": {"data": "inputs.csv", "tau": 0.3}, "validate": {"data": "new.csv"}}
    qdsl.run({"output": "out", "saved": {"old": {"file": "m.qfit", **steps}}})
    assert_allclose(pd.read_csv("out/old/predictions.csv"), fit.predict(rows[100:], 0.3))
    assert pd.read_csv("out/old/validation.csv").estimate[0] == pytest.approx(fit.score("new.csv"))
    record = json.loads(Path("out/old/run.json").read_bytes())
    assert record["fit"] == source("m.qfit")
    assert record["data"] == [source("inputs.csv"), source("new.csv")]
    with pytest.raises(QdslError, match=r"model `old`: tau = .* was not fitted"):
        steps["predict"]["tau"] = 0.9
        qdsl.run({"output": "out", "saved": {"old": {"file": "m.qfit", **steps}}})


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (config(predict={"keep": "id"}), "needs `data`"),
        (config(predict={"data": "gone.csv"}), "no file"),
        (config(predict={"data": "new.csv"}) | {"output": None}, "nowhere to write"),
        (config(validate={"data": "new.csv", "folds": 3}), "`folds` has no effect with `data`"),
        (config(validate={"folds": 1}), "`folds` cannot be 1"),
        (config(validate={"fold": 3}), "did you mean `folds`"),
        ({"saved": {"old": {"file": "m.qfit"}}}, "nothing is asked"),
    ],
)
def test_mistakes_stop_the_run_before_a_fit(rows, asked, message):
    with pytest.raises(QdslError, match=message):
        qdsl.run(asked)
    assert not Path("out").exists()
