"""A table of subjects with their features, which stay where they are until they are needed."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError, listing
from qdsl.features.marks import Marks, marked, marks_of
from qdsl.features.matching import refuse_repeats
from qdsl.features.matrices import Features, InTable, Matrix
from qdsl.runtime.memory import require_numbers
from qdsl.runtime.parallel import checkpoint

BLOCK_ENTRIES = 1 << 22  # read at a time
LARGE_ENTRIES = 1 << 25  # beyond this, only the features that are needed become columns


@dataclass(frozen=True, eq=False, repr=False)
class Joined:
    """Data for any function of qdsl, as `qdsl.join` returns it."""

    table: pd.DataFrame  # marked with the features that hold text, and so are columns already
    matrix: Matrix
    names: list[str]  # of the matrix's features
    places: Ints | slice  # of the table's rows among the matrix's subjects

    @staticmethod
    def of(table: pd.DataFrame, features: Features, places: Ints, id: str | None) -> Joined:
        labelled, marks = features.labelled, marks_of(table)
        added = [] if labelled is None else list(labelled.columns)
        names = [*added, *features.names]
        if not names or "" in names:
            raise QdslError("a feature has no name" if names else "there are no features to join")
        refuse_repeats(names, "names of features", "make them unique, or keep one of each")
        if shared := sorted(set(table.columns).intersection(names)):
            raise QdslError(
                f"the table and the features both have {listing(shared)}",
                hint="rename or drop those columns on one side",
            )
        if labelled is not None:
            table = _beside(table, labelled.iloc[places])
        table = marked(table.copy(deep=False), Marks([*marks.names, *added], id or marks.id))
        in_order = np.array_equal(places, np.arange(len(features.subjects)))
        return Joined(
            table, features.matrix, list(features.names), slice(None) if in_order else places
        )

    @staticmethod
    def within(table: pd.DataFrame, positions: Ints) -> Joined:
        """A table whose own numeric columns at `positions` are read as features."""
        names = table.columns[positions].tolist()
        return Joined(table, InTable(table, positions), names, slice(None))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.table.shape[1] + len(self.names)

    def __repr__(self) -> str:
        count = len(marks_of(self.table).names)
        others = self.table.shape[1] - count
        return (
            f"{len(self):,} subjects, with {others:,} column{'s' * (others != 1)} and "
            f"{len(self.names) + count:,} features"
        )

    def to_pandas(self) -> pd.DataFrame:
        """One table with a column for each feature, in which `features()` still finds them."""
        return self.with_features(np.arange(len(self.names)))

    @property
    def large(self) -> bool:
        return len(self) * len(self.names) > LARGE_ENTRIES

    @cached_property
    def header(self) -> pd.DataFrame:
        """All the columns and no rows, against which a formula is expanded."""
        empty = pd.DataFrame(np.empty((0, len(self.names))), columns=pd.Index(self.names, object))
        return self._with(self.table.iloc[:0], empty)

    def read(self, features: Ints) -> Floats:
        """(features, subjects), for the table's rows."""
        block = self.matrix.read(features)
        return block if isinstance(self.places, slice) else block.take(self.places, axis=1)

    def blocks(self, features: Ints, at_least: int = 1) -> list[Ints]:
        size = max(BLOCK_ENTRIES // len(self), at_least)
        return [features[start : start + size] for start in range(0, len(features), size)]

    def with_named(self, names: Collection[str]) -> pd.DataFrame:
        """The table with these features at least; small data come with all."""
        wanted = set(names)
        return self.with_features(
            np.flatnonzero([not self.large or n in wanted for n in self.names])
        )

    def with_features(self, features: Ints) -> pd.DataFrame:
        require_numbers(
            len(self) * len(features),
            f"a table of {len(self):,} subjects by {len(features):,} features",
            "`scan` reads the features in blocks, and so does a fit with `screen=marginal(k)`",
        )
        values, filled = np.empty((len(features), len(self))), 0
        for block in self.blocks(features):
            checkpoint()
            values[filled : filled + len(block)] = self.read(block)
            filled += len(block)
        names = pd.Index([self.names[place] for place in features.tolist()], object)
        return self._with(self.table, pd.DataFrame(values.T, columns=names, copy=False))

    @staticmethod
    def _with(table: pd.DataFrame, features: pd.DataFrame) -> pd.DataFrame:
        marks = marks_of(table)
        names = [*marks.names, *features.columns.tolist()]
        return marked(_beside(table, features), marks._replace(names=names))


def _beside(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """Side by side, by position."""
    rows = pd.RangeIndex(len(table))
    whole = pd.concat([table.set_axis(rows), more.set_axis(rows)], axis=1)
    whole.index, whole.attrs = table.index, dict(table.attrs)
    return whole
