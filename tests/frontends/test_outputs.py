"""Files get the format that they are named for, and a config's appear model by model."""

import threading
import time
from pathlib import Path

import pandas as pd
import pytest

import qdsl
from qdsl.frontends import studies
from qdsl.frontends.configs.running import Run
from qdsl.runtime import atomic
from qdsl.runtime.parallel import checkpoint

pytestmark = pytest.mark.usefixtures("folder")

STARTS = {
    "xlsx": b"PK", "parquet": b"PAR1", "feather": b"ARROW1", "csv.gz": b"\x1f\x8b", "bz2": b"BZh",
    "tsv.xz": b"\xfd7zXZ", "ZIP": b"PK", "tsv": b"0.25\t0.5", "txt": b"0.25,0.5",
}  # fmt: skip
TWO_MODELS = """
data = "engel.csv"
output = "out"
[models.quick]
formula = "foodexp ~ income | tau=%s"
[models.slow]
formula = "foodexp ~ 1"
"""


@pytest.fixture
def saved():
    fit = qdsl.fit("foodexp ~ income | tau=c(0.25, 0.5)", "engel.csv")
    fit.save("~m.qfit")  # a tilde that names no user's home is part of the name
    return fit


@pytest.mark.parametrize("suffix", STARTS)
def test_predictions_are_written_in_the_named_format(command, saved, suffix):
    assert command("predict", "~m.qfit", "engel.csv", "--out", f"p.{suffix}").status == 0
    assert Path(f"p.{suffix}").read_bytes().startswith(STARTS[suffix])
    text = suffix not in ("parquet", "feather")
    table = qdsl.read_table(f"p.{suffix}", skip=0 if text else None)
    assert table.to_numpy() == pytest.approx(saved.predict("engel.csv").to_numpy())


def test_a_script_writes_a_workbook_whose_text_stays_text():
    Path("a.qdsl").write_text(
        'd <- data.frame(a = c("=1+1", "#N/A"), b = 2); write.csv(d, "d.xlsx")\n'
        'write.csv(coef(fit(foodexp ~ income, read.csv("engel.csv"))), "coef.json")'
    )
    qdsl.run("a.qdsl")
    assert pd.read_excel("d.xlsx", engine="openpyxl", na_filter=False).to_dict("list") == {
        "a": ["=1+1", "#N/A"],
        "b": [2, 2],
    }
    assert pd.read_json("coef.json")["term"].tolist() == ["Intercept", "income"]


@pytest.mark.parametrize("name", ["p.xls", "p.sav", "p.rds.gz"])
def test_other_formats_are_refused_before_the_work(command, name):
    assert "is not written as" in command("predict", "absent", "engel.csv", "--out", name).err
    Path("a.qdsl").write_text(f'print(1); write.csv(data.frame(a = 1), "{name}")')
    result = command("run", "a.qdsl")
    assert (result.status, result.out) == (2, "")


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.usefixtures("without_pictures")
def test_an_interrupted_config_keeps_each_keeped_model(monkeypatch, capsys, n_jobs):
    Path("c.toml").write_text(TWO_MODELS % 0.3)
    solve, finish = studies._solve, Run._keep

    def never_ending(work, index):
        while index and threading.current_thread() is not threading.main_thread():
            checkpoint()
            time.sleep(0.01)
        return solve(work, index)

    def interrupted(*arguments):
        finish(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(studies, "_solve", never_ending)
    monkeypatch.setattr(Run, "_keep", interrupted)
    with pytest.raises(KeyboardInterrupt):
        qdsl.run("c.toml", n_jobs=n_jobs)
    assert len(list(Path("out/quick").iterdir())) == 6 and not Path("out/slow").exists()
    out, err = capsys.readouterr()
    assert "== quick ==" in out and "1 of 2 models finished; their results are in out" in err


def contents():
    return {path: path.read_bytes() for path in Path("out/quick").iterdir()}


@pytest.mark.usefixtures("without_pictures")
def test_ctrl_c_during_a_report_leaves_the_old_files_whole(monkeypatch):
    Path("c.toml").write_text(TWO_MODELS % 0.3)
    qdsl.run("c.toml")
    before = contents()

    def interrupt(*arguments):
        raise KeyboardInterrupt

    Path("c.toml").write_text(TWO_MODELS % 0.7)
    monkeypatch.setattr("qdsl.presentation.report._figures", interrupt)
    with pytest.raises(KeyboardInterrupt):
        qdsl.run("c.toml")
    assert contents() == before


@pytest.mark.usefixtures("without_pictures")
def test_a_failed_write_replaces_nothing_and_says_so(monkeypatch):
    Path("c.toml").write_text(TWO_MODELS % 0.3)
    qdsl.run("c.toml")
    before, stage = contents(), atomic._stage

    def full_disk(temporary, target, content):
        stage(temporary, target, content)
        if target.parts[-2:] == ("quick", "report.html"):
            raise OSError(28, "No space left on device")

    Path("c.toml").write_text(TWO_MODELS % 0.7)
    monkeypatch.setattr(atomic, "_stage", full_disk)
    with pytest.raises(qdsl.QdslError, match="no space left") as caught:
        qdsl.run("c.toml")
    assert str(caught.value).endswith("`quick` were not written; the others are in out")
    assert contents() == before and list(caught.value.fits) == ["quick", "slow"]


@pytest.mark.usefixtures("without_pictures")
def test_a_file_of_an_earlier_run_is_pointed_out():
    Path("out/quick").mkdir(parents=True)
    Path("out/quick/inference.csv").write_text("old")
    Path("c.toml").write_text(TWO_MODELS % 0.3)
    with pytest.warns(qdsl.QdslWarning, match="`inference.csv` from an earlier run"):
        qdsl.run("c.toml")
