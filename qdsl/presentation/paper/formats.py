"""A paper's table as text, markup or a file. In each of them a name stays text."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

import pandas as pd

from qdsl.errors import QdslError, listing
from qdsl.files.output import write_csv
from qdsl.presentation.paper.grid import Cell, Grid, Line
from qdsl.presentation.paper.latex_text import EITHER, escaped
from qdsl.presentation.paper.office import as_word, as_workbook
from qdsl.presentation.summary.layout import Table
from qdsl.presentation.templates import render
from qdsl.presentation.words import printable
from qdsl.runtime.atomic import write_atomically

_NEEDS = {".docx": ("docx", "python-docx"), ".xlsx": ("openpyxl", "openpyxl")}


def write(grid: Grid, path: str | PathLike[str]) -> None:
    write_atomically(path, _WRITERS[check_name(path)](grid))


def check_name(path: str | PathLike[str]) -> str:
    """The suffix, if a table can be written under it."""
    if not isinstance(path, str | PathLike):
        raise QdslError(f"`path` must be the name of a file, not {path!r}")
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        hint = f"end it in one of {listing(list(_WRITERS), len(_WRITERS))}"
        raise QdslError(f"the name {path} does not say which format to write", hint=hint)
    if suffix in _NEEDS and find_spec(_NEEDS[suffix][0]) is None:
        package = _NEEDS[suffix][1]
        raise QdslError(
            f"writing {path} needs {package}, which is not installed",
            hint=f"install it with: pip install {package}",
        )
    return suffix


def as_text(grid: Grid) -> str:
    names = [name for name, span in grid.models for _ in range(span)]
    levels = ("", *(f"tau={level}" for level in grid.levels))
    rows = [(line.label, *(c.text + c.stars for c in line.cells)) for line in grid.terms]
    rows += [("",) * len(levels)]
    rows += [(line.label, *(cell.text for cell in line.cells)) for line in grid.measures]
    kinds = "t" + "e" * len(names)
    if len(grid.models) == 1:
        return "\n".join(Table(names[0], levels, kinds, tuple(rows), grid.notes).lines())
    return "\n".join(Table("", ("", *names), kinds, (levels, *rows), grid.notes).lines())


def as_html(grid: Grid) -> str:
    return render("table.html", grid=grid)


def _as_page(grid: Grid) -> str:
    return render("table_page.html", grid=grid)


def _as_markdown(grid: Grid) -> str:
    def plain(text: str) -> str:
        text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        return re.sub(r"([\\`*_\[\]|])", r"\\\1", re.sub("[$~]", lambda m: f"&#{ord(m[0])};", text))

    def row(*cells: str) -> str:
        return "| " + " | ".join(map(plain, cells)) + " |"

    title = grid.models[0][0] if len(grid.models) == 1 else ""
    lines = [row(title, *grid.titles), "| :-- |" + " --: |" * len(grid.levels)]
    for line in (*grid.terms, *grid.measures):
        lines.append(row(line.label, *(cell.text + cell.stars for cell in line.cells)))
    # The first word keeps a model's name from being read as a heading or a list.
    return "\n".join([*lines, "", plain(" ".join(("Notes.", *grid.notes))), ""])


def _as_latex(grid: Grid) -> str:
    """A `tabular` with its notes, to `\\input`. It needs no package; booktabs is optional."""

    def cell(each: Cell) -> str:
        text = re.sub(r"(\d)e\+?(-?)0*(\d+)", r"\1 \\times 10^{\2\3}", each.text)
        text = text.replace("inf", r"\infty")
        if not re.search(r"\d|infty", text):
            return text
        return f"${text}" + (rf"\makebox[0pt][l]{{$^{{{each.stars}}}$}}$" if each.stars else "$")

    def row(line: Line) -> str:
        return " & ".join([escaped(line.label), *map(cell, line.cells)]) + r" \\"

    spans = (rf"\multicolumn{{{span}}}{{c}}{{{escaped(name)}}}" for name, span in grid.models)
    return "\n".join(
        [
            r"\begingroup\setlength{\tabcolsep}{0.8em}",
            EITHER,
            "".join(rf"\providecommand{{\{at}rule}}{{\hline}}" for at in ("top", "mid", "bottom")),
            rf"\noindent\begin{{tabular}}{{l{'c' * len(grid.levels)}}}",
            r"\toprule",
            " & ".join(["", *spans]) + r" \\",
            " & ".join(["", *(rf"$\tau = {level}$" for level in grid.levels)]) + r" \\",
            r"\midrule",
            *map(row, grid.terms),
            r"\midrule",
            *map(row, grid.measures),
            r"\bottomrule",
            r"\end{tabular}",
            rf"\par\smallskip\noindent{{\footnotesize {escaped(' '.join(grid.notes))}\par}}",
            "\\endgroup\n",
        ]
    )


def _as_csv(grid: Grid) -> str:
    """Numbers in full, since a spreadsheet would read `(0.1)` as negative."""
    text = io.StringIO()
    write_csv(pd.DataFrame(grid.numbers, columns=["term", "statistic", *grid.titles]), text, False)
    return text.getvalue()


_WRITERS: dict[str, Callable[[Grid], bytes]] = {
    ".tex": lambda grid: _as_latex(grid).encode(),
    ".html": lambda grid: _as_page(grid).encode(),
    ".md": lambda grid: _as_markdown(grid).encode(),
    ".docx": as_word,
    ".xlsx": as_workbook,
    ".csv": lambda grid: _as_csv(grid).encode(),
}
