"""How the candidates are put together: each column's block, weight and groups."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.ir.sets import PenaltyWeights, Sets


@dataclass(frozen=True, eq=False)
class Composition:
    """A model with one plain block has none.

    A group is a candidate like a term, and is numbered after the `n_terms` terms.
    """

    block_of: Ints  # (p,) among the formula's `global()` or `local()` blocks
    weights: Floats  # (p,) on lambda
    bends: Bools  # (p,) the columns after the line, of a candidate curve in no group
    n_terms: int
    names: tuple[str, ...]  # of the groups
    group_weights: Floats
    groups: Ints  # each of these, ascending,
    members: Ints  # holds that column
    # What files held of the table's columns, so that a saved fit does not need them again.
    sets: Sets | None = None
    named_weights: PenaltyWeights | None = None

    def among(self, columns: Ints) -> Composition:
        """In a design cut down to `columns`."""
        kept = np.isin(self.members, columns)
        return replace(
            self,
            block_of=self.block_of[columns],
            weights=self.weights[columns],
            bends=self.bends[columns],
            groups=self.groups[kept],
            members=columns.searchsorted(self.members[kept]),
        )

    def columns_by_group(self) -> dict[int, Ints]:
        groups, starts = np.unique(self.groups, return_index=True)
        return dict(zip(groups.tolist(), np.split(self.members, starts[1:]), strict=False))
