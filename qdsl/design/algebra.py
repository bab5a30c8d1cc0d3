"""R's term algebra, expanded against the names of a table.

A variable is an integer: a data column's position, or a later number for `log(x)`, `s(z)` and the
like. A main effect is its variable and an interaction is a frozenset of them, so that a hundred
thousand columns need no object each.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations

from qdsl.design.evaluation import columns_in
from qdsl.design.memory import require_room, require_room_for_terms
from qdsl.design.selections import Selection, range_warnings, selected
from qdsl.design.sets import sets_in
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.ir import terms as ir
from qdsl.ir.expressions import Call, Column
from qdsl.ir.limits import MAX_COLUMNS
from qdsl.ir.node import Node
from qdsl.ir.printing import show
from qdsl.ir.rewriting import found_in
from qdsl.ir.sets import File, Sets

# Where a term was written, as bit flags.
CANDIDATE, KEPT, SHARED, OUTSIDE = 1, 2, 4, 8
_ROLE_OF_BLOCK = {"global": CANDIDATE, "local": CANDIDATE, "keep": KEPT, "const": SHARED}
_ROLE_BITS = 4  # the bits above are marks: see `Expansion`
_ROLES = (1 << _ROLE_BITS) - 1
_SLOW_TO_EXPAND = 50_000  # terms
_ROW_NAMES = ("rownames", "row.names", "Unnamed: 0", "...1")  # as R and pandas call them

Key = int | frozenset[int]
Terms = dict[Key, int]  # the terms in order, with their roles


@dataclass(frozen=True)
class Expansion:
    """The terms in R's order: main effects, then interactions by degree."""

    mains: list[int]
    interactions: list[tuple[int, ...]]
    roles: list[int]  # of the main effects, then of the interactions
    written: dict[int, ir.Variable]  # the variables that the formula spells out
    offsets: list[ir.Offset]
    has_intercept: bool
    warnings: list[str]
    blocks: list[ir.Block]  # outer ones first
    # Bit 2 k says that a term stands in block k, or bit 2 k + 1 if `.` made it a candidate there.
    marks: list[int]
    sets: Mapping[str, Sequence[str]]
    swept: set[int]  # the splines that `s(x1:x50)` made


def expand(
    terms: ir.Term,
    table: Table,
    response: ir.Response,
    reserved: list[Column],
    sets: File | Sets | None = None,
) -> Expansion:
    """`reserved` are the columns of the response and weights, which no sweep may pick up."""
    members, warnings = sets_in(sets, table)
    expander = _Expander(table, terms, reserved, members)
    found = expander.expand(terms, role=0, adding=True)
    offsets = [node for key, node in expander.offsets.items() if found.pop(key, None) is not None]
    if not isinstance(response, ir.Surv) and found.pop(expander.known(response), None) is not None:
        expander.warnings.append("the response also stands among the terms, and was dropped there")
    for name in filter(table.names.__contains__, _ROW_NAMES):
        if (position := table.names.index(name)) in found and position not in expander.written:
            expander.warnings.append(
                f"`{name}` looks like row names but is used as a predictor; "
                f"add - {show(Column(name))} to the formula to leave it out"
            )
    crossed = [key for key in found if isinstance(key, frozenset)] if expander.crossed else []
    crossed.sort(key=len)
    crossed_roles = [found.pop(key) for key in crossed]
    roles = [*found.values(), *crossed_roles]
    marked = bool(expander.blocks)
    return Expansion(
        mains=list(found),  # type: ignore[arg-type]
        interactions=expander.in_written_order(crossed),
        roles=[role & _ROLES for role in roles] if marked else roles,
        written=expander.written,
        offsets=offsets,
        has_intercept=expander.has_intercept,
        warnings=warnings + expander.warnings,
        blocks=expander.blocks,
        marks=[role >> _ROLE_BITS for role in roles] if marked else [],
        sets=members,
        swept=expander.swept,
    )


def _claimed_columns(term: ir.Term) -> Iterator[Column]:
    """The columns inside `s()` and `offset()`."""
    match term:
        case Column():
            return
        case ir.Spline() | ir.Offset():
            yield from columns_in(term.argument)
        case ir.Sum():
            for sign, item in term.items:
                if sign == "+":
                    yield from _claimed_columns(item)
        case ir.Product():
            for operand in term.operands:
                yield from _claimed_columns(operand)
        case ir.Power():
            yield from _claimed_columns(term.base)
        case ir.Block():
            yield from _claimed_columns(term.terms)


def _added_splines(term: ir.Term) -> Iterator[ir.Splines]:
    match term:
        case ir.Splines():
            yield term
        case ir.Block():
            yield from _added_splines(term.terms)
        case ir.Sum():
            yield from chain(*(_added_splines(item) for sign, item in term.items if sign == "+"))


class _Expander:
    def __init__(
        self,
        table: Table,
        terms: ir.Term,
        reserved: list[Column],
        sets: Mapping[str, Sequence[str]],
    ) -> None:
        self._table, self._sets = table, sets
        self._taken = {table.position(column.name, column.span) for column in reserved}
        self._taken.update(table.row_labels)
        named = {table.position(column.name, column.span) for column in _claimed_columns(terms)}
        self._reserved = self._taken | named
        for node in _added_splines(terms):
            self._reserved.update(self._curved(node))
        # Where all blocks are alike, it does not matter which of them a term is in.
        alike = all(
            b.kind not in ("group", "by_set") and not b.has_settings for b in ir.blocks(terms)
        )
        self.blocks = [] if alike else ir.blocks(terms)
        self._marks = {id(block): 1 << (_ROLE_BITS + 2 * k) for k, block in enumerate(self.blocks)}
        self._selecting = sum(self._marks.get(id(block), 0) for block in ir.selecting_blocks(terms))
        self.swept: set[int] = set()
        self._derived: dict[Node, int] = {}
        self._mentions: list[Iterable[int]] = []
        self.written: dict[int, ir.Variable] = {}
        self.offsets: dict[int, ir.Offset] = {}
        self.has_intercept = True
        self.crossed = False
        self.warnings: list[str] = []

    def known(self, node: Node) -> int:
        """The number of a variable, or -1 if the terms do not hold it."""
        if isinstance(node, Column):
            return self._table.position(node.name, node.span)
        return self._derived.get(node, -1)

    def in_written_order(self, keys: list[frozenset[int]]) -> list[tuple[int, ...]]:
        """Each interaction's variables in the order in which the formula first mentions them."""
        if not keys:
            return []
        rank = {each: i for i, each in enumerate(dict.fromkeys(chain(*self._mentions)))}
        return [tuple(sorted(key, key=rank.__getitem__)) for key in keys]

    def expand(self, term: ir.Term, role: int, adding: bool) -> Terms:
        placed = role if role & CANDIDATE else role | OUTSIDE
        match term:
            case Column():
                variable = self.known(term)
            case ir.Sum():
                return self._sum(term, role, adding)
            case ir.Block():
                role |= _ROLE_OF_BLOCK.get(term.kind, 0) | self._marks.get(id(term), 0)
                return self.expand(term.terms, role, adding)
            case ir.Splines():
                return self._splines(term, role, adding)
            case ir.Intercept():
                self.has_intercept = term.present == adding
                return {}
            case ir.Product():
                return self._product(term, role, adding)
            case ir.Power():
                return self._power(self._operand(term.base, role, adding), term)
            case ir.Dot():
                # `.` names no column, so it takes none out of a block.
                own = role & self._selecting
                terms = self._sweep(range(len(self._table.names)), role ^ own | own << 1)
                if (name := self._table.marks.id) and name in self._table:
                    terms.pop(self._table.position(name), None)
                return terms
            case ir.NameRange() | ir.PositionRange() | ir.Selector() | ir.Features():
                return self._selection(term, placed, adding)
            case _:
                fresh = len(self._table.names) + len(self._derived)
                variable = self._derived.setdefault(term, fresh)
        if isinstance(term, ir.Offset):
            self.offsets[variable] = term
        else:
            self.written.setdefault(variable, term)
        self._mentions.append((variable,))
        if isinstance(term, ir.Spline) and term.by:
            return self._curves_by(variable, term.by, role, adding)
        return {variable: placed}

    def _curved(self, node: ir.Splines) -> list[int]:
        """The positions of the columns that `s()` sweeps."""
        columns, table = node.columns, self._table
        every = isinstance(columns, ir.Dot)
        found = (
            range(len(table.names))
            if isinstance(columns, ir.Dot)
            else selected(columns, table, self._sets)
        )
        by = {table.position(c.name, c.span) for c in found_in(node.like.by, Column)}
        if (name := table.marks.id) and name in table:
            by.add(table.position(name))
        return [each for each in found if each not in self._taken and not (every and each in by)]

    def _splines(self, node: ir.Splines, role: int, adding: bool) -> Terms:
        total: Terms = {}
        for position in self._curved(node):
            spline = replace(
                node.like, argument=Column(self._table.names[position], span=node.span)
            )
            total = _merged(total, self.expand(spline, role, adding))
            self.swept.add(self.known(spline))
        return total

    def _curves_by(self, spline: int, by: ir.Term, role: int, adding: bool) -> Terms:
        """A spline is centred, so it brings `by` along as a term of its own."""
        main = self._operand(by, role, adding)
        crossed = _cross({spline: 0}, main, by)
        return main | crossed if adding else crossed

    def _sum(self, node: ir.Sum, role: int, adding: bool) -> Terms:
        total: Terms = {}
        for sign, item in node.items:
            terms = self.expand(item, role, adding == (sign == "+"))
            if sign == "-":
                for key in terms:
                    total.pop(key, None)
            else:
                total = _merged(total, terms)
                _refuse_beyond_limit(len(total), node)
        return total

    def _operand(self, term: ir.Term, role: int, adding: bool) -> Terms:
        self.crossed = True
        terms = self.expand(term, role, adding)
        if isinstance(term, ir.Intercept) or not terms.keys().isdisjoint(self.offsets):
            raise QdslError(
                "an intercept or an offset cannot be part of an interaction",
                term.span,
                "add it as a term of its own; arithmetic goes inside I()",
            )
        return terms

    def _product(self, node: ir.Product, role: int, adding: bool) -> Terms:
        operands = [self._operand(operand, role, adding) for operand in node.operands]
        if not role and adding:
            self.warnings += range_warnings(node)
        if node.operator != "/" and len(set(node.operands)) == 1:
            self._warn_of_power(node, node.operands[0], len(node.operands))
        if node.operator != "/":
            most = math.prod(len(terms) + (node.operator == "*") for terms in operands)
            most = min(most, 2 ** len(_variables(chain(*operands)))) - 1
            self._refuse_large(most, len(operands), node)
        total = operands[0]
        for terms in operands[1:]:
            if node.operator == ":":
                total = _cross(total, terms, node)
            elif node.operator == "*":
                crossed = _cross(total, terms, node)
                total = _merged(_merged(total, terms), crossed)
            elif total:
                outer: Terms = {_key(_variables(total)): next(iter(total.values()))}
                total = _merged(total, _cross(outer, terms, node))
        return total

    def _power(self, base: Terms, node: ir.Power) -> Terms:
        self._warn_of_power(node, node.base, node.order)
        n_variables = len(_variables(base))
        order = min(node.order, len(base), n_variables)
        most = 0
        for degree in range(1, order + 1):
            most += math.comb(len(base), degree)
            self._refuse_large(min(most, 2**n_variables - 1), degree, node)
        total = dict(base)
        if all(isinstance(key, int) for key in base) and len(set(base.values())) == 1:
            role = next(iter(base.values()))
            for degree in range(2, order + 1):
                keys = map(frozenset, combinations(base, degree))
                total.update(dict.fromkeys(keys, role))  # type: ignore[arg-type]
            return total
        for _ in range(order - 1):
            total = _cross(base, total, node) | base
        return total

    def _warn_of_power(self, node: Node, base: ir.Term, order: int) -> None:
        if isinstance(base, Column | Call) and order > 1:
            self.warnings.append(
                f"`{show(node)}` crosses `{show(base)}` with itself, which leaves it as it is; "
                f"for the power, write `I({show(base)}^{order})`"
            )

    def _refuse_large(self, n_terms: int, order: int, node: Node) -> None:
        _refuse_beyond_limit(n_terms, node)
        require_room_for_terms(n_terms, order, node.span)
        if n_terms > _SLOW_TO_EXPAND:
            require_room(len(self._table.complete), n_terms)

    def _sweep(self, positions: Sequence[int], role: int) -> Terms:
        self._mentions.append(positions)
        terms: Terms = dict.fromkeys(positions, role)
        for position in self._reserved:
            terms.pop(position, None)
        return terms

    def _selection(self, node: Selection, role: int, adding: bool) -> Terms:
        terms = self._sweep(selected(node, self._table, self._sets), role)
        if adding and not terms and not self._table.marks.screened_out:
            raise QdslError(
                "this selects only columns that the response, weights, offset() or s() use",
                node.span,
            )
        return terms


def _members(key: Key) -> frozenset[int]:
    return key if isinstance(key, frozenset) else frozenset((key,))


def _key(members: frozenset[int]) -> Key:
    return members if len(members) > 1 else next(iter(members))


def _variables(keys: Iterable[Key]) -> frozenset[int]:
    return frozenset().union(*map(_members, keys))


def _merged(total: Terms, terms: Terms) -> Terms:
    """The union, reusing `total`. A term written twice keeps its first place and both roles."""
    if not total:
        return terms
    twice = {key: total[key] | terms[key] for key in total.keys() & terms.keys()}
    total.update(terms)
    total.update(twice)
    return total


def _cross(left: Terms, right: Terms, node: Node) -> Terms:
    _refuse_beyond_limit(len(left) * len(right), node)
    others = [(_members(key), role) for key, role in right.items()]
    crossed: Terms = {}
    for key, role in left.items():
        members = _members(key)
        for other, other_role in others:
            crossed.setdefault(_key(members | other), role | other_role)
    return crossed


def _refuse_beyond_limit(count: int, node: Node) -> None:
    if count > MAX_COLUMNS:
        raise QdslError(
            f"this expands to more than {MAX_COLUMNS:,} terms, the most a model may have",
            node.span,
            "use fewer columns or a lower order of interaction",
        )
