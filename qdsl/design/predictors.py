"""The right side, ready to be turned into a matrix for any rows."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.evaluation import Evaluator, columns_in
from qdsl.design.memory import allocate
from qdsl.design.variables import Variable
from qdsl.errors import QdslError
from qdsl.ir.expressions import Column, Expression

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class CodedTerm:
    """A product of variables. `skips` is 1 for a factor that leaves out its first level, else 0."""

    position: int  # among all terms, the intercept included
    variables: tuple[int, ...]
    skips: tuple[int, ...]


@dataclass(frozen=True)
class Predictors:
    """Every term, before redundant columns are dropped.

    `plain` numeric columns are only named, and fill the places that the `coded` terms leave.
    """

    has_intercept: bool
    plain: tuple[str, ...]
    variables: tuple[Variable, ...]
    coded: tuple[CodedTerm, ...]
    offsets: tuple[Expression, ...]

    @cached_property
    def _suffixes(self) -> list[list[str]]:
        return [variable.suffixes() for variable in self.variables]

    def _suffixes_of(self, term: CodedTerm) -> list[list[str]]:
        parts = zip(term.variables, term.skips, strict=True)
        return [self._suffixes[variable][skip:] for variable, skip in parts]

    @cached_property
    def coded_widths(self) -> list[int]:
        return [math.prod(map(len, self._suffixes_of(term))) for term in self.coded]

    @property
    def n_terms(self) -> int:
        return self.has_intercept + len(self.plain) + len(self.coded)

    @property
    def n_columns(self) -> int:
        return self.has_intercept + len(self.plain) + sum(self.coded_widths)

    @cached_property
    def term_of(self) -> Ints:
        """The term of each column."""
        n_terms = self.n_terms
        if not self.coded:
            return np.arange(n_terms)
        widths = np.ones(n_terms, dtype=np.int64)
        widths[[term.position for term in self.coded]] = self.coded_widths
        return np.repeat(np.arange(n_terms), widths)

    def label(self, term: CodedTerm) -> str:
        return ":".join(self.variables[variable].label for variable in term.variables)

    def names(self) -> tuple[list[str], list[str]]:
        """The names of the terms and of the columns."""
        terms = [INTERCEPT] if self.has_intercept else []
        columns, taken = terms.copy(), 0
        for term in self.coded:
            plain = self.plain[taken : taken + term.position - len(terms)]
            taken += len(plain)
            terms += [*plain, self.label(term)]
            parts = [
                [self.variables[variable].label + suffix for suffix in suffixes]
                for variable, suffixes in zip(term.variables, self._suffixes_of(term), strict=True)
            ]
            # As in R, the first variable varies fastest.
            columns += [*plain, *(":".join(names[::-1]) for names in product(*parts[::-1]))]
        terms += self.plain[taken:]
        columns += self.plain[taken:]
        return terms, columns

    def without(self, terms: list[CodedTerm]) -> Predictors:
        """The other terms, renumbered."""
        gone = [term.position for term in terms]
        coded = tuple(
            replace(term, position=term.position - bisect_left(gone, term.position))
            for term in self.coded
            if term.position not in gone
        )
        return replace(self, coded=coded)

    def only(self, kept: Bools) -> Predictors:
        """The terms that `kept` flags, which include any intercept, and the variables they use."""
        is_plain = np.ones(self.n_terms, dtype=bool)
        is_plain[[*range(self.has_intercept), *(term.position for term in self.coded)]] = False
        terms, position = [term for term in self.coded if kept[term.position]], kept.cumsum() - 1
        used = sorted({variable for term in terms for variable in term.variables})
        number = {variable: i for i, variable in enumerate(used)}
        return replace(
            self,
            plain=tuple(map(self.plain.__getitem__, np.flatnonzero(kept[is_plain]).tolist())),
            variables=tuple(self.variables[variable] for variable in used),
            coded=tuple(
                CodedTerm(int(position[t.position]), tuple(number[v] for v in t.variables), t.skips)
                for t in terms
            ),
        )

    def sources(self) -> list[tuple[str, ...]]:
        """For each term, the data columns that it reads."""
        found: list[tuple[str, ...]] = [()] * self.has_intercept + [(name,) for name in self.plain]
        for term in self.coded:
            read = (columns_in(self.variables[variable].argument) for variable in term.variables)
            found.insert(term.position, tuple({c.name: None for each in read for c in each}))
        return found

    def computed_from(self) -> list[Column]:
        """The data columns behind the coded terms and the offsets."""
        arguments = [*(variable.argument for variable in self.variables), *self.offsets]
        return [column for argument in arguments for column in columns_in(argument)]

    def offset(self, evaluator: Evaluator) -> Floats | None:
        if not self.offsets:
            return None
        return np.sum([evaluator.numbers(offset) for offset in self.offsets], axis=0)

    def matrix(self, evaluator: Evaluator, positions: Ints, room: Floats | None = None) -> Floats:
        """All columns for the complete rows; `positions` are those of `plain` in the table.

        Given a flat array as `room`, they are written to its start, one column after the other.
        """
        table = evaluator.table
        n, p = table.n_complete, self.n_columns
        X = allocate(n, p) if room is None else room[: n * p].reshape(p, n).T
        if self.has_intercept:
            X[:, 0] = 1.0
        is_plain = np.ones(X.shape[1], dtype=bool)
        is_plain[: self.has_intercept] = False
        if self.coded:
            used = sorted({variable for term in self.coded for variable in term.variables})
            parts = {variable: self.variables[variable].matrix(evaluator) for variable in used}
            starts = np.searchsorted(self.term_of, [term.position for term in self.coded]).tolist()
            for term, start, width in zip(self.coded, starts, self.coded_widths, strict=True):
                is_plain[start : start + width] = False
                if width:
                    self._fill(X[:, start : start + width], term, parts, evaluator)
        targets, in_block = is_plain.nonzero()[0], table.in_block[positions]
        table.copy_block(positions[in_block], X, targets[in_block])
        for i in (~in_block).nonzero()[0]:
            X[:, targets[i]] = table.numbers(Column(self.plain[i]))
        return X

    def _fill(
        self, out: Floats, term: CodedTerm, parts: dict[int, Floats | Bools], evaluator: Evaluator
    ) -> None:
        first, *others = (
            parts[variable][:, skip:]
            for variable, skip in zip(term.variables, term.skips, strict=True)
        )
        width = first.shape[1]
        out[:, :width] = first
        for part in others:
            # Backwards, so that the leading columns are overwritten last.
            for k in reversed(range(part.shape[1])):
                np.multiply(out[:, :width], part[:, k, None], out=out[:, k * width :][:, :width])
            width *= part.shape[1]
        if others or first.dtype != bool:
            self.require_finite(out, term, evaluator)

    def require_finite(self, out: Floats, term: CodedTerm, evaluator: Evaluator) -> None:
        if not math.isfinite(out.sum()) and not np.isfinite(out).all():
            row = evaluator.table.complete_row_name(~np.isfinite(abs(out).max(axis=1)))
            raise QdslError(
                f"`{self.label(term)}` is too large to hold in {row}", hint="rescale its columns"
            )


def without_columns(X: Floats, dropped: tuple[int, ...]) -> Floats:
    """Close the gaps in place, a little at a time so that no large temporary is made."""
    if not dropped:
        return X
    kept = np.delete(np.arange(X.shape[1]), list(dropped))
    closed = X.reshape(-1)[: len(X) * len(kept)].reshape(len(X), len(kept))
    step = max(1, (1 << 18) // X.shape[1])
    for top in range(0, len(X), step):
        closed[top : top + step] = X[top : top + step, kept]
    return closed
