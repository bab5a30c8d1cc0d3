"""Files that read without complaint and yet could give a wrong table."""

import datetime
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import qdsl
from qdsl import QdslError, QdslWarning, read_table
from qdsl.files import write_csv
from qdsl.files.body import Body

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "data.csv", **options)

    return run


@pytest.fixture
def sheet(tmp_path):
    def run(rows, merged=(), **options):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "data.xlsx")
        return read_table(tmp_path / "data.xlsx", **options)

    return run


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('y,c\n1,"250.1"\n2,"250.10"\n', ["250.1", "250.10"]),
        ('"y","c"\n"1","250.1"\n"2","250.10"\n', ["250.1", "250.10"]),
        ("y,c\n1,01\n2,1\n", ["01", "1"]),
        ("y,c\n" + '1,"1"\n' * 400 + '2,"01"\n', ["1"] * 400 + ["01"]),
        ("y,c\n1,1.5\n2,1.50\n", [1.5, 1.5]),
        ("y,c\n1,01\n2,02\n", [1, 2]),
        ("c\ty\n7.223\t1\n5\t2\n", [7.223, 5]),
        ("c,y\n7.223,1\n523,2\n", [7.223, 523]),
        ("y\tc\n1\t9.5\ta\n2\t8.5\tb\n5\t7.5\tc\n", ["a", "b", "c"]),
        ("y,c\n.,a\n2,.\n", ["a", "."]),
        ("y,c\n1,café\n2,cafe\u0301\n", ["café", "café"]),
        ('y,c\n1,"a\n,\nb"\n,\n2,d\n,,,\n', ["a\n,\nb", "d"]),
        (",\n" * 5000 + "y,c\n1,2\n", [2]),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_right_value(read, text, expected):
    assert read(text)["c"].tolist() == expected


def test_new_rows_keep_the_code_that_was_written(read):
    fit = qdsl.fit("y ~ factor(c)", read("y,c\n" + '1,"250.1"\n2,"250.10"\n' * 3))
    equal = qdsl.fit('y ~ I(c == "250.10")', read("y,c\n" + '1,"250.1"\n2,"250.10"\n' * 3))
    for code, expected in (("250.1", 1), ("250.10", 2)):
        for model in (fit, equal):
            assert model.predict(read(f'y,c\n0,"{code}"\n')).iloc[0, 0] == pytest.approx(expected)


def test_points_beside_far_larger_whole_numbers_are_ambiguous(read):
    with pytest.raises(QdslError, match=r"`7\.223` is ambiguous"):
        read("y\tinc\n4\t7.223\n3\t523\n")


@pytest.mark.parametrize("text", ['y,g\n1,"Asia"\n2,"NA"\n3,""\n', "y,g\n1,EU\n2,NA\n3,\n4,AS\n"])
def test_na_can_be_a_category(read, text):
    with pytest.warns(QdslWarning, match="--factors g"):
        assert read(text)["g"].isna().sum() == 2
    assert read(text, na="NA")["g"].isna().sum() == 2
    kept = read(text, factors="g")["g"]
    assert (kept[1], kept.isna().sum()) == ("NA", 1)
    with pytest.raises(QdslError, match="has no `region`"):
        read(text, factors=["g", "region"])


def test_the_bare_na_of_r_is_missing_beyond_doubt(read):
    assert read('"y","g"\n1,"EU"\n2,NA\n3,"AS"\n')["g"].isna().sum() == 1


def test_written_text_is_read_back_as_it_was(read):
    frame, text = (
        pd.DataFrame({"=a": ["+/-", "-", "'=b", "'c", "-20"], "y": range(5)}),
        io.StringIO(),
    )
    write_csv(frame, text, index=False)
    assert read(text.getvalue()).to_dict("list") == frame.to_dict("list")


def test_dots_and_blank_rows_take_the_fast_way(read, monkeypatch):
    monkeypatch.delattr(Body, "_rewritten")
    monkeypatch.delattr("qdsl.files.delimited.typed")
    frame = read("a,b,c\n1.5,.,7\n,,\n.,2.5,8\n,,\n")
    expected = pd.DataFrame({"a": [1.5, np.nan], "b": [np.nan, 2.5], "c": [7, 8]})
    pd.testing.assert_frame_equal(frame, expected)


def test_a_wide_table_of_text_keeps_its_order(read):
    names = [f"c{i}" for i in range(50)]
    frame = read(",".join(names) + "\n" + ",".join([f"{i},w{i}" for i in range(25)]) + "\n")
    assert frame.iloc[0].tolist() == [cell for i in range(25) for cell in (i, f"w{i}")]


def test_a_row_of_sums_is_doubted(sheet):
    rows = [[i + 0.5, i * i] for i in range(6)]
    assert len(sheet([["y", "x"], *rows])) == 6
    with pytest.warns(QdslWarning, match="sums of the rows above"):
        sheet([["y", "x"], *rows, [], [18, 55]])


def test_merged_cells_fill_their_range_but_a_title_does_not(sheet):
    rows = [["Survey"], ["site", "y", "z"], ["A", 1, 5], [None, 2, 6], [3, 7]]
    table = sheet(rows, ["A1:C1", "A3:A4", "B5:C5"])
    assert table.to_dict("list") == {"site": ["A", "A", "3"], "y": [1, 2, 7], "z": [5, 6, 7]}


def test_a_sheet_has_errors_codes_and_times_and_may_start_late(sheet):
    rows = [[i, "01" if i else "1", datetime.time(0, i + 1)] for i in range(12)]
    rows[2][0] = "#DIV/0!"
    table = sheet([[]] * 3000 + [["y", "c", "dur"], *rows])
    assert table["c"].nunique() == 2
    with pytest.raises(QdslError, match="row 3 holds `#DIV/0!`"):
        qdsl.fit("y ~ 1", table)
    with pytest.raises(QdslError, match="dates or durations"):
        qdsl.fit("c ~ dur", table)


def test_an_xls_file(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("empty")
    page = book.add_sheet("data")
    for row, cells in enumerate([["y", "k"], [1.234, 2], [2.5]], start=2):
        for column, cell in enumerate(cells, start=1):
            page.write(row, column, cell)
    page.row(4).set_cell_error(2, "#DIV/0!")
    page.write(2, 3, "g")
    page.write_merge(3, 4, 3, 3, "a")
    book.save(tmp_path / "old.xls")
    with pytest.warns(QdslWarning, match="in row 5 is read as missing"):
        table = read_table(tmp_path / "old.xls")
    expected = pd.DataFrame({"y": [1.234, 2.5], "k": [2, np.nan], "g": ["a", "a"]})
    pd.testing.assert_frame_equal(table, expected)


def test_a_packed_stata_file_in_an_old_encoding(tmp_path):
    stream = io.BytesIO()
    pd.DataFrame({"g": ["café", "thé"]}).to_stata(stream, write_index=False, version=114)
    (tmp_path / "d.dta.gz").write_bytes(gzip.compress(stream.getvalue()))
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("d.dta", stream.getvalue())
    for name in ("d.dta.gz", "d.zip"):
        for encoding in ("latin-1", "cp1252", "iso8859_15"):
            assert read_table(tmp_path / name, encoding=encoding)["g"].tolist() == ["café", "thé"]


def test_the_columns_of_an_r_table():
    with pytest.warns(QdslWarning, match="more than one column is named `y`"):
        table = read_table(Path(__file__).parents[1] / "reference" / "odd_columns.RData")
    assert " ".join(table) == "y g z day at id h sex m.lo m.hi notes y"
    found = {name: column.dropna().tolist() for name, column in table.iloc[:, :-2].items()}
    assert found == {
        "y": [1.5, 2.5],
        "g": ["b", "a"],
        "z": [-1, 0, 1],
        "day": [pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-02")],
        "at": [pd.Timestamp("2020-01-01 00:00Z"), pd.Timestamp("2020-06-01 10:30Z")],
        "id": [7, 2**40 + 1],
        "h": [3, 4],
        "sex": ["f", "m"],
        "m.lo": [1, 2, 3],
        "m.hi": [4, 5, 6],
    }
    assert table["g"].cat.ordered
    assert table.iloc[0, -1] == "é"
    with pytest.raises(QdslError, match="lists"):
        qdsl.fit("z ~ notes", table)
