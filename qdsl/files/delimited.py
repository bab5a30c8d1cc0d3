"""Delimited text to a table."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

import pandas as pd

from qdsl.errors import QdslError, listing, warn
from qdsl.files.body import Body, replaced, text_columns
from qdsl.files.cells import (
    AmbiguousNumber,
    Notation,
    as_written,
    beyond_floats,
    count_marks,
    is_number,
    is_word,
    looks_grouped_by_points,
    trimmed,
    typed,
)
from qdsl.files.codes import find_codes, suspects
from qdsl.files.doubts import doubt_last_row, doubt_na_level
from qdsl.files.evidence import Evidence
from qdsl.files.layout import Layout
from qdsl.files.options import Options
from qdsl.files.text import as_utf8
from qdsl.files.value_labels import attach

_SAMPLE_COLUMNS = 500
_WITNESSES, _FEW_CODES = 1000, 100  # of one column, the values that a file shows to the others


def read_delimited(content: bytes, name: str, options: Options) -> Body:
    content = as_utf8(content, name, options.encoding)
    if re.match(rb"\s*(<[?!A-Za-z][^,;\t\n]*[>\n]|\{\s*\"|\[\s*[{\[])", content):
        raise QdslError(f"{name} holds HTML, XML or JSON, not a table", hint="save it as CSV")
    return Body(content, name, options)


def typed_cells(
    body: Body, options: Options, known: Evidence, as_text: Collection[str | int]
) -> pd.DataFrame:
    names = body.layout.names
    verbatim = {
        *options.factor_positions(names, body.name),
        *(i for i, name in enumerate(names) if i in as_text or name in as_text),
        *_row_names(body.layout),
    }
    try:
        frame, notation, _ = _read_numbers(body, options, verbatim, known.decimal(body.layout.sep))
        frame = _typed(frame, body, notation, options.missing, verbatim, known)
    except AmbiguousNumber as ambiguous:
        line = next(row.line for row in body.records() if ambiguous.args[0] in row.cells)
        raise ambiguous.explained(f"{body.name}:{line}") from None
    written = body.cells(sorted(verbatim)).items()
    frame = replaced(frame, {p: as_written(cells, options.missing) for p, cells in written})
    codes, spellings = find_codes(frame, body, known.codes)
    frame = replaced(frame, codes)
    doubt_last_row(frame, body.name)
    return attach(_named(frame, names, body.name), spellings)


def gather_evidence(body: Body, options: Options) -> Evidence:
    """What this file shows about the types of a table of which it is a part."""
    layout, found = body.layout, Evidence()
    verbatim = set(options.factor_positions(layout.names, body.name))
    try:
        frame, notation, is_proved = _read_numbers(body, options, verbatim, None)
    except AmbiguousNumber:  # another file may settle it
        frame, notation, is_proved = body.parse("."), Notation("."), False
    found.marks = {(layout.sep, notation.decimal)} if is_proved else set()
    frame = _typed(frame, body, replace(notation, stated=True), options.missing, verbatim, found)
    coded = body.cells([p for p in suspects(body) if frame[p].dtype.kind in "fi"])
    sample = list(zip(*(row.cells for row in layout.sample), strict=False))
    for position, (name, dtype) in enumerate(zip(layout.names, frame.dtypes, strict=True)):
        if position in verbatim or not name:
            continue
        if dtype.kind in "Ob":
            cells = _distinct(frame[position])
            found.texts.add(name)
            cells[_WITNESSES:] = islice(filter(is_word, cells[_WITNESSES:]), _WITNESSES)
        elif position in coded:
            found.codes.add(name)
            cells = _distinct(coded[position].where(frame[position].notna()))[:_WITNESSES]
        else:
            seen = set(sample[position] if position < len(sample) else ()) - set(options.missing)
            cells = sorted(seen, key=len, reverse=True)[: 3 if len(seen) > _FEW_CODES else None]
            cells = list(filter(is_number, cells))
        found.cells[name] = set(cells)
    found.codes |= found.texts
    return found


def _row_names(layout: Layout) -> list[int]:
    """The column of row names, unless they only count the rows."""
    if layout.names[0]:
        return []
    counts = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}|", row.cells[0]) for row in layout.sample)
    return [] if counts else [0]


def _typed(
    frame: pd.DataFrame,
    body: Body,
    notation: Notation,
    missing: list[str],
    verbatim: set[int],
    known: Evidence,
) -> pd.DataFrame:
    """Type from their text the columns that pandas left, or read without knowing enough."""
    names, texts = body.layout.names, set(text_columns(frame))
    again = [
        position
        for position, values in enumerate(frame._iter_column_arrays())
        if names[position] in known.texts or (values.dtype == float and beyond_floats(values))
    ]
    cells = {p: frame[p] for p in sorted(texts)} | dict(body.cells(again).items())
    columns = {}
    for position in sorted(cells.keys() - verbatim):
        name = names[position]
        label, elsewhere = f"{body.name}: column `{name}`", known.cells.get(name, ())
        columns[position] = typed(cells[position], notation, missing, label, elsewhere)
    if "NA" not in missing:
        doubt_na_level(columns, body)
    return replaced(frame, columns)


def _read_numbers(
    body: Body, options: Options, verbatim: set[int], elsewhere: str | None
) -> tuple[pd.DataFrame, Notation, bool]:
    """Parse under the file's decimal mark, and say whether the file proves it.

    It is stated, proved by the first rows, proved by any, or the one that is proved `elsewhere`.
    """
    if options.decimal:
        stated = Notation(options.decimal, options.thousands, True)
        return body.parse(options.decimal), stated, False

    rows = (row.cells[:_SAMPLE_COLUMNS] for row in body.layout.sample)
    columns = [cells for i, cells in enumerate(zip(*rows, strict=False)) if i not in verbatim]
    votes, _ = count_marks(columns)
    decimal = max(votes, key=votes.__getitem__)
    frame = body.parse(decimal)
    if votes[decimal]:
        return frame, Notation(decimal, options.thousands), True

    # A point is a decimal mark, unless something hints at a country where it groups thousands.
    sep = body.layout.sep
    points_may_group = (
        sep == ";"
        or elsewhere == ","
        or any(looks_grouped_by_points(column, sep) for column in columns)
    )
    texts = (_distinct(frame[p]) for p in text_columns(frame) if p not in verbatim)
    votes, undecided = count_marks(texts)
    if votes[","] or undecided or (points_may_group and re.search(rb"\d\.\d", body.content)):
        cells = body.parse(".", dtype=object)
        votes, undecided = count_marks(_distinct(cells[p]) for p in cells if p not in verbatim)
        decimal = max(votes, key=votes.__getitem__)
        undecided = [cell for cell in undecided if points_may_group or "," in cell]
        if undecided and not votes[decimal]:
            if elsewhere is None:
                raise AmbiguousNumber(undecided[0])
            decimal = elsewhere
        if decimal == ",":
            frame = body.parse(decimal)
    return frame, Notation(decimal, options.thousands), bool(votes[decimal])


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
