import csv
import io

import numpy as np
import pandas as pd
import pytest

from qdsl import QdslWarning
from qdsl.files import read_table, read_text, write_csv

SCRIPT = "m <- fit(y ~ âge, data = d)\nsummary(m)\n"


@pytest.mark.filterwarnings("ignore:.*code page")
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_scripts_read_alike_however_saved(tmp_path, encoding, end):
    file = tmp_path / "model.qdsl"
    file.write_bytes(SCRIPT.replace("\n", end).encode(encoding))
    assert read_text(file) == SCRIPT


def test_a_guessed_code_page_names_a_mend_that_the_file_has(tmp_path):
    file = tmp_path / "ages.csv"
    file.write_bytes("âge,size\n1,2\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="`âge`. Save it as UTF-8"):
        read_text(file)
    with pytest.warns(UserWarning, match="--encoding cp1252"):
        read_table(file)


@pytest.mark.parametrize("word", ["TNF-α", "µg/l", "°C", "£", "naïve", "España", "≥65", "年齢"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_one_word_among_numbers_is_read_rightly(tmp_path, recwarn, word, encoding):
    """Statistical detectors misread these."""
    content = (f"BMI,{word}\n" + "21.5,3\n" * 50).encode(encoding, "replace")
    (tmp_path / "d.csv").write_bytes(content)
    names = content.decode(encoding).partition("\n")[0].split(",")
    assert list(read_table(tmp_path / "d.csv")) == names
    assert len(recwarn) == (encoding == "cp1252" and not content.isascii())


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Łódź Gdańsk Wrocław płeć", "cp1250"),
        ("возраст Москва Новосибирск", "cp1251"),
        ("ηλικία Αθήνα Θεσσαλονίκη", "cp1253"),
        ("年齢 東京 大阪 さいたま", "cp932"),
        ("年龄 北京 上海 广州", "gbk"),
        ("나이 서울 부산", "cp949"),
    ],
)
def test_other_code_pages_are_guessed_aloud(tmp_path, words, encoding):
    text = "y,g\n" + "".join(f"1.5,{word}\n" for word in words.split())
    (tmp_path / "d.csv").write_bytes(text.encode(encoding))
    with pytest.warns(QdslWarning, match=f"--encoding {encoding}"):
        assert read_table(tmp_path / "d.csv")["g"].tolist() == words.split()


def test_formulas_stay_text_and_numbers_stay_numbers():
    frame = pd.DataFrame(
        {"=A1": ["@x", "-2.5", "a\r=1"], 0.5: [-1.5, np.nan, 2], "g": pd.Categorical(["+a"] * 3)},
        index=pd.Index(["-b", "c", " =d"], name="=term"),
    )
    before, stream = frame.copy(), io.StringIO()
    write_csv(frame, stream, index=True)
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [
        ["'=term", "'=A1", "0.5", "g"],
        ["'-b", "'@x", "-1.5", "'+a"],
        ["c", "-2.5", "", "'+a"],
        ["' =d", "a\n=1", "2.0", "'+a"],
    ]
    assert frame.equals(before)


def test_floats_survive_a_round_trip(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 2)), columns=["é", "b"])
    write_csv(frame, tmp_path / "out.csv", index=False)
    assert read_table(tmp_path / "out.csv").equals(frame)
