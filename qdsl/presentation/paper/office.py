"""A paper's table for Word and Excel."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from qdsl.presentation.paper.grid import Cell, Grid
from qdsl.presentation.paper.pieces import in_pieces
from qdsl.presentation.words import printable

_WORD_COLUMNS = 63  # the most that a table of Word holds


def _rows(grid: Grid) -> Iterator[list[Cell]]:
    names = [name * (place == 0) for name, span in grid.models for place in range(span)]
    yield [Cell(), *map(Cell, names)]
    yield [Cell(), *(Cell(f"τ = {level}") for level in grid.levels)]
    for line in (*grid.terms, *grid.measures):
        yield [Cell(line.label), *line.cells]


def _spans(grid: Grid) -> Iterator[tuple[int, int]]:
    """The first and last column of each model that has several, counted from 0."""
    first = 1
    for _, span in grid.models:
        if span > 1:
            yield first, first + span - 1
        first += span


def _rules(grid: Grid) -> dict[int, str]:
    """The rows that have a rule, and on which side."""
    last_term = 1 + len(grid.terms)
    return {0: "top", **dict.fromkeys((1, last_term, last_term + len(grid.measures)), "bottom")}


def _undated(content: io.BytesIO) -> bytes:
    """The libraries stamp the time on the document and its members, so equal tables differ."""
    result = io.BytesIO()
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            member = re.sub(rb"<dcterms:(created|modified)\b.*?</dcterms:\1>", b"", old.read(name))
            new.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return result.getvalue()


def as_word(grid: Grid) -> bytes:
    from docx import Document

    document = Document()
    document.core_properties.author = document.core_properties.comments = ""
    for piece in in_pieces(grid, _WORD_COLUMNS - 1):
        _add_table(document, piece)
    content = io.BytesIO()
    document.save(content)
    return _undated(content)


def _add_table(document: Any, grid: Grid) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    rules = _rules(grid)
    table = document.add_table(0, 1 + len(grid.levels))
    for place, cells in enumerate(_rows(grid)):
        for column, (box, cell) in enumerate(zip(table.add_row().cells, cells, strict=True)):
            paragraph = box.paragraphs[0]
            paragraph.paragraph_format.space_after = Pt(0)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if column else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.add_run(printable(cell.text) + cell.stars).font.size = Pt(10)
            if place in rules:
                _rule(box, rules[place])
    for first, last in _spans(grid):
        table.cell(0, first).merge(table.cell(0, last))
        for empty in table.cell(0, first).paragraphs[1:]:
            empty._p.getparent().remove(empty._p)
    document.add_paragraph().add_run(printable(" ".join(grid.notes))).font.size = Pt(9)


def _rule(box: Any, side: str) -> None:
    """python-docx has no call for a cell's border."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    xml = f'<w:tcBorders {nsdecls("w")}><w:{side} w:val="single" w:sz="6"/></w:tcBorders>'
    box._tc.get_or_add_tcPr().append(parse_xml(xml))


def as_workbook(grid: Grid) -> bytes:
    """Cells hold numbers in full, and show the brackets and stars through their formats."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Side

    book, rules, rows = Workbook(), _rules(grid), list(_rows(grid))
    sheet = book.active
    for place, cells in enumerate([*rows, [], *([Cell(note)] for note in grid.notes)]):
        for column, cell in enumerate(cells):
            box = sheet.cell(place + 1, column + 1)
            if cell.value is not None:
                box.value, box.number_format = cell.value, cell.pattern
            elif cell.text:
                box.value = printable(cell.text)
                box.data_type, box.quotePrefix = "s", True  # never a formula, even once edited
            box.alignment = Alignment(horizontal="center" if column else "left")
            if place in rules:
                box.border = Border(**{rules[place]: Side("thin")})
    for column, boxes in enumerate(sheet.iter_cols(max_row=1)):
        longest = max(len(cells[column].text) for cells in rows[1:])
        sheet.column_dimensions[boxes[0].column_letter].width = min(longest + 5, 60)
    for first, last in _spans(grid):
        sheet.merge_cells(None, 1, first + 1, 1, last + 1)
    content = io.BytesIO()
    book.save(content)
    return _undated(content)
