"""Ranges and selectors: many columns named at once."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from qdsl.design.table import Table
from qdsl.errors import QdslError, did_you_mean
from qdsl.ir import terms as ir
from qdsl.ir.expressions import Column

_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})", re.DOTALL)

Selection = ir.NameRange | ir.PositionRange | ir.Selector | ir.Features


def selected(
    node: Selection, table: Table, sets: Mapping[str, Sequence[str]] | None = None
) -> Sequence[int]:
    """The positions of the columns that `node` names."""
    if isinstance(node, ir.NameRange):
        return _name_range(node, table)
    if isinstance(node, ir.PositionRange):
        return _position_range(node, table)
    if isinstance(node, ir.Features):
        return _features(node, table)
    if node.how == "in_set":
        return _members(node, table, sets or {})
    return _matching(node, table)


def range_warnings(node: ir.Product) -> list[str]:
    """A warning if this interaction reads like a range of more than two columns."""
    match node:
        case ir.Product(operator=":", operands=(Column(name=first), Column(name=last))):
            start, stop = _NUMBERED.fullmatch(first), _NUMBERED.fullmatch(last)
            if start and stop and start[1] == stop[1] and int(stop[2]) > int(start[2]) + 1:
                return [
                    f"`{first}:{last}` is the interaction of two columns; if the range was meant, "
                    f"write `{first}..{last}` or `keep({first}:{last})`"
                ]
    return []


def _name_range(node: ir.NameRange, table: Table) -> Sequence[int]:
    first, last = _NUMBERED.fullmatch(node.first), _NUMBERED.fullmatch(node.last)
    if not first or not last or first[1] != last[1] or int(first[2]) > int(last[2]):
        raise QdslError(
            f"`{node.first}:{node.last}` is not a range of names",
            node.span,
            "write one prefix with rising numbers, such as x1:x400",
        )
    numbers = range(int(first[2]), int(last[2]) + 1)
    prefix, width = first[1], len(first[2])
    if table.marks.screened_out:
        names = [prefix + str(number).zfill(width) for number in numbers]
        return table.positions([name for name in names if name in table]).tolist()
    # One name more than the table has is enough to meet a missing member.
    names = [prefix + str(number).zfill(width) for number in numbers[: len(table.names) + 1]]
    for name in (*names, node.last):
        if name not in table:
            raise QdslError(
                f"no column named `{name}`, which the range `{node.first}:{node.last}` includes",
                node.span,
                f"`{node.first}..{node.last}` takes the columns between two that exist",
            )
    return table.positions(names).tolist()


def _position_range(node: ir.PositionRange, table: Table) -> Sequence[int]:
    first, last = (table.position(end.name, end.span) for end in (node.first, node.last))
    if first > last:
        raise QdslError(
            f"`{node.first.name}` comes after `{node.last.name}` in the data",
            node.span,
            f"did you mean `{node.last.name}..{node.first.name}`?",
        )
    return range(first, last + 1)


def _features(node: ir.Features, table: Table) -> Sequence[int]:
    names = [name for name in table.marks.names if name in table]
    if not names:
        raise QdslError(
            "`features()` selects joined features, and these data have none",
            node.span,
            "give `qdsl.join(table, features)`, `--features FILE` or an AnnData; "
            "in one wide table, use `starts_with()` or `first..last`",
        )
    return table.positions(names).tolist()


def _matching(node: ir.Selector, table: Table) -> Sequence[int]:
    tests = {"starts_with": str.startswith, "ends_with": str.endswith, "contains": str.__contains__}
    test, text, names = tests[node.how], node.text, table.names
    positions = [i for i, name in enumerate(names) if test(name, text)]
    if not positions and not table.marks.screened_out:
        ends = slice(-len(text), None) if node.how == "ends_with" else slice(len(text))
        raise QdslError(
            f'no column name {node.how.replace("_", " ")} "{text}"',
            node.span,
            did_you_mean(text, {name[ends] for name in names}),
        )
    return positions


def _members(node: ir.Selector, table: Table, sets: Mapping[str, Sequence[str]]) -> Sequence[int]:
    if node.text not in sets:
        hint = did_you_mean(node.text, sets) if sets else "name the sets with the option `sets`"
        raise QdslError(f'there is no set named "{node.text}"', node.span, hint)
    if not (sets[node.text] or table.marks.screened_out):
        raise QdslError(f'no member of the set "{node.text}" is a column of the data', node.span)
    return sorted(table.positions(sets[node.text]).tolist())
