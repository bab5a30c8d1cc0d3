"""The imputation of the training rows, and how it would differ if learned from some of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.algebra import Expansion
from qdsl.design.coding import Coder
from qdsl.design.imputation import coded_columns, filled, holes_in, learn_fills
from qdsl.design.recipe import Recipe
from qdsl.design.response import counted
from qdsl.design.table import Table
from qdsl.errors import listing
from qdsl.ir.expressions import Column
from qdsl.sparse import MixedMatrix

MANY_MISSING = 0.2
Cells = tuple[Ints, Ints, Floats, Floats]  # rows, columns, and the values before and after


@dataclass(frozen=True)
class Refill:
    """It follows a problem through the taking of rows and columns."""

    recipe: Recipe
    frame: pd.DataFrame  # as it was given
    names: tuple[str, ...]  # the inputs that have holes
    coded: frozenset[str]
    holed: Ints  # the rows of `frame` that are used and have one
    rows: Ints  # of `frame`, for each row of the problem
    columns: Ints  # of the design, for each column of the problem
    fills: dict[str, float | str] | None = None  # those in the problem, if not the recipe's

    def take_rows(self, rows: Ints) -> Refill:
        return replace(self, rows=self.rows[rows])

    def take_columns(self, columns: Ints) -> Refill:
        return replace(self, columns=self.columns[columns])

    def learned_from(self, rows: Ints) -> tuple[Refill, Cells]:
        """The cells of the problem that change, in the data's units."""
        fills = learn_fills(self.frame, self.names, self.coded, self.rows[rows])
        places = np.flatnonzero(np.isin(self.rows, self.holed))
        frame = self.frame.iloc[self.rows[places]]
        (before, columns), (after, _) = (self._dense(frame, own) for own in (self.fills, fills))
        down, across = np.nonzero(before != after)
        cells = places[down], columns[across], before[down, across], after[down, across]
        return replace(self, fills=fills), cells

    def _dense(
        self, frame: pd.DataFrame, fills: dict[str, float | str] | None
    ) -> tuple[Floats, Ints]:
        """The problem's columns and their places. A large factor keeps its commonest level."""
        recipe = replace(self.recipe, fills={**(self.recipe.fills or {}), **(fills or {})})
        X = recipe.rows(frame).X[:, self.columns]
        return (
            (X.dense, X.dense_columns) if isinstance(X, MixedMatrix) else (X, np.arange(X.shape[1]))
        )


@dataclass(frozen=True)
class Imputed:
    frame: pd.DataFrame
    filled: pd.DataFrame
    fills: dict[str, float | str]
    coded: frozenset[str]
    used: Bools  # the rows that have a response, a weight and a cluster
    holes: Bools  # (rows, fills), in the rows used

    @staticmethod
    def of(
        frame: pd.DataFrame,
        coder: Coder,
        expansion: Expansion,
        reserved: list[Column],
        weights: Column | None,
    ) -> Imputed:
        table = Table(frame)
        for column in [*coder.columns(), *reserved]:
            table.position(column.name, column.span)
        for column in reserved:
            table.check(column)
        read = [
            *(table.names[i] for i in coder.block_positions),
            *(c.name for c in coder.columns()),
        ]
        apart = {column.name for column in reserved}
        names = [name for name in dict.fromkeys(read) if name not in apart]
        rows = np.flatnonzero(table.complete)
        rows = rows if weights is None else rows[table.numbers(weights) > 0]
        coded = frozenset(coded_columns(expansion.written.values()))
        fills = learn_fills(frame, names, coded, rows)
        holes = holes_in(frame, list(fills)) & table.complete[:, None]
        frame = frame.copy(deep=False)
        return Imputed(frame, filled(frame, fills, names), fills, coded, table.complete, holes)

    def notes(self) -> tuple[str, ...]:
        counts, rows = self.holes.sum(axis=0), self.holes.any(axis=1).sum()
        names = listing(list(compress(self.fills, counts)), 3)
        values = counted(int(counts.sum()), "value")
        return (f"imputed {values} of {names} in {rows:,} of {self.used.sum():,} rows",) * bool(
            rows
        )

    def warnings(self) -> list[str]:
        names = list(compress(self.fills, self.holes.sum(axis=0) > MANY_MISSING * self.used.sum()))
        return [
            f"imputed over a fifth of the values of {listing(names)}; "
            "standard errors take them as observed, and so are too small"
        ] * bool(names)

    def refill(self, recipe: Recipe) -> Refill | None:
        if not self.holes.any():
            return None
        names = tuple(compress(self.fills, self.holes.sum(axis=0)))
        holed, rows = np.flatnonzero(self.holes.any(axis=1)), np.flatnonzero(self.used)
        columns = np.arange(len(recipe.layout.names))
        return Refill(recipe, self.frame, names, self.coded, holed, rows, columns)
