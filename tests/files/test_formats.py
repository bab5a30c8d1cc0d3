import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

from qdsl import QdslError, QdslWarning, read_table

FRAME = pd.DataFrame({"y": [1.234, np.nan, 0.125], "x": [3.0, -9.0, 5.0], "g": ["a", "b", "a"]})
PLAIN = FRAME.astype({"g": object})
WRITERS = {
    "xlsx": lambda file: FRAME.to_excel(file, index=False),
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "dta": lambda file: FRAME.to_stata(file, write_index=False),
    "sav": lambda file: pyreadstat.write_sav(PLAIN, str(file)),
    "xpt": lambda file: pyreadstat.write_xport(PLAIN, str(file)),
    "rds": lambda file: rdata.write_rds(file, PLAIN),
    "RData": lambda file: rdata.write_rda(file, {"d": PLAIN, "note": "not a table"}),
    "csv.zip": lambda file: FRAME.to_csv(file, index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_table(tmp_path, suffix):
    file = tmp_path / f"data.{suffix}"
    WRITERS[suffix](file)
    pd.testing.assert_frame_equal(read_table(file).reset_index(drop=True), FRAME, check_dtype=False)
    assert list(read_table(file, na="-9").x.isna()) == [False, True, False]
    file.write_bytes(file.read_bytes()[:60])
    with pytest.raises(QdslError, match="damaged"):
        read_table(file)


@pytest.mark.parametrize(
    ("suffix", "package"),
    [("xlsx", "openpyxl"), ("parquet", "pyarrow"), ("sav", "pyreadstat"), ("rds", "rdata")],
)
def test_a_missing_reader_names_its_install_command(tmp_path, monkeypatch, suffix, package):
    WRITERS[suffix](tmp_path / f"data.{suffix}")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(QdslError, match=f"pip install {package}"):
        read_table(tmp_path / f"data.{suffix}")


def test_a_workbook_with_a_title_text_numbers_and_two_sheets(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "data.xlsx"
    for row in [["Survey"], [], ["y", 2020], [1.234, " 7 "], [], [2.5, "NA"]]:
        book.active.append(row)
    other = book.create_sheet("Costs")
    for row in [["z", "w"], [1.234, "2,5"]]:
        other.append(row)
    book.save(file)
    with pytest.warns(QdslWarning, match="--sheet"):
        assert read_table(file).equals(pd.DataFrame({"y": [1.234, 2.5], "2020": [7, np.nan]}))
    for sheet in ("Costs", 2, "2"):
        assert read_table(file, sheet=sheet, decimal=",").iloc[0].tolist() == [1.234, 2.5]
    with pytest.raises(QdslError, match="did you mean `Costs`"):
        read_table(file, sheet="cost")


def test_only_fully_labelled_columns_become_factors(tmp_path):
    file = tmp_path / "data.sav"
    labels = {"arm": {1: "placebo", 2: "drug"}, "age": {99: "99 or more"}}
    frame = pd.DataFrame({"arm": [2.0, 1.0], "age": [40.0, 99.0]})
    pyreadstat.write_sav(frame, str(file), variable_value_labels=labels)
    table = read_table(file)
    assert table.to_dict("list") == {"arm": ["drug", "placebo"], "age": [40, 99]}
    assert list(table.arm.cat.categories) == ["placebo", "drug"]


def test_a_workspace_of_several_tables_needs_a_choice(tmp_path):
    file = tmp_path / "all.RData"
    rdata.write_rda(file, {"first": PLAIN, "second": PLAIN[["x"]]})
    with pytest.raises(QdslError, match="--sheet first"):
        read_table(file)
    assert list(read_table(file, sheet="second")) == ["x"]
