"""From the blocks that each term was written in to the composition of the columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.algebra import Expansion
from qdsl.design.composition import Composition
from qdsl.design.evaluation import columns_in
from qdsl.design.predictors import Predictors
from qdsl.design.recipe import Recipe
from qdsl.design.sets import weights_in
from qdsl.errors import QdslError, listing
from qdsl.ir.model import Model
from qdsl.ir.sets import File, PenaltyWeights, Sets
from qdsl.ir.terms import Block, Selector, selecting_blocks, splines


def is_composed(model: Model) -> bool:
    """Whether the penalty treats some candidates otherwise than others."""
    blocks, options = selecting_blocks(model.terms), model.options
    curves = any(map(splines, blocks))
    grouped = model.block("group") or model.block("by_set") or curves
    from_file = isinstance(options.sets, File)  # a saved fit keeps what that held
    return bool(
        grouped
        or from_file
        or options.penalty_weights
        or any(block.has_settings for block in blocks)
    )


class Composer:
    """Terms are numbered as in `predictors`."""

    def __init__(
        self, model: Model, expansion: Expansion, predictors: Predictors, warnings: list[str]
    ) -> None:
        self._model, self._expansion, self._predictors = model, expansion, predictors
        self._labels, self._warnings = predictors.names()[0], warnings
        self._terms_by_marks: defaultdict[int, list[int]] = defaultdict(list)
        for term, marks in enumerate(expansion.marks, predictors.has_intercept):
            self._terms_by_marks[marks].append(term)
        self._weights = weights_in(model.options.penalty_weights, self._terms_by_name)

    def candidates(self, penalised: Bools) -> Bools:
        """Without the terms whose weight is zero."""
        known = {
            name: terms
            for name in self._weights
            if (terms := [t for t in self._terms_by_name.get(name, ()) if penalised[t]])
        }
        groups = self._groups(penalised, quietly=True) if self._weights else {}
        self._report_unknown([x for x in self._weights if x not in known and x not in groups])
        self._term_weights = np.ones(len(penalised))
        for name, terms in known.items():
            self._term_weights[terms] = self._weights[name]
        for name, terms in groups.items():
            if name not in known and self._weights.get(name) == 0:
                self._term_weights[terms] = 0.0
        return penalised & (self._term_weights > 0)

    def composition(self, recipe: Recipe) -> Composition:
        layout, options = recipe.layout, self._model.options
        term_of = np.delete(self._predictors.term_of, list(recipe.dropped))
        block_of, weights = self._blocks(recipe.penalised)[term_of], self._term_weights[term_of]
        groups = {
            name: columns
            for name, terms in self._groups(recipe.penalised).items()
            if len(columns := np.concatenate([_columns(term_of, term) for term in terms]))
        }
        for name, columns in groups.items():
            for values, what in (
                (block_of, "two blocks"),
                (layout.shared, "and outside `const()`"),
            ):
                if len(np.unique(values[columns])) > 1:
                    message = f"the group `{name}` has terms in {what}"
                    raise QdslError(message, hint="write all of its terms in the same place")
        members = np.concatenate([np.empty(0, np.int64), *groups.values()])
        bends = np.zeros(len(term_of), bool)
        for effect in recipe.splines.values():
            bends[effect.columns[effect.kept > 0]] = True
        bends[members] = False
        sets = tuple((name, tuple(own)) for name, own in self._expansion.sets.items() if own)
        return Composition(
            block_of,
            weights,
            bends & layout.penalised,
            len(layout.terms),
            _distinct(list(groups), {layout.terms[t] for t in np.delete(layout.term_of, members)}),
            self._group_weights(groups, weights),
            np.repeat(np.arange(len(groups)), [len(columns) for columns in groups.values()]),
            members,
            Sets(sets) if isinstance(options.sets, File) else None,
            PenaltyWeights(tuple(self._weights.items()))
            if isinstance(options.penalty_weights, File)
            else None,
        )

    @cached_property
    def _terms_by_name(self) -> Mapping[str, list[int]]:
        """A term goes by its label, and by the one data column that it is made from."""
        terms = {label: [term] for term, label in enumerate(self._labels)}
        for term in self._predictors.coded:
            variables = [self._predictors.variables[number] for number in term.variables]
            names = {column.name for each in variables for column in columns_in(each.argument)}
            if len(names) == 1 and self._labels[term.position] not in names:
                terms.setdefault(names.pop(), []).append(term.position)
        return terms

    def _marked(self, number: int, penalised: Bools, shift: int = 0) -> list[int]:
        """The candidates written in the block with this number. See `Expansion.marks`."""
        bit = 1 << (2 * number + shift)
        found = [terms for marks, terms in self._terms_by_marks.items() if marks & bit]
        return sorted(term for terms in found for term in terms if penalised[term])

    def _blocks(self, penalised: Bools) -> Ints:
        written = self._expansion.blocks
        blocks = [(number, b) for number, b in enumerate(written) if b.kind in ("global", "local")]
        block_of = np.zeros(len(penalised), np.int64)
        for shift in (1, 0):  # `.` gives way to a block that names the term
            owners: dict[int, Block] = {}
            for place, (number, block) in enumerate(blocks):
                for term in self._marked(number, penalised, shift):
                    if owners.setdefault(term, block).settings != block.settings:
                        label = self._labels[term]
                        message = f"`{label}` stands in two blocks with different penalties"
                        raise QdslError(
                            message, block.span, f"take it out of one, with `- {label}`"
                        )
                    block_of[term] = place
        return block_of

    def _groups(self, penalised: Bools, quietly: bool = False) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for number, block in enumerate(self._expansion.blocks):
            if block.kind not in ("group", "by_set"):
                continue
            terms = self._marked(number, penalised)
            found = self._sets_of(terms) if block.kind == "by_set" else {}
            if block.kind == "group" and terms:
                found = {_name(block, [self._labels[term] for term in terms]): terms}
            if not (found or quietly):
                what = "is in a set" if terms else "is a candidate"
                self._warnings.append(f"no term of `{block.kind}()` {what}, so it makes no group")
            for name, own in found.items():
                if groups.get(name, own) != own:
                    name = _distinct([name], set(groups))[0]
                groups[name] = own
        return groups

    def _sets_of(self, terms: list[int]) -> dict[str, list[int]]:
        inside, by_name = set(terms), self._terms_by_name
        found = {
            name: sorted({term for member in own for term in by_name.get(member, ())} & inside)
            for name, own in self._expansion.sets.items()
        }
        return {name: own for name, own in found.items() if own}

    def _group_weights(self, groups: dict[str, Ints], weights: Floats) -> Floats:
        """The mean of the members', times any of the group's own."""
        own = {name: w for name, w in self._weights.items() if name not in self._terms_by_name}
        return np.array(
            [
                weights[own_columns].mean() * own.get(name, 1.0)
                for name, own_columns in groups.items()
            ]
        )

    def _report_unknown(self, names: list[str]) -> None:
        if names and len(names) == len(self._weights):
            span = self._model.options.span_of("penalty_weights")
            message = f"`penalty_weights` names no candidate of this model: {listing(names)}"
            raise QdslError(message, span, "name columns, terms or sets that the penalty acts on")
        if names:
            self._warnings.append(
                f"{len(names):,} of the {len(self._weights):,} names in `penalty_weights` are not "
                f"candidates of this model: {listing(names)}"
            )


def _columns(term_of: Ints, term: int) -> Ints:
    return np.arange(*term_of.searchsorted([term, term + 1]))


def _name(block: Block, labels: list[str]) -> str:
    if isinstance(block.terms, Selector) and block.terms.how == "in_set":
        return block.terms.text
    return labels[0] if len(labels) == 1 else str(block)


def _distinct(names: list[str], taken: set[str]) -> tuple[str, ...]:
    """A name that is taken gets `.1`, `.2` and so on."""
    distinct = []
    for name in names:
        candidate, number = name, 0
        while candidate in taken:
            number += 1
            candidate = f"{name}.{number}"
        taken.add(candidate)
        distinct.append(candidate)
    return tuple(distinct)
