"""Delimited text to a table."""

from __future__ import annotations

import re

import pandas as pd

from qdsl.errors import QdslError, listing, warn
from qdsl.files.body import Body, replaced, text_columns
from qdsl.files.cells import (
    AmbiguousNumber,
    Notation,
    as_written,
    count_marks,
    looks_grouped_by_points,
    trimmed,
    typed,
)
from qdsl.files.codes import find_codes
from qdsl.files.doubts import doubt_last_row, doubt_na_level
from qdsl.files.options import Options
from qdsl.files.text import as_utf8
from qdsl.files.value_labels import attach

_SAMPLE_COLUMNS = 500


def read_delimited(content: bytes, name: str, options: Options) -> Body:
    content = as_utf8(content, name, options.encoding)
    if re.match(rb"\s*(<[?!A-Za-z][^,;\t\n]*[>\n]|\{\s*\"|\[\s*[{\[])", content):
        raise QdslError(f"{name} holds HTML, XML or JSON, not a table", hint="save it as CSV")
    return Body(content, name, options)


def typed_cells(body: Body, options: Options) -> pd.DataFrame:
    layout, name = body.layout, body.name
    factors = options.factor_positions(layout.names, name)
    try:
        frame, notation = _read_numbers(body, options, factors)
        columns = {
            p: typed(frame[p], notation, options.missing, f"{name}: column `{layout.names[p]}`")
            for p in text_columns(frame)
            if p not in factors
        }
    except AmbiguousNumber as ambiguous:
        line = next(row.line for row in body.records() if ambiguous.args[0] in row.cells)
        raise ambiguous.explained(f"{name}:{line}") from None
    if "NA" not in options.missing:
        doubt_na_level(columns, body)
    for position, cells in body.cells(factors).items():
        columns[position] = as_written(cells, options.missing)
    frame = replaced(frame, columns)
    codes, spellings = find_codes(frame, body)
    frame = replaced(frame, codes)
    doubt_last_row(frame, name)
    return attach(_named(frame, layout.names, name), spellings)


def _read_numbers(
    body: Body, options: Options, factors: list[int]
) -> tuple[pd.DataFrame, Notation]:
    """Parse under the file's decimal mark: stated, proved by the first rows, or proved by any."""
    if options.decimal:
        return body.parse(options.decimal), Notation(options.decimal, options.thousands, True)

    rows = (row.cells[:_SAMPLE_COLUMNS] for row in body.layout.sample)
    columns = [cells for i, cells in enumerate(zip(*rows, strict=False)) if i not in factors]
    votes, _ = count_marks(columns)
    decimal = max(votes, key=votes.__getitem__)
    frame = body.parse(decimal)
    if votes[decimal]:
        return frame, Notation(decimal, options.thousands)

    # A point is a decimal mark, unless something hints at a country where it groups thousands.
    sep = body.layout.sep
    points_may_group = sep == ";" or any(looks_grouped_by_points(column, sep) for column in columns)
    texts = (
        _distinct(frame[position]) for position in text_columns(frame) if position not in factors
    )
    votes, undecided = count_marks(texts)
    if votes[","] or undecided or (points_may_group and re.search(rb"\d\.\d", body.content)):
        cells = body.parse(".", dtype=object)
        votes, undecided = count_marks(_distinct(cells[p]) for p in cells if p not in factors)
        decimal = max(votes, key=votes.__getitem__)
        undecided = [cell for cell in undecided if points_may_group or "," in cell]
        if undecided and not votes[decimal]:
            raise AmbiguousNumber(undecided[0])
        if decimal == ",":
            frame = body.parse(decimal)
    return frame, Notation(decimal, options.thousands)


def _distinct(column: pd.Series) -> list[str]:
    return [trimmed(str(cell)) for cell in column.dropna().unique()]


def _named(frame: pd.DataFrame, names: list[str], file: str) -> pd.DataFrame:
    """Name the columns. An unnamed first column holds row names, and becomes the index."""
    unnamed = [position for position, name in enumerate(names) if not name]
    empty = [position for position in unnamed if frame[position].isna().all()]
    if empty:
        frame = frame.drop(columns=empty)
    if not names[frame.columns[0]]:
        frame.index = pd.Index(frame.pop(frame.columns[0])).rename(None)
    if made_up := [f"V{position + 1}" for position in frame.columns if not names[position]]:
        warn(f"{file}: columns with no name are called {listing(made_up)}")
    frame.columns = [names[position] or f"V{position + 1}" for position in frame.columns]
    return frame
