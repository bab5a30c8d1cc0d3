"""Every example runs, in a copy of its folder, and shows a clear effect in its data."""

import runpy
import shutil
from pathlib import Path

import pytest

import qdsl
from qdsl.frontends.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"
# A word of the output, and the files written.
EXPECTED = {
    "prognosis.py": ("  PRC1 ", []),
    "ovarian.py": ("  TUBB6 ", [f"results/ovarian/{x}" for x in ("validation.png", "scores.csv")]),
    "rotterdam.py": ("  nodes ", []),
    "wages.py": ("  education ", []),
    "centiles.py": ("  s(age):sex[M] ", ["centiles.png"]),
    "genes.py": ("  data.4700 ", []),
    "births.qdsl": ("  gender[male] ", ["births.png"]),
    "growth.toml": (
        "  lgdp2 ",
        ["results/growth/fused_lasso/report.html", "results/growth/fused_sup/model.qfit"],
    ),
    "lung.qdsl": ("  sex ", ["m.png", "m.qfit", "predicted.csv"]),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    copy = tmp_path_factory.mktemp("examples")
    for name in (*EXPECTED, "breast.toml", "write_data.py"):
        shutil.copy(EXAMPLES / name, copy)
    runpy.run_path(str(copy / "write_data.py"))
    return copy


@pytest.mark.parametrize("name", EXPECTED)
def test_the_example_runs(name, folder, monkeypatch, capsys):
    path, (word, files) = str(folder / name), EXPECTED[name]
    if name.endswith(".py"):
        monkeypatch.setattr("sys.argv", [path])
        runpy.run_path(path, run_name="__main__")
    else:
        assert main(["run", path]) == 0
    assert word in capsys.readouterr().out
    assert [file for file in files if not (folder / file).exists()] == []


def test_each_model_of_the_config_equals_the_fit_made_alone(folder, monkeypatch):
    monkeypatch.setattr("qdsl.presentation.report._figures", lambda *arguments: ())
    monkeypatch.setattr("qdsl.presentation.report._DRAWS", 10)
    study, data = qdsl.run(folder / "breast.toml"), qdsl.read_table(folder / "breast.csv")
    assert len(study) == 12 and study.selection().loc["nodes"].all()
    for name, fit in study.items():
        alone = qdsl.fit(qdsl.update(fit.model, subset=None), data[data.meno == int(name[-1])])
        assert alone.coef().equals(fit.coef())
    assert "Estimates of nodes" in (folder / "results/breast/report.html").read_text("utf-8")


def test_every_example_is_run_and_listed():
    names = {path.name for path in EXAMPLES.iterdir() if path.suffix in (".py", ".qdsl", ".toml")}
    assert names == {*EXPECTED, "breast.toml", "write_data.py"}
    index = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    assert [name for name in names if f"examples/{name}" not in index] == []
