import bz2
import gzip
import lzma
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdsl import QdslError, QdslWarning, read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "y,âge,group\n1234.5,34,café\n-0.25,51,None\n,29,green tea\n"
EXPECTED = pd.DataFrame(
    {"y": [1234.5, -0.25, np.nan], "âge": [34, 51, 29], "group": ["café", "None", "green tea"]}
)
SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "french": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1\u202f234"),
    "swiss": CLEAN.replace("1234", "1'234"),
    "minus sign": CLEAN.replace("-", "−"),
    "negatives in brackets": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "full-width digits": CLEAN.replace("51", "５１"),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Survey of the year\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "comments": "# made by a, b, c\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "padding": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": CLEAN.replace("\n", ",\n").replace("group,", "group"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    **{f"missing {s}": CLEAN.replace("\n,", f"\n{s},") for s in ("NA", " NA ", "#N/A", ".")},
}


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        file = tmp_path / "data.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(file, **options)

    return run


@pytest.mark.parametrize("form", SAVED_AS)
def test_same_frame_as_the_clean_file(read, form):
    pd.testing.assert_frame_equal(read(SAVED_AS[form]), EXPECTED)


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(QdslWarning, match="`âge`.*--encoding cp1252"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    russian = "возраст,город\n34,Москва\n51,Новосибирск\n29,Екатеринбург\n".encode("cp1251")
    with pytest.warns(QdslWarning, match="--encoding cp1251"):
        assert read(russian).equals(read(russian, encoding="cp1251"))


@pytest.mark.parametrize(
    "text",
    [
        '"","y","x"\n"a",1.5,2\n"b",2.5,3\n',
        ",y,x\na,1.5,2\nb,2.5,3\n",
        '"y" "x"\n"a" 1.5 2\n"b" 2.5 3\n',
        '"y" "x"\n"a" 1,5 2\n"b" 2,5 3\n',
        "y\tx\na\t1.5\t2\nb\t2.5\t3\n",
        "    y  x\na 1.5  2\nb 2.5  3\n",
        'Title\n"";"y";"x"\n"a";1,5;2\n"b";2,5;3\n',
    ],
)
def test_row_names_become_the_index(read, text):
    expected = pd.DataFrame({"y": [1.5, 2.5], "x": [2, 3]}, index=["a", "b"])
    pd.testing.assert_frame_equal(read(text), expected)


@pytest.mark.parametrize("mark", [".", ","])
def test_floats_are_exact(read, mark):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((500, 2)) * 10.0 ** rng.integers(-30, 30, (500, 2))
    rows = "".join(f"{a!r};{b!r}\n" for a, b in values.tolist())
    assert np.array_equal(read("a;b\n" + rows.replace(".", mark)), values)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('"y","1377"\n8.5,3.5\n', {}, {"y": [8.5], "1377": [3.5]}),
        ("2001,2002,2003\n5,4,6\n", {}, {"2001": [5], "2002": [4], "2003": [6]}),
        ("x\n1,5\n2,25\n3\n", {}, {"x": [1.5, 2.25, 3]}),
        ("city\nNew York\nSan Jose\n", {}, {"city": ["New York", "San Jose"]}),
        ("x,y\n1.50,1\nabout 3,2\n2.5,3\n", {}, {"x": ["1.50", "about 3", "2.5"], "y": [1, 2, 3]}),
        ("x;y\n1,5;1\nlost;2\n2,5;3\n", {}, {"x": ["1.5", "lost", "2.5"], "y": [1, 2, 3]}),
        ("x,y\n+,1\n-,2\n", {}, {"x": ["+", "-"], "y": [1, 2]}),
        ("x,y\nTRUE ,1\nFALSE,2\n", {}, {"x": [True, False], "y": [1, 2]}),
        ('x,y\n"a,\nb",1\n5" nail,2\n', {}, {"x": ["a,\nb", '5" nail'], "y": [1, 2]}),
        ("x,y\nNA,NA\n1,-999\n2,3\n", {"na": -999}, {"x": [None, 1, 2], "y": [None, None, 3]}),
        ("x\ty\n1,234\t1\n", {"decimal": ","}, {"x": [1.234], "y": [1]}),
        ("x\ty\n1,234\t1\n", {"thousands": ","}, {"x": [1234], "y": [1]}),
        ("x\ty\n1,234\t0.5\n", {}, {"x": [1234], "y": [0.5]}),
        ("x;y\n1.234;0,5\n", {}, {"x": [1234], "y": [0.5]}),
        ("x;y\n1.000;1\n", {"thousands": "."}, {"x": [1000], "y": [1]}),
        ("x,y\n1.234,1\n", {}, {"x": [1.234], "y": [1]}),
        ("a,b\nx:y\n1:2\n", {"skip": 1, "sep": ":"}, {"x": [1], "y": [2]}),
        ("Results, 2020\n\nx,y\n1,2\n", {"skip": 2}, {"x": [1], "y": [2]}),
    ],
)
def test_right_value(read, text, options, expected):
    pd.testing.assert_frame_equal(read(text, **options), pd.DataFrame(expected))


def test_the_decimal_mark_may_be_proved_late(read):
    frame = read("x;y\n" + "1.500;2\n" * 1000 + "3;2,5\n")
    assert (frame.x[0], frame.y[1000]) == (1500, 2.5)


LONG = "x,y,z\n" + "1,2,3\n" * 1000


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x\ty\n5\t1\n1,234\t2\n", {}, r"(?s):3: `1,234` is ambiguous.*--decimal.*--thousands"),
        ("x\ty\n1.200\t1\n560\t2\n", {}, ":2: `1.200` is ambiguous"),
        ("x;y\n1.234;1\n", {}, ":2: `1.234` is ambiguous"),
        ("x\ty\n1.25\t1\n1,234\t2\n", {}, ":3: `1,234` is ambiguous"),
        ("x,y,z\n1,2,3\n4,5\n", {}, ":3: this row has 2 cells"),
        ("x,y,z\n1,2,3\n4,5,6,7\n1,2,3\n", {}, ":3: this row has 4 cells"),
        ("x,y\n7,2,3\n4,5,6\n", {}, ":2: this row has 3 cells, but the header on line 1 has 2"),
        ("x,y\n1,2,3,4,5\n1,2,3,4,5\n", {}, ":2: this row has 5"),
        (LONG + "4,5\n", {}, ":1002: this row has 2 cells"),
        (LONG + '"a,b",5\n', {}, ":1002: this row has 2 cells"),
        (LONG + "4,5,6,7\n", {}, ":1002: this row has 4 cells"),
        (LONG + '4,5,"6\n1,2,3\n', {}, ":1002: a quote opens"),
        ('x,y\n1,"2\n3,4\n', {}, ":2: a quote opens"),
        ("", {}, "is empty"),
        ("x,y\n", {}, "no rows"),
        ("<!DOCTYPE html>\n<p>Sign in</p>\n", {}, "HTML"),
        (gzip.compress(b"x,y\n1,2\n")[:-9], {}, "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", {}, "not text"),
        ("x,é\n1,2\n".encode() + b"3,\xe9\n", {}, ":3: this line is not UTF-8"),
        (CLEAN, {"encoding": "ascii"}, ":1: this line is not ascii"),
        (CLEAN, {"encoding": "klingon"}, "no encoding named"),
        (CLEAN, {"sheet": "a"}, "does not apply"),
        (CLEAN, {"sep": ";;"}, "--sep"),
        (CLEAN, {"skip": -1}, "--skip"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "--thousands"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_error_names_the_cause(read, text, options, message):
    with pytest.raises(QdslError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message", "columns"),
    [
        ("x,x,y\n1,2,3\n", "more than one column is named `x`", ["x", "x", "y"]),
        ("x,y\na,1\nb,2\nTotal,3\n", "the last row, `Total`", ["x", "y"]),
        ("x,,y\n1,2,3\n", "no name", ["x", "V2", "y"]),
        ("5.5,2\n3.5,4\n", "looks like data.*--skip 0", ["5.5", "2"]),
        ("x,y\nkg,cm\n1,2\n3,4\n", "line 2 is read as data", ["x", "y"]),
        ("Source,lab\nx,y,z,w\n1,2,3,4\n", "line 2 is read as the header", list("xyzw")),
        ("x,y\n1,-\n2,3\n", "`-` is read as missing.*--na", ["x", "y"]),
        ("x;y\n1.5;1,5\n2.5;2\n", "mixes decimal marks", ["x", "y"]),
    ],
)
def test_doubt_is_a_warning(read, text, message, columns):
    with pytest.warns(QdslWarning, match=message):
        assert list(read(text)) == columns


def test_only_local_files_are_read(tmp_path):
    (tmp_path / "lung.csv").write_text(CLEAN)
    with pytest.raises(QdslError, match=r"did you mean `lung\.csv`"):
        read_table(tmp_path / "lungs.csv")
    with pytest.raises(QdslError, match="folder"):
        read_table(tmp_path)
    with pytest.raises(QdslError, match="not a local file"):
        read_table((tmp_path / "lung.csv").as_uri())


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'ab12,,;\t\n\n". #-', "NA", "1,234", "TRUE", "é"]), max_size=25))
def test_any_text_reads_or_raises_a_qdsl_error(read, pieces):
    try:
        with warnings.catch_warnings(action="ignore", category=QdslWarning):
            assert len(read("".join(pieces))) > 0
    except QdslError as error:
        assert "data.csv" in error.message
