"""From expanded terms to predictors: learns each variable and applies R's marginality rule."""

from __future__ import annotations

from collections import defaultdict
from itertools import chain
from typing import cast

import numpy as np

from qdsl.arrays import Bools, Ints
from qdsl.design.algebra import CANDIDATE, KEPT, OUTSIDE, Expansion
from qdsl.design.evaluation import Evaluator, columns_in
from qdsl.design.predictors import CodedTerm, Predictors
from qdsl.design.spline_ranges import partial_ranges, weightless_knots
from qdsl.design.splines import SplineBasis, auto_df, learn_spline
from qdsl.design.table import Table
from qdsl.design.variables import Dummies, Numeric, Variable, argument_of, learn
from qdsl.errors import QdslError
from qdsl.ir import terms as ir
from qdsl.ir.expressions import Column, Expression


class Coder:
    """Separates the main effects held in numeric blocks from the variables read one by one."""

    def __init__(self, expansion: Expansion, table: Table) -> None:
        self._expansion, self._table = expansion, table
        self._mains = np.array(expansion.mains, dtype=np.int64)
        # Derived variables are numbered after the columns, so they all clip to the last flag.
        self._in_block: Bools = np.append(table.in_block, False).take(self._mains, mode="clip")
        self.block_positions: Ints = self._mains[self._in_block]
        table.refuse_repeated(self.block_positions)
        singles = chain(self._mains[~self._in_block].tolist(), *expansion.interactions)
        self._nodes: dict[int, ir.Variable] = {
            key: expansion.written.get(key) or Column(table.names[key])
            for key in dict.fromkeys(singles)
        }
        self._splines = {k: node for k, node in self._nodes.items() if isinstance(node, ir.Spline)}
        # The only interactions of splines are those that `by=` makes; the spline comes first.
        self._interactions = [
            tuple(sorted(keys, key=lambda key: key not in self._splines)) if self._splines else keys
            for keys in expansion.interactions
        ]

    def columns(self) -> list[Column]:
        """The data columns needed besides those at `block_positions`."""
        arguments = [argument_of(node) for node in self._nodes.values()]
        arguments += [offset.argument for offset in self._expansion.offsets]
        return [column for argument in arguments for column in columns_in(argument)]

    def predictors(
        self, evaluator: Evaluator, rows: Ints | None, warnings: list[str]
    ) -> tuple[Predictors, Ints]:
        """The predictors, and the positions of their plain columns in the table.

        `rows` are those of positive weight, if some have none.
        """
        expansion, counted = self._expansion, slice(None) if rows is None else rows
        learned = {
            key: learn(node, evaluator, swept=key not in expansion.written)
            for key, node in self._nodes.items()
            if key not in self._splines
        }
        learned |= self._learn_splines(learned, evaluator, counted, warnings)
        warnings += [] if rows is None else weightless_knots(learned.values(), evaluator, rows)
        for key, other, *_ in self._interactions:
            warnings += partial_ranges(learned[key], learned[other], evaluator, counted)
        is_plain = self._in_block.copy()
        terms: list[tuple[int, tuple[int, ...]]] = []
        for place in (~is_plain).nonzero()[0].tolist():
            key = expansion.mains[place]
            if isinstance(learned[key], Numeric) and isinstance(self._nodes[key], Column):
                is_plain[place] = True
            else:
                terms.append((place, (key,)))
        terms += enumerate(self._interactions, start=len(expansion.mains))
        used = dict.fromkeys(key for _, keys in terms for key in keys)
        number = {key: i for i, key in enumerate(used)}
        factors = {key for key in used if isinstance(learned[key], Dummies)}
        skips = _skips([self._as_marginal(keys) for _, keys in terms], factors, expansion)
        positions = self._mains[is_plain]
        predictors = Predictors(
            expansion.has_intercept,
            plain=tuple(map(self._table.names.__getitem__, positions.tolist())),
            variables=tuple(learned[key] for key in used),
            coded=tuple(
                CodedTerm(place + expansion.has_intercept, tuple(map(number.__getitem__, keys)), s)
                for (place, keys), s in zip(terms, skips, strict=True)
            ),
            offsets=tuple(offset.argument for offset in expansion.offsets),
        )
        return predictors, positions

    def _learn_splines(
        self,
        learned: dict[int, Variable],
        evaluator: Evaluator,
        counted: Ints | slice,
        warnings: list[str],
    ) -> dict[int, Variable]:
        if not self._splines:
            return {}
        copies = dict.fromkeys(self._splines, 1)
        for key, other, *_ in self._interactions:
            if key in copies and isinstance(by := learned[other], Dummies):
                copies[key] = len(by.levels)
                self._refuse_shaped_difference(key)
        n_auto = sum(copies[key] for key, node in self._splines.items() if node.df == "auto")
        roles = dict(zip(self._expansion.mains, self._expansion.roles, strict=False))
        bases: dict[int, Variable] = {}
        first: dict[object, SplineBasis] = {}
        for key, node in self._splines.items():
            swept = key in self._expansion.swept
            if swept and not node.by and _has_no_curve(node.argument, evaluator):
                bases[key] = learn(cast(Column, node.argument), evaluator, swept)
                continue
            x = evaluator.numbers(node.argument)[counted]
            room = auto_df(len(x) / copies[key], max(n_auto, 1))
            candidate = roles.get(key, 0) & (CANDIDATE | KEPT | OUTSIDE) == CANDIDATE
            basis = bases[key] = learn_spline(node, x, [] if swept else warnings, room, candidate)
            if first.setdefault((basis.label, node.by), basis) != basis:
                raise QdslError(
                    f"`{basis.label}` is written twice with different settings",
                    node.span,
                    "give it the same df, degree, knots and shape everywhere",
                )
        return bases

    def _common_curve(self, key: int) -> int | None:
        """The `s(x)` that stands beside this `s(x, by=g)`."""
        own = self._splines[key].argument
        others = self._splines.items()
        return next((k for k, node in others if not node.by and node.argument == own), None)

    def _as_marginal(self, keys: tuple[int, ...]) -> tuple[int, ...]:
        """Beside `s(x)`, the curves of `s(x, by=g)` are differences from the first level."""
        if len(keys) == 2 and keys[0] in self._splines:
            common = self._common_curve(keys[0])
            return keys if common is None else (common, keys[1])
        return keys

    def _refuse_shaped_difference(self, key: int) -> None:
        common = self._common_curve(key)
        if common is not None and (self._splines[key].shape or self._splines[common].shape):
            raise QdslError(
                "beside a common curve, those of `by=` are differences, which `shape` cannot bind",
                self._splines[key].span,
                "keep only the term with `by=`, and give it the shape",
            )


def _has_no_curve(column: Expression, evaluator: Evaluator) -> bool:
    """Among many columns, a factor or a constant is an ordinary term."""
    return evaluator.is_factor(column) or not np.ptp(evaluator.numbers(column))


def _skips(
    terms: list[tuple[int, ...]], factors: set[int], expansion: Expansion
) -> list[tuple[int, ...]]:
    """For each variable of each term, 1 if it is a factor that leaves out its first level.

    A factor does so when the rest of its term lies within an earlier term. Without an intercept,
    the first factor of the model keeps every level.
    """
    if not factors:
        return [(0,) * len(term) for term in terms]
    mains = set(expansion.mains) if expansion.interactions else set()
    earlier: defaultdict[int, list[frozenset[int]]] = defaultdict(list)
    exact: set[frozenset[int]] = set()

    def covered(rest: frozenset[int]) -> bool:
        if not rest or rest in exact or (len(rest) == 1 and rest <= mains):
            return True
        return any(rest <= term for term in min((earlier[key] for key in rest), key=len))

    skips, spanned = [], expansion.has_intercept
    for term in terms:
        members = frozenset(term)
        skip = [int(key in factors and covered(members - {key})) for key in term]
        if not spanned and not factors.isdisjoint(term):
            skip[[key in factors for key in term].index(True)] = 0
            spanned = True
        skips.append(tuple(skip))
        exact.add(members)
        for key in term:
            earlier[key].append(members)
    return skips
