"""The table for a paper, read back from each format."""

import html
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl import QdslError
from tests.real_data import r_data

NAMES = ["a_b & <c>", "=1+1", r"\input{x}$%#^~", "[1]*|*--", "<script>β≤é"]


@pytest.fixture(scope="module")
def engel():
    return r_data("quantreg", "engel")


@pytest.fixture(scope="module")
def awkward():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, len(NAMES))) * [1, 1, 1e12, 1, 1], columns=NAMES)
    data["y"] = rng.normal(size=200) - data[NAMES[0]]
    return qdsl.fit("y ~ . | tau=c(0.25, 0.5)", data)


@pytest.fixture
def saved(awkward, tmp_path):
    def save(suffix):
        qdsl.table({"=A1 & <i>": awkward, "# b": awkward}).save(tmp_path / f"table{suffix}")
        return tmp_path / f"table{suffix}"

    return save


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or pytest.skip(f"{names[0]} is not installed")


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=True)
    return done.stdout.decode(errors="replace")


def cells(table, label):
    lines = str(table).splitlines()
    place = next(i for i, line in enumerate(lines) if line.startswith(f"  {label} "))
    return lines[place].split()[1:], lines[place + 1].split()


def test_the_text_has_quantregs_numbers(engel):
    table = qdsl.table(qdsl.fit("foodexp ~ income | tau=c(0.25, 0.5)", engel))
    assert cells(table, "income") == (["0.4741***", "0.5602***"], ["(0.0291)", "(0.0283)"])
    assert cells(table, "AIC")[0] == ["2861.5", "2827.3"] and "errors (nid)" in str(table)


def test_options(engel):
    fit = qdsl.fit("foodexp ~ income | tau in [0.1, 0.9]", engel)
    assert re.findall("tau=(\\S+)", str(qdsl.table(fit))) == ["0.1", "0.3", "0.5", "0.7", "0.9"]
    ranks = qdsl.table(fit, tau=0.5, se="rank", level=0.9, digits=3, stars=False)
    assert cells(ranks, "income") == (["0.560"], ["[0.487,", "0.602]"]) and "*" not in str(ranks)
    for bare in (qdsl.table(fit, se=False), qdsl.table(qdsl.Fit(fit._record))):
        assert "(0." not in str(bare) and "0.560" in str(bare)


def test_models_of_every_kind_share_their_terms():
    lung = r_data("survival", "cancer").dropna(subset="ph.karno")
    censored = qdsl.fit("Surv(time, status) ~ factor(sex) + s(age) | tau=0.3", lung)
    selected = qdsl.fit("time ~ ph.karno | penalty=lasso, lambda=0.001", lung)
    table = qdsl.table(censored, selected, draws=20)
    text = " ".join(str(table).split())
    assert cells(table, "s(age)")[0] == ["yes"] and cells(table, "Events")[0] == ["164"]
    assert "(1): Reference levels: factor(sex) = 1." in text
    assert "(inference: ignores selection)" in text and "(1): Response: log(time)." in text


def test_word(saved):
    from docx import Document

    rows = [[cell.text for cell in row.cells] for row in Document(saved(".docx")).tables[0].rows]
    assert rows[0] == ["", *["=A1 & <i>"] * 2, *["# b"] * 2]
    assert [row[0] for row in rows[4:14:2]] == NAMES
    assert re.fullmatch(r"-\d\.\d+\*\*\*", rows[4][1])


def test_excel_holds_numbers_and_no_formula(saved, awkward):
    from openpyxl import load_workbook

    rows = list(load_workbook(saved(".xlsx")).active.iter_rows())
    assert [row[0].value for row in rows[4:14:2]] == NAMES
    assert not any(cell.data_type == "f" for row in rows for cell in row)
    expected = awkward.tidy().iloc[1]
    assert [rows[4][1].value, rows[5][1].value] == pytest.approx(list(expected.iloc[2:4]))
    assert rows[4][1].number_format.endswith('"***"')


def test_csv(saved, awkward):
    table = pd.read_csv(saved(".csv"))
    assert "'=1+1" in set(table.term) and table.columns[2].startswith("'=A1")
    errors = table[table.statistic == "std_error"]["# b, tau=0.5"]
    assert errors.tolist() == pytest.approx(awkward.tidy().query("tau == 0.5").std_error.tolist())


def test_markdown(saved):
    from markdown_it import MarkdownIt

    page = MarkdownIt().enable("table").render(saved(".md").read_text(encoding="utf-8"))
    labels = re.findall('<td style="text-align:left">([^<]*)</td>', page)
    assert [html.unescape(label) for label in labels[2:12:2]] == NAMES


def test_html_and_the_report_in_a_browser(saved, awkward, tmp_path):
    browser = program("chromium", "chromium-browser", "google-chrome")
    awkward.report(tmp_path / "report.html")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    for path in (saved(".html"), tmp_path / "report.html"):
        page = run(
            browser, *flags, f"--user-data-dir={tmp_path}/own", path.as_uri(), folder=tmp_path
        )
        assert all(f">{html.escape(name)}</t" in page for name in NAMES)
        assert not re.search("<(script|c|i)>", page)


@pytest.mark.parametrize("packages", ["", r"\usepackage{booktabs}"])
def test_latex_compiles(saved, tmp_path, packages):
    latex, reader = program("pdflatex"), program("pdftotext")
    saved(".tex")
    document = (
        rf"\documentclass{{article}}{packages}\begin{{document}}\input{{table}}\end{{document}}"
    )
    (tmp_path / "paper.tex").write_text(document)
    run(latex, "-halt-on-error", "-interaction=nonstopmode", "paper", folder=tmp_path)
    text = run(reader, "-layout", "paper.pdf", "-", folder=tmp_path)
    for piece in ("b & <c>", "=1+1", "\\input{x}$%#", "[1]*|*--", "<script>β", "=A1 & <i>"):
        assert piece.replace(" ", "") in text.replace(" ", "")


def test_mistakes(awkward, tmp_path):
    with pytest.raises(QdslError, match="which format"):
        qdsl.table(awkward).save(tmp_path / "table.pdf")
    with pytest.raises(QdslError, match="takes fits, not a str"):
        qdsl.table("y ~ x")
    with pytest.raises(QdslError, match="`digits` cannot be"):
        qdsl.table(awkward, digits=-1)
    with pytest.raises(QdslError, match="no argument `levl`"):
        qdsl.table(awkward, levl=0.9)


def test_the_command_line_writes_it(engel, tmp_path, monkeypatch):
    from qdsl.frontends.cli import main

    monkeypatch.chdir(tmp_path)
    engel.to_csv("engel.csv")
    assert main(["fit", "foodexp ~ income", "engel.csv", "--table", "t.md", "--se", "rank"]) == 0
    assert "95% rank intervals" in (tmp_path / "t.md").read_text(encoding="utf-8")
    assert main(["fit", "foodexp ~ income", "engel.csv", "--table", "engel.csv"]) != 0
