"""Folders and patterns, through each front end."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qdsl
from qdsl.files import parts
from qdsl.files.partitions import as_partitions
from qdsl.frontends.cli import main

FORMULA = "y ~ a + g | tau=c(0.3, 0.6)"


@pytest.fixture
def data(rows, tmp_path, monkeypatch):
    """In three Parquet files under `pq`, and three CSV files under `csv`."""
    monkeypatch.chdir(tmp_path)
    data = rows.iloc[:3001][["y", "a", "g"]]
    for folder in ("pq", "csv"):
        Path(folder).mkdir()
        Path(folder, "_SUCCESS").touch()
    for number, piece in ((1, data[:1000]), (2, data[:0]), (10, data[1000:])):
        piece.to_parquet(f"pq/part.{number}.parquet", row_group_size=300)
        piece.to_csv(f"csv/part.{number}.csv", index=False, sep=";", decimal=",")
    return data


@pytest.mark.parametrize("path", ["pq", "csv", "csv/*.csv", "**/part.1*.parquet"])
def test_large_files_are_cut_into_parts(data, path, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 20_000)
    assert len(as_partitions(path)) >= 4
    fit, whole = qdsl.fit(FORMULA, path), qdsl.fit(FORMULA, data)
    assert fit.n_obs == len(data)
    assert_allclose(fit.coef(), whole.coef())
    assert_allclose(fit.predict(path).compute(), whole.predict(data))


def test_the_keys_in_the_folders_names_are_factors(data):
    data.to_parquet("hive", partition_cols=["g"])
    assert_allclose(qdsl.fit(FORMULA, "hive").coef(), qdsl.fit(FORMULA, data).coef())


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("pq/z.parquet", lambda d: d.drop(columns="a"), "z.parquet lacks `a`"),
        ("csv/z.csv", lambda d: d.drop(columns="g"), "z.csv lacks `g`"),
        ("pq/z.parquet", lambda d: d.assign(g=1.5), "`g` holds numbers in pq.z.parquet, but text"),
        ("csv/z.csv", lambda d: d.assign(a=[1, 2, 3, "x", 5]), "z.csv: `a` must hold .* row 4"),
        ("pq/z.csv", lambda d: d, "both Parquet and CSV"),
        ("pq/z.parquet", None, "cannot read pq.z.parquet"),
    ],
)
def test_a_file_that_disagrees_is_named(data, name, change, message):
    if change is None:
        Path(name).write_text("damaged")
    else:
        odd = change(data[:5])
        odd.to_csv(name, index=False) if name.endswith("csv") else odd.to_parquet(name)
    with pytest.raises(qdsl.QdslError, match=message):
        qdsl.fit(FORMULA, Path(name).parent)


def test_the_command_line(data, capsys):
    def run(*arguments):
        return main(arguments), *capsys.readouterr()

    whole = qdsl.fit(FORMULA, data)
    out = run("fit", FORMULA, "csv", "--decimal=,", "--save=m.qfit", "--se=ker", "--format=json")[1]
    assert_allclose(
        pd.DataFrame(json.loads(out)["inference"])["std_error"], whole.tidy("ker").std_error
    )
    assert "2 partitions" in run("explain", FORMULA, "csv")[1]
    assert_allclose(
        pd.read_csv(io.StringIO(run("predict", "m.qfit", "pq")[1])), whole.predict(data)
    )
    for out, kind in (("out", "parquet"), ("text/p*.csv", "csv")):
        assert run("predict", "m.qfit", "pq", "--out", out, "--jobs", "2")[0] == 0
        files = sorted(Path(out.split("/")[0]).iterdir())
        written = pd.concat(map(getattr(pd, f"read_{kind}"), files))
        assert_allclose(written.astype(float), whole.predict(data))
    for arguments, message in (
        (("predict", "m.qfit", "pq", "--out", "pq"), "name a new folder"),
        (("predict", "m.qfit", "pq", "--out", "p.csv"), '"p/*.csv"'),
        (("fit", FORMULA, "pq", "--draws", "50"), "no method for `draws`"),
        (("fit", FORMULA, "pq", "--save", "m", "--include-data"), "rows in memory"),
        (("fit", FORMULA, "pq", "--sep", ";"), "does not apply"),
        (("fit", FORMULA, "none*.csv"), "no file matches"),
    ):
        status, _, err = run(*arguments)
        assert status == 2 and message in err


def test_a_config(data):
    text = f'data = "pq"\noutput = "out"\n[models.m]\nformula = "{FORMULA}"\nse = "nid"\n'
    Path("c.toml").write_text(text + 'plots = ["coef"]')
    qdsl.run("c.toml")
    expected = qdsl.fit(FORMULA, data).tidy()["std_error"]
    assert_allclose(pd.read_csv("out/m/inference.csv")["std_error"], expected)
    Path("c.toml").write_text(text + "test_constant = true")
    with pytest.raises(qdsl.QdslError, match=r"c\.toml:6: `test_constant` needs the rows in"):
        qdsl.run("c.toml")


def test_a_script(data, capsys):
    start = f'd <- read.csv2("csv/*.csv")\nm <- fit({FORMULA}, d)\n'
    Path("a.qdsl").write_text(
        start + "top <- 1; u <- update(m, . ~ . + I(a > top)); d; score(m)\n"
        'write.csv(tidy(m), "tidy.csv"); write.csv(predict(m, d), "out")'
    )
    fits, whole = qdsl.run("a.qdsl"), qdsl.fit(FORMULA, data)
    assert (
        "3 columns in 2 partitions" in capsys.readouterr().out and "I(a > 1)" in fits["u"].formula
    )
    assert_allclose(pd.read_csv("tidy.csv")["std_error"], whole.tidy()["std_error"])
    assert_allclose(pd.concat(map(pd.read_csv, sorted(Path("out").iterdir()))), whole.predict(data))
    for line in (
        *("head(d)", "d$y", "rq(y ~ a, data = d)", "fit(y ~ a, d, subset = a > 0)"),
        *("fit(y ~ global(a), d)", "tidy(m, draws = 50)", "z <- c(1, 2); fit(y ~ a + z, d)"),
    ):
        Path("a.qdsl").write_text(start + line)
        with pytest.raises(qdsl.QdslError, match=r"^a\.qdsl:3: .*partitions"):
            qdsl.run("a.qdsl")
    Path("a.qdsl").write_text(start + "fit(y ~ I(a - mean(a)), d)")
    with pytest.raises(qdsl.QdslError, match="must be known"):
        qdsl.run("a.qdsl")
