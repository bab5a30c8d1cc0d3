"""One table gives one fit, from every library, format and folder."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdsl
from qdsl import QdslError, QdslWarning, read_table
from qdsl.files import parts, source, write_table
from qdsl.files.dispatch import read_content
from qdsl.files.options import Options
from qdsl.files.partitions import as_partitions
from qdsl.runtime import memory

pytestmark = pytest.mark.filterwarnings("error", "ignore:dropped")

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.uniform(1, 9, 90).round(4), "k": np.repeat([0, 1, 2], 30)})
ROWS["y"] = (ROWS.x + ROWS.k + RNG.normal(size=90)).round(4)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def coef(formula, data):
    return qdsl.fit(formula, data, tau=0.371, n_jobs=1).coef()


def assert_same_fit(formula, data, right):
    pd.testing.assert_frame_equal(coef(formula, data), coef(formula, right))


def write_folder(name, pieces, suffix="csv", **options):
    Path(name).mkdir(parents=True, exist_ok=True)
    for number, piece in enumerate(pieces):
        write = piece.to_parquet if suffix == "parquet" else piece.to_csv
        write(f"{name}/{number}.{suffix}", index=False, **options)
    return name


def every_form(frame):
    table = pa.Table.from_pandas(frame).replace_schema_metadata()
    yield table
    yield table.to_pandas(types_mapper=pd.ArrowDtype)
    yield dict(zip(table.column_names, table.columns, strict=True))
    yield pl.from_arrow(table)
    yield {name: column.sample(frac=1, random_state=len(name)) for name, column in frame.items()}
    pq.write_table(table, "bare.parquet")
    frame.to_parquet("d.parquet")
    frame.to_feather("d.feather")
    yield from ("bare.parquet", "d.parquet", "d.feather")
    if frame["code"].dtype != "category":
        yield table.to_pydict()
        write_table(frame, "d.csv", index=False)
        write_table(frame, "d.xlsx", index=False)
        yield from ("d.csv", "d.xlsx")


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    ("values", "dtype", "term"),
    [
        ([10**17, 10**17 + 1, 10**17 + 2], "Int64", "factor(code)"),
        (["1", "2", "3"], "category", "code"),
        (["a", "b", "é"], "string", "code"),
        ([True, False, True], "boolean", "code"),
        ([5, 10, 40], "Int64", "code"),
    ],
)
def test_every_library_and_format(values, dtype, term, gap):
    frame = ROWS.assign(code=pd.Series([values[k] for k in ROWS.k], dtype=dtype))
    frame.loc[: gap - 1, "code"] = None
    expected = coef(f"y ~ x + {term}", frame)
    for data in every_form(frame):
        pd.testing.assert_frame_equal(coef(f"y ~ x + {term}", data), expected, obj=str(data))


def test_an_ordered_dictionary_and_numbered_categories_keep_their_levels():
    dose = pd.Categorical.from_codes(ROWS.k, ["low", "mid", "high"], ordered=True)
    arrow = pa.Table.from_pandas(ROWS.assign(d=dose)).to_pandas(types_mapper=pd.ArrowDtype)
    assert list(coef("y ~ d", arrow).index) == ["Intercept", "d[mid]", "d[high]"]
    ROWS.astype({"k": "category"}).to_parquet("d.parquet")
    assert list(coef("y ~ k", "d.parquet").index) == ["Intercept", "k[1]", "k[2]"]


def test_ids_beyond_64_bits_stay_apart():
    Path("d.csv").write_text("y,id\n1,\n" + "".join(f"{i},{10**24 + i % 2}\n" for i in range(6)))
    assert list(coef("y ~ factor(id)", "d.csv").index)[1:] == [f"factor(id)[{10**24 + 1}]"]


def test_series_whose_labels_cannot_be_matched():
    with pytest.raises(QdslError, match="different orders, and other entries have none"):
        coef("y ~ x", {"y": ROWS.y, "x": ROWS.x[::-1], "k": ROWS.k.to_numpy()})
    with pytest.warns(QdslWarning, match="share only some row labels"):
        lagged = coef("y ~ x", {"y": ROWS.y[1:], "x": ROWS.x[:-1]})
    assert lagged.equals(coef("y ~ x", {"y": ROWS.y.values[1:], "x": ROWS.x.values[:-1]}))


CODES = ["01", "1", "02", "2A", "3B", "250.1", "250.10", "TRUE", "FALSE", ".", "", "maybe"]


@settings(max_examples=12)
@given(st.lists(st.lists(st.sampled_from(CODES), min_size=1, max_size=2), min_size=3, max_size=3))
def test_a_folder_holds_the_values_of_one_file(cells):
    frame = ROWS.assign(c=[cells[k][i % len(cells[k])] for i, k in enumerate(ROWS.k)])
    frame.to_csv("all.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    write_folder("parts", [piece for _, piece in frame.groupby("k")], quoting=csv.QUOTE_NONNUMERIC)
    pieces = as_partitions("parts").each(lambda _: lambda rows: rows["c"].tolist(), "reading")
    found = [None if pd.isna(value) else value for piece in pieces for value in piece]
    assert found == [None if pd.isna(value) else value for value in read_table("all.csv")["c"]]


def test_codes_in_one_file_and_words_in_the_others():
    frame = ROWS.assign(stage=ROWS.k.map({0: "01", 1: "2A", 2: "3B"}))
    folder = write_folder("parts", [piece for _, piece in frame.groupby("k")])
    assert_same_fit("y ~ x + stage", folder, frame)


def test_one_file_proves_the_decimal_mark_for_the_others():
    frame = pd.DataFrame({"v": (ROWS.x * 1000).astype(int), "y": ROWS.y.where(ROWS.k == 0, ROWS.k)})
    text = frame.assign(v=frame.v.map("{:_}".format).str.replace("_", "."))
    text["y"] = [f"{y:g}".replace(".", ",") for y in frame.y]
    assert_same_fit("y ~ v", write_folder("parts", [text[:30], text[30:]], "tsv", sep="\t"), frame)


def test_files_that_differ_in_harmless_ways():
    frame = ROWS.assign(dose=(ROWS.k + 1) / 10)
    pieces = [frame[:45], frame[45:].astype({"dose": "float32"}).assign(more=1)]
    write_folder("pq", pieces, "parquet")
    write_folder("pq/_temporary/0", pieces, "parquet")
    for path in ("pq", "pq/**/*.parquet"):
        assert_same_fit("y ~ x + factor(dose)", path, frame)
    with pytest.raises(QdslError, match=r"0\.parquet lacks `more`"):
        coef("y ~ .", "pq")
    assert_same_fit("y ~ x", write_folder("gz", [ROWS[:0], ROWS[:45], ROWS[45:]], "csv.gz"), ROWS)
    Path("gz/late.txt").touch()
    with pytest.warns(QdslWarning, match=r"leaves out `late\.txt`"):
        coef("y ~ x", "gz")
    Path("numbered").mkdir()
    pd.DataFrame(ROWS.to_numpy()).to_parquet("numbered/a.parquet")
    assert_same_fit("`2` ~ `0`", "numbered", pd.DataFrame(ROWS.to_numpy()))


def test_the_keys_of_folders():
    for k, key in enumerate(["NULL", "a", "b"]):
        write_folder(f"t/g={key}/k={k}", [ROWS[ROWS.k == k]], "parquet")
    assert_same_fit("y ~ x + k", "t", ROWS)
    assert_same_fit("y ~ x + g", "t", ROWS.assign(g=ROWS.k.map({1: "a", 2: "b"})))
    Path("t/g=NULL").rename("t/g=NA")
    with pytest.warns(QdslWarning, match="`g=NA` is read as a category"):
        assert len(coef("y ~ g", "t")) == 3
    assert len(coef("y ~ g", as_partitions("t", na="NA"))) == 2


def test_a_delta_table_has_only_its_current_files():
    def commit(number, *actions):
        Path(f"t/_delta_log/{number:020}.json").write_text("\n".join(map(json.dumps, actions)))

    write_folder("t", [ROWS.assign(y=ROWS.y * 100), ROWS[:45], ROWS[45:]], "parquet")
    Path("t/_delta_log").mkdir()
    commit(0, {"add": {"path": "0.parquet"}}, {"add": {"path": "1.parquet"}})
    commit(1, {"remove": {"path": "0.parquet"}}, {"add": {"path": "2.parquet"}})
    for path in ("t", "t/*.parquet"):
        assert_same_fit("y ~ x", path, ROWS)
    commit(2, {"add": {"path": "2.parquet", "deletionVector": {"cardinality": 3}}})
    with pytest.raises(QdslError, match="deletion vectors"):
        coef("y ~ x", "t")


@pytest.mark.parametrize("order", [["x", "note", "y"], ["note", "x", "y"], ["x", "y", "note"]])
@pytest.mark.parametrize("note", ["a, b, \n" * 30, "Done:\n\tone\n\ttwo", 'a; "b"\nc; d\ne; f'])
def test_line_breaks_in_quoted_cells(monkeypatch, order, note):
    ROWS.assign(note=note)[order].to_csv("big.csv", index=False)
    assert read_table("big.csv")["y"].equals(ROWS.y)
    monkeypatch.setattr(parts, "PART_BYTES", Path("big.csv").stat().st_size // 7)
    pieces = as_partitions("big*.csv").each(lambda _: lambda rows: rows["y"].tolist(), "reading")
    assert len(pieces) > 4 and [y for piece in pieces for y in piece] == ROWS.y.tolist()


@pytest.mark.parametrize("suffix", ["csv", "dta", "parquet"])
def test_a_missing_code_in_single_precision(suffix):
    frame = pd.DataFrame({"x": np.array([1.5, -99.9, 2], "float32")})
    {"csv": frame.to_csv, "dta": frame.to_stata, "parquet": frame.to_parquet}[suffix](f"d.{suffix}")
    assert read_table(f"d.{suffix}", na=-99.9)["x"].isna().tolist() == [False, True, False]


def test_row_names_and_ids_stay_as_written():
    content = b'"","id","x"\n"007",1.10,1\n"010",NA,2\n'
    table = read_content(content, "d.csv", Options(), ["id", "absent"])
    assert (list(table.index), list(table["id"])) == (["007", "010"], ["1.10", "NA"])
    stored = pd.DataFrame({"id": [7.0, 8.0], "x": [1, 2]}).to_parquet()
    assert list(read_content(stored, "d.parquet", Options(), [0])["id"]) == ["7", "8"]


def test_formulas_without_a_value_are_named():
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 2], ["=A2*2", 3]):
        book.active.append(row)
    book.save("d.xlsx")
    with pytest.warns(QdslWarning, match="never calculated.*in A3.*Excel"):
        assert read_table("d.xlsx")["x"].isna().tolist() == [False, True]


def test_a_code_among_dates_does_not_stop_the_reading():
    frame = pd.DataFrame({"when": [99999999.0, 20000.0]})
    pyreadstat.write_dta(frame, "d.dta", variable_format={"when": "%td"})
    with pytest.warns(QdslWarning, match="no date"):
        assert read_table("d.dta").equals(frame)


def test_text_that_r_converted_from_numbers_keeps_its_gaps():
    table = read_table(Path(__file__).parents[1] / "reference" / "converted_text.rds")
    assert table.fillna("gap").to_dict("list") == {
        "whole": ["1", "gap", "3"],
        "real": ["0.3", "gap", "1e+05"],
    }


def test_a_packed_file_is_refused_before_it_is_unpacked(monkeypatch):
    Path("d.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**18) * 10_000)
    monkeypatch.setattr(source, "ALWAYS_FITS", 1 << 20)
    with pytest.raises(QdslError, match="unpacks to over 500 times"):
        read_table("d.csv.gz")
    ROWS.to_csv("d.csv")
    monkeypatch.setattr(memory, "ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    with pytest.raises(QdslError, match="more memory"):
        read_table("d.csv")


def test_a_stray_cell_and_a_huge_skip_are_refused():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD20000"] = 1
    book.save("d.xlsx")
    with pytest.raises(QdslError, match="spans over"):
        read_table("d.xlsx")
    with pytest.raises(QdslError, match="--skip"):
        read_table("d.xlsx", skip=10**20)
