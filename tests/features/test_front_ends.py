"""Features reach the command line, configs and scripts."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import qdsl
from qdsl.frontends.cli import main

FIT = "y ~ global(features()) + age | tau=c(0.31, 0.73), lambda=0.02"
SCAN = "y ~ global(features()) + age | tau in [0.2, 0.8]"
FILES = ["subjects.csv", "--features", "genes.tsv", "--id", "sample"]


@pytest.fixture
def data(study):
    study.table.to_csv("subjects.csv", index=False)
    study.genes.T.to_csv("genes.tsv", sep="\t")
    return qdsl.join(study.table, study.genes)


def test_the_command_line_fits_scans_and_predicts(data, capsys):
    assert main(["fit", FIT, *FILES, "--save", "m.qfit"]) == 0
    assert_frame_equal(qdsl.load("m.qfit").coef(), qdsl.fit(FIT, data).coef())
    assert main(["predict", "m.qfit", *FILES, "--keep", "sample", "--out", "p.csv"]) == 0
    assert Path("p.csv").read_text().splitlines()[7].startswith("007,")
    assert main(["scan", SCAN, *FILES, "--out", "scan.csv", "--plot", "scan.png"]) == 0
    expected = qdsl.scan(SCAN, data).table
    assert pd.read_csv("scan.csv").p_value.tolist() == pytest.approx(expected.p_value.tolist())
    assert Path("scan.png").read_bytes().startswith(b"\x89PNG")
    assert main(["scan", SCAN, *FILES, "--out", "genes.tsv"]) == 2
    assert main(["fit", "y ~ age", "subjects.csv", "--id", "sample"]) == 2
    assert "no effect without `features`" in capsys.readouterr().err


def test_a_config_joins_features_and_records_their_hash(data):
    config = {"data": "subjects.csv", "features": "genes.tsv", "id": "sample", "output": "out"}
    Path("c.json").write_text(json.dumps(config | {"models": {"m": {"formula": FIT}}}))
    assert_frame_equal(qdsl.run("c.json")["m"].coef(), qdsl.fit(FIT, data).coef())
    assert "genes.tsv" in Path("out/run.json").read_text()


def test_a_script_joins_and_scans(data):
    Path("s.qdsl").write_text(
        f"""d <- join("subjects.csv", "genes.tsv", id = "sample")
        m <- fit({FIT}, subset(d, age > 0))
        s <- scan({SCAN}, d)
        write.csv(s$table, "scan.csv")
        plot(s, file = "scan.png")"""
    )
    assert_frame_equal(qdsl.run("s.qdsl")["m"].coef(), qdsl.fit(FIT, data).coef())
    assert pd.read_csv("scan.csv").term[0] == "g3"
