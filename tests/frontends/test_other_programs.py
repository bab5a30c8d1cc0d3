"""What R, YAML, Word and Windows do differently."""

import errno
import sys

import numpy as np
import pytest
from docx import Document

import qdsl
from qdsl.frontends import terminal

DATA = qdsl.datasets.jiang2014(n=60).data
FORMULA = "y ~ x1 | tau=c(0.25, 0.5, 0.75)"


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda k: qdsl.datasets.jiang2014(k(20), seed=k(1)).data,
        lambda k: qdsl.fit(FORMULA, DATA, seed=k(1), n_jobs=k(1)).tidy(draws=k(10)),
        lambda k: qdsl.fit(FORMULA, DATA).simulate(DATA, k(2), k(1)),
        lambda k: qdsl.table({"m": qdsl.fit(FORMULA, DATA)}, digits=k(2)),
        lambda k: qdsl.compare("y ~ x1", "y ~ 1", data=DATA, splits=k(2), train=k(40), seed=k(1)),
        lambda k: qdsl.stability("y ~ global(.) | lambda=0.1", DATA, splits=k(2)),
        lambda k: qdsl.validate(FORMULA, DATA, folds=k(2), repeats=k(2)),
    ],
)
def test_a_whole_float_serves_as_a_count(call):
    assert str(call(float)) == str(call(int))
    with pytest.raises(qdsl.QdslError):
        call(lambda count: count + 0.5)


@pytest.mark.filterwarnings("ignore:.*dropped")
def test_yaml_takes_names_and_codes_as_written(tmp_path):
    rows = DATA.assign(no=100 + np.arange(60) // 2, ward=["3", "7", "10", "012"] * 15)
    rows.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "c.yaml").write_text("""data: d.csv
models:
  na: {formula: y ~ global(x1) + factor(ward), na: [012], cluster: no, refit: no, lambda: 0.01}
  b: {formula: y ~ x1, tau: {from: 0.2, to: 0.4}, noncrossing: yes}
""")
    fits = qdsl.run(tmp_path / "c.yaml", n_jobs=1)
    options = fits["na"].model.options
    assert (fits["na"].n_obs, options.cluster.name, options.refit) == (45, "no", False)
    assert "factor(ward)[10]" in fits["na"].coef().index
    assert fits["b"].model.options.noncrossing is True


def test_word_gets_tables_of_at_most_63_columns(tmp_path):
    fit = qdsl.fit("y ~ x1", DATA, tau=np.arange(30, 70) / 100)
    qdsl.table({"a": fit, "b": fit}, tau=fit.taus, se=False).save(tmp_path / "t.docx")
    tables = Document(tmp_path / "t.docx").tables
    assert [len(table.columns) for table in tables] == [63, 19]
    assert [cell.text for cell in tables[1].rows[0].cells][:2] == ["", "b"]
    levels = [cell.text for table in tables for cell in table.rows[1].cells[1:]]
    assert [float(level[4:]) for level in levels] == pytest.approx([*fit.taus] * 2)


def test_a_closed_pipe_on_windows_is_no_fault(monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.EINVAL, "Invalid argument")

    with monkeypatch.context() as patch:
        patch.setattr(terminal, "print", fail, raising=False)
        patch.setattr(terminal, "_discard", lambda descriptor: None)
        patch.setattr(sys, "platform", "linux")
        with pytest.raises(qdsl.QdslError, match="invalid argument"):
            terminal.show("text")
        patch.setattr(sys, "platform", "win32")
        terminal.show("text")


def test_the_integer_na_of_r_is_missing():
    with pytest.warns(qdsl.QdslWarning, match="dropped 1 of 60"):
        qdsl.fit("y ~ k", DATA.assign(k=np.array([-(2**31), *range(59)], np.int32)))
