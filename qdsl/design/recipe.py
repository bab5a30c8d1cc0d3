"""Everything learned from the training rows that is needed to build the same columns again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.composition import Composition
from qdsl.design.evaluation import Evaluator, Scales, columns_in
from qdsl.design.imputation import Fills, filled
from qdsl.design.large_factors import design_matrix, drop_columns, large_terms
from qdsl.design.matrices import Layout, Rows
from qdsl.design.predictors import Predictors
from qdsl.design.response import ResponseCoding
from qdsl.design.spline_effects import SplineEffect, spline_effects
from qdsl.design.table import Table
from qdsl.design.variables import Dummies
from qdsl.ir.expressions import Column
from qdsl.ir.printing import label


@dataclass(frozen=True, eq=False)
class Recipe:
    """Holds no training rows."""

    response: ResponseCoding
    predictors: Predictors
    scales: Scales
    penalised: Bools  # per term of `predictors`
    shared: Bools
    dropped: tuple[int, ...]  # columns of `predictors` that the design leaves out, ascending
    # Learned by the first release, which kept Unicode forms, and 0.1 in single precision, apart.
    literal: bool = False
    screened_out: int = 0  # candidates that a screen dropped before they became columns
    fills: Fills | None = None  # under `missing=impute`
    composition: Composition | None = None

    @property
    def log_time(self) -> bool:
        return self.response.log

    @property
    def response_name(self) -> str:
        """The response's label; for `Surv`, that of the time."""
        return label(self.response.value)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The data columns that the right side reads."""
        computed_from = (column.name for column in self.predictors.computed_from())
        return tuple(dict.fromkeys((*self.predictors.plain, *computed_from)))

    @cached_property
    def _kept(self) -> Ints:
        columns = np.arange(self.predictors.n_columns)
        return np.delete(columns, list(self.dropped)) if self.dropped else columns

    @cached_property
    def layout(self) -> Layout:
        terms, names = self.predictors.names()
        source = term_of = self.predictors.term_of
        if self.dropped or 0 in self.predictors.coded_widths:
            source = source[self._kept]
            present, term_of = np.unique(source, return_inverse=True)
            names = [names[column] for column in self._kept.tolist()]
            terms = [terms[term] for term in present.tolist()]
        unique_names = _unique(names)
        large = [term.position for term in large_terms(self.predictors, self.penalised)]
        return Layout(
            names=unique_names,
            terms=_unique(terms) if self.predictors.coded else unique_names,
            term_of=term_of,
            penalised=self.penalised[source],
            shared=self.shared[source],
            has_intercept=self.predictors.has_intercept,
            large=np.isin(source, large) if large else np.zeros(len(source), bool),
        )

    @cached_property
    def splines(self) -> Mapping[str, SplineEffect]:
        """The curves of the `s()` terms, by their argument: `age`, or `age:sex[male]`."""
        return spline_effects(self.predictors, self._kept)

    def filled(self, frame: pd.DataFrame) -> pd.DataFrame:
        return filled(frame, self.fills, self.inputs) if self.fills else frame

    def terms_behind(self, columns: Ints) -> Ints:
        """The terms of `predictors` to which these columns of the design belong."""
        return self.predictors.term_of[self._kept[columns]]

    def only(self, columns: Ints) -> tuple[Recipe, Ints]:
        """The recipe of the unpenalised terms and those behind `columns`, and the columns' places
        in it. It needs no other input."""
        terms = ~self.penalised
        terms[self.terms_behind(columns)] = True
        if terms.all():
            return self, columns
        present = terms[self.predictors.term_of]
        dropped = (present.cumsum() - 1)[[column for column in self.dropped if present[column]]]
        part = replace(
            self,
            predictors=self.predictors.only(terms),
            penalised=self.penalised[terms],
            shared=self.shared[terms],
            dropped=tuple(dropped.tolist()),
        )
        return part, (present[self._kept].cumsum() - 1)[columns]

    def unseen(self, frame: pd.DataFrame) -> dict[str, Bools]:
        """For each factor with a level that the training rows lacked, the rows that hold one."""
        found = {}
        for variable in self.predictors.variables:
            if isinstance(variable, Dummies):
                table, flags = Table(frame, self.literal), np.zeros(len(frame), dtype=bool)
                with np.errstate(all="ignore"):
                    for column in columns_in(variable.argument):
                        table.check(column)
                    flags[table.complete] = variable.unseen(Evaluator(table, self.scales))
                if flags.any():
                    found[label(variable.argument)] = flags
        return found

    def rows(
        self, frame: pd.DataFrame, *, outcome: bool = False, room: Floats | None = None
    ) -> Rows:
        """The design of new rows; with `outcome`, their response and weights too.

        `room` is as for `Predictors.matrix`: the columns are then dense, and none is dropped.
        """
        table = Table(self.filled(frame), self.literal)
        evaluator = Evaluator(table, self.scales)
        positions = table.positions(self.predictors.plain)
        columns = self.predictors.computed_from() + (self.response.columns() if outcome else [])
        with np.errstate(all="ignore"):
            find_complete_rows(table, positions, columns)
            if outcome:
                self.response.drop_unfollowed(table, evaluator)
            if room is None:
                X = design_matrix(self.predictors, self.penalised, evaluator, positions)
                X = drop_columns(X, self.dropped)
            else:
                X = self.predictors.matrix(evaluator, positions, room)
            return Rows(
                X=X,
                offset=self.predictors.offset(evaluator),
                outcome=self.response.outcome(evaluator) if outcome else None,
                complete=table.complete,
            )


def find_complete_rows(table: Table, positions: Ints, columns: list[Column]) -> None:
    """Check the columns at `positions`, in blocks where they are held so, and `columns`."""
    in_block = table.in_block[positions]
    for column in columns:
        table.check(column)
    table.check_block(positions[in_block])
    for position in positions[~in_block].tolist():
        table.check(Column(table.names[position]))


def _unique(names: list[str]) -> tuple[str, ...]:
    """A name met before, such as a data column called `Intercept`, gets `.1`, `.2` and so on."""
    taken = set(names)
    if len(taken) == len(names):
        return tuple(names)
    unique: dict[str, None] = {}
    for name in names:
        candidate, number = name, 0
        while candidate in unique or (number and candidate in taken):
            number += 1
            candidate = f"{name}.{number}"
        unique[candidate] = None
    return tuple(unique)
