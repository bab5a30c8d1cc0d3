"""The manual's code runs, its printed output is current, and its links lead somewhere."""

import re
from pathlib import Path
from typing import get_args

import pytest

import qdsl
from qdsl.ir import limits
from qdsl.ir.options import Rule
from qdsl.syntax.options import READERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def each(pages):
    return pytest.mark.parametrize("page", [page.relative_to(ROOT).as_posix() for page in pages])


def comparable(output):
    """The duality gap is rounding error, which differs between machines."""
    return re.sub(r"duality gap \S+", "", output).split()


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
@each(page for page in PAGES if "```python" in text_of(page))
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {}
    for block in BLOCK.finditer(text):
        if block[1] != "python":
            continue
        padding = "\n" * text.count("\n", 0, block.start(2))  # for the page's line numbers
        exec(compile(padding + block[2], str(ROOT / page), "exec"), namespace)
        printed, shown = capsys.readouterr().out, BLOCK.match(text, block.end() + 1)
        if printed and shown and shown[1] == "text":
            assert comparable(printed) == comparable(shown[2]), f"it now prints:\n{printed}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@each(PAGES)
def test_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text_of(page)))
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = (ROOT / page).parent / path if path else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = text_of("README.md")
    assert [page for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


def test_every_option_and_rule_is_in_the_reference():
    page = text_of("docs/options.md")
    assert [name for name in (*READERS, *get_args(Rule)) if f"`{name}`" not in page] == []


def test_the_stated_limits_are_those_enforced():
    page = text_of("docs/limits.md")
    sizes = {name: size for name, size in vars(limits).items() if name.startswith("MAX_")}
    assert [name for name, size in sizes.items() if f"| {size:,} |" not in page] == ["MAX_SEED"]


def test_the_recommended_formulas_fit():
    formulas = re.findall(r"`([^`]* ~ [^`]*)`", text_of("docs/selection.md").partition("```")[0])
    plain = qdsl.datasets.zheng2015(n=150, p=25).data
    censored = qdsl.datasets.zheng2018(n=150, p=25).data
    assert len(formulas) > 10
    for formula in formulas:
        fit = qdsl.fit(formula.replace("\\|", "|"), censored if "Surv" in formula else plain)
        assert fit.coef().loc["x1"].mean() == pytest.approx(2, abs=1), formula
