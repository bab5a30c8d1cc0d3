"""Sets and penalty weights, read and matched with the names in a table."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from qdsl.design.table import Table
from qdsl.errors import QdslError, listing
from qdsl.ir.sets import File, PenaltyWeights, Sets
from qdsl.syntax.sets import as_name, sets_of, weights_of


def sets_in(node: File | Sets | None, table: Table) -> tuple[dict[str, list[str]], list[str]]:
    """Each set's members that are columns, and a warning about the others."""
    if node is None:
        return {}, []
    sets = dict((node if isinstance(node, Sets) else _read_sets(node.location, table)).members)
    if not any(member in table for own in sets.values() for member in own):
        sets = _turned(sets, table, node)
    members = dict.fromkeys(member for own in sets.values() for member in own)
    present = {name: [member for member in own if member in table] for name, own in sets.items()}
    if not (absent := [member for member in members if member not in table]):
        return present, []
    warning = f"the data lack {len(absent):,} of the sets' {len(members):,} members: "
    empty = sum(not own for own in present.values())
    return present, [
        warning + listing(absent) + (f"; that empties {empty:,} of the sets" * bool(empty))
    ]


def weights_in(node: File | PenaltyWeights | None, names: Collection[str]) -> dict[str, float]:
    if not isinstance(node, File):
        return dict(node.weights) if node else {}
    header, rows = _two_columns(node.location, "a name and a weight")
    if sum(as_name(row[1]) in names for row in rows) > sum(
        as_name(row[0]) in names for row in rows
    ):
        header, rows = header[::-1], [row[::-1] for row in rows]
    if header[0] in names and header[1].replace(",", "").replace(".", "").isdigit():
        rows.insert(0, (header[0], float(header[1].replace(",", "."))))
    return dict(weights_of(rows).weights)


def _read_sets(path: str, table: Table) -> Sets:
    from qdsl.files.sets import is_gmt, read_gmt

    if is_gmt(path):
        return sets_of(read_gmt(path).items())
    header, rows = _two_columns(path, "a set and a member; a GMT file ends in .gmt")
    # A first row that names a column, or a set of the other rows, is no header.
    later = {as_name(cell) for row in rows for cell in row}
    is_row = any(cell in later for cell in header) or sum(cell in table for cell in header) == 1
    return sets_of([header, *rows] if is_row else rows)


def _two_columns(path: str, what: str) -> tuple[tuple[Any, Any], list[tuple[Any, Any]]]:
    from qdsl.files import read_table

    frame = read_table(path)
    if frame.shape[1] == 1 and frame.index.dtype.kind not in "iu":  # a Series, or R's named vector
        frame = frame.reset_index()
    if frame.shape[1] != 2:
        raise QdslError(f"{path} must have two columns, not {frame.shape[1]}", hint=f"list {what}")
    first, second = frame.columns
    rows = zip(frame[first].tolist(), frame[second].tolist(), strict=True)
    return (str(first), str(second)), list(rows)


def _turned(
    sets: dict[str, tuple[str, ...]], table: Table, node: File | Sets
) -> dict[str, tuple[str, ...]]:
    """A table may name the member first."""
    if any(name in table for name in sets):
        return dict(sets_of((each, name) for name, own in sets.items() for each in own).members)
    member = next(iter(sets.values()))[0]
    raise QdslError(
        "no member of the sets is a column of the data",
        node.span,
        f"the names must agree: a member is `{member}`, and a column is `{table.names[-1]}`",
    )
