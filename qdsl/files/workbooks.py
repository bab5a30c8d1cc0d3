"""Excel sheets. They have titles, blank rows and numbers typed as text, so they are read as CSV."""

from __future__ import annotations

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from qdsl.errors import QdslError, listing, warn
from qdsl.files.body import Body
from qdsl.files.formats import chosen, require
from qdsl.files.options import Options, spelled

Grid = list[list[Any]]
Merged = tuple[int, int, int, int]  # top, left, bottom and right, inclusive and counted from 0

# The BOOLERR and FORMULA records of an .xls file that hold an error, with their row and column.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(....)...\x01|\x06\x00..(....)..\x02\x00.\x00\x00\x00\xff\xff", re.DOTALL
)
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v(?: [^>/]*)?>([^<]*))?'
)
_MOST_CELLS = 100_000_000


def read_excel(content: bytes, name: str, options: Options) -> Body:
    grid, merged = (_read_xlsx if content.startswith(b"PK") else _read_xls)(content, name, options)
    for row in grid:  # cells that only have a format
        while row and row[-1] is None:
            row.pop()
    while grid and not grid[-1] and not any(end >= len(grid) - 1 for _, _, end, _ in merged):
        grid.pop()
    width = max(map(len, grid), default=0)
    _require_cells(width * len(grid), name)
    for row in grid:
        row += [None] * (width - len(row))
    _fill(grid, merged)
    decimal = options.decimal or "."
    lines = ("\t".join([_as_text(cell, decimal) for cell in row]) + "\n" for row in grid)
    return Body("".join(lines).encode(), name, replace(options, sep="\t"))


def _read_xlsx(content: bytes, name: str, options: Options) -> tuple[Grid, list[Merged]]:
    """Through openpyxl, since calamine reads an error such as `#DIV/0!` as an empty cell."""
    openpyxl = require("openpyxl", name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it would not save
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # many programs state a wrong size

        def is_used(title: str) -> bool:
            return any(cell not in (None, "") for row in sheets[title].values for cell in row)

        sheet = sheets[_sheet(list(sheets), is_used, name, options)]
        grid, n_cells = [], 0
        for row in sheet.values:
            grid.append(list(row))
            _require_cells(n_cells := n_cells + len(row), name)
    # Only openpyxl's full model of a workbook knows merged cells, and it fails on sound files.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = archive.read(sheet._worksheet_path)
        is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    for column, row in _uncalculated(xml, is_stale, name):
        grid[int(row) - 1][openpyxl.utils.column_index_from_string(column.decode()) - 1] = None
    ranges = (openpyxl.utils.range_boundaries(each.decode()) for each in _MERGED.findall(xml))
    return grid, [(top - 1, left - 1, end - 1, right - 1) for left, top, right, end in ranges]


def _uncalculated(xml: bytes, is_stale: bool, name: str) -> list[tuple[bytes, bytes]]:
    """The formulas that a program wrote without a result, or, as XlsxWriter does, all with 0."""
    formulas = _FORMULA.findall(xml) if b"<f" in xml else []
    all_zero = is_stale and all(value == b"0" for *_, value in formulas)
    found = [
        (column, row)
        for column, row, attributes, value in formulas
        if all_zero or not (value or b't="str"' in attributes)
    ]
    if found:
        warn(
            f"{name}: formulas that were never calculated are read as missing ({len(found):,}, "
            f"the first in {b''.join(found[0]).decode()}). Open the file in Excel and save it"
        )
    return found


def _require_cells(count: int, name: str) -> None:
    if count > _MOST_CELLS:
        raise QdslError(
            f"the sheet in {name} spans over {_MOST_CELLS:,} cells, the most that is read",
            hint="delete any stray cell far from the table, or save the table as CSV",
        )


def _read_xls(content: bytes, name: str, options: Options) -> tuple[Grid, list[Merged]]:
    book = require("python_calamine", name).CalamineWorkbook.from_filelike(io.BytesIO(content))
    load = partial(book.get_sheet_by_name, load_merged_cells=True)
    sheet = load(_sheet(book.sheet_names, lambda title: load(title).height > 0, name, options))
    grid = sheet.to_python(skip_empty_area=False)
    for record in _XLS_ERROR.finditer(content):
        row, column = struct.unpack("<HH", record[1] or record[2])
        if row < len(grid) and grid[row][column : column + 1] == [""]:
            warn(f"{name}: an error such as `#DIV/0!` in row {row + 1} is read as missing")
            break
    return grid, [(*first, *last) for first, last in sheet.merged_cell_ranges or ()]


def _sheet(titles: list[str], is_used: Callable[[str], bool], name: str, options: Options) -> str:
    if options.sheet is not None:
        return chosen(titles, options.sheet, name, "sheet")
    used = [title for title in titles if is_used(title)] or titles[:1]
    if len(used) > 1:
        warn(
            f"{name} has the sheets {listing(used)}, and the first is read. "
            f"Choose with {spelled('sheet', used[0])}"
        )
    return used[0]


def _fill(grid: Grid, merged: Sequence[Merged]) -> None:
    """Give every cell of a merged range its value. A title or a heading is not spread across."""
    across = {(top, left) for top, left, _, right in merged if right > left}
    for top, left, bottom, right in merged:
        if top >= len(grid) or left >= len(grid[top]):
            continue
        others = (cell for i, cell in enumerate(grid[top]) if (top, i) not in across)
        in_data = right > left and any(isinstance(cell, int | float) for cell in others)
        columns = range(left, min(right + 1, len(grid[top])) if in_data else left + 1)
        for row in grid[top : bottom + 1] if in_data or right == left else ():
            for column in columns:
                row[column] = grid[top][left]


def _as_text(cell: object, decimal: str) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal keeps 1.234 from ever being taken for a thousand.
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(
            ".", decimal
        )
    if not isinstance(cell, str):
        return str(cell)
    text = " ".join(cell.splitlines())  # so that a line's number is its row's
    return '"' + text.replace('"', '""') + '"' if re.search(r'["\t]|^[\d.]+$', text) else text
