"""The set of optimal solutions, and the one of them that the tie rule takes.

A dual optimum describes the set: a row whose dual value is inside its box stays on the fit, and any
other stays on its side. Minimising over that is a program of the same form, with infinite boxes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.factors.basis import ColumnBasis
from qdsl.solvers.factors.crossover import AT_BOUND, Crossover, Stage

_MOST_TURNS = 12  # of single coefficients; where more are tied, one fixed direction settles them


@dataclass(frozen=True)
class Face:
    crossover: Crossover
    stage: Stage  # its boxes hold the rows to the face
    values: Floats  # a vertex of it

    @staticmethod
    def of(crossover: Crossover, stage: Stage, values: Floats, dual: Floats) -> Face:
        room = 10 * AT_BOUND * stage.weights
        low = np.where(dual > stage.low + room, -np.inf, 0.0)
        high = np.where(dual < stage.high - room, np.inf, 0.0)
        return Face(crossover, replace(stage, low=low, high=high), values)

    def lowest(self, direction: Floats) -> Face | None:
        """The part on which `direction @ b` is least; None if it falls without end."""
        stage = replace(self.stage, linear=direction)
        answer = self.crossover.solve(stage, self.values, np.zeros(len(stage.y)))
        return None if answer is None else Face.of(self.crossover, stage, *answer)

    @cached_property
    def is_pinned(self) -> bool:
        """Whether the rows that must stay on the fit determine every coefficient."""
        whole = self.stage.blocks
        rows = np.flatnonzero((self.stage.low < 0) & (self.stage.high > 0))
        if len(rows) < len(self.values):
            return False
        part = whole.take_rows(rows)
        factors = part.spanning_factors(np.ones(len(rows), bool))
        if factors.n_sparse < whole.n_sparse:
            return False
        left = factors.fit(part.dense, np.ones(len(rows)))[1]
        return bool(np.linalg.svd(left, compute_uv=False).min(initial=1.0) > 1e-8)

    def has_loose_group(self) -> bool:
        """Whether some group's effect can rise on its own."""
        stage, blocks = self.stage, self.stage.blocks
        stops = (stage.low < 0) & (stage.y - blocks.times(self.values) <= 100 * stage.rounding)
        return not np.bincount(blocks.group[stops], minlength=blocks.n_groups + 1)[:-1].all()

    def differs_from(self, other: Face | None) -> bool:
        if other is None:
            return True
        change = self.stage.blocks.times(self.values - other.values)
        return bool((np.abs(change) > 1e3 * self.stage.rounding).any())


def break_ties(
    optimal: Face, basis: ColumnBasis, columns: Ints, mean: Floats
) -> tuple[Floats, bool]:
    """The optimum with the least `mean @ b`, then with the least coefficients from the last of
    `columns` to the first; and whether it is the only one."""
    if optimal.is_pinned:
        return optimal.values, True
    face = optimal.lowest(mean) or optimal
    # Irregular, so that no edge is level, and the same whatever the order of the rows.
    slant = basis.slope(1.5 + np.sin(1.0 + columns))
    for turns in reversed(range(_MOST_TURNS + 1)):
        if face.is_pinned:
            break
        first, second = face.lowest(slant) or face, face.lowest(-slant)
        if second is None or not first.differs_from(second):
            face = first
            break
        change = np.abs(basis.coefficients(first.values - second.values))
        change /= change.max()
        # Levels that are tied together move by the same amount.
        steps = np.diff(np.sort(change[basis.blocks.n_groups :]), prepend=0.0)
        if turns == 0 or np.count_nonzero(steps > 1e-6) > turns:
            face = first
            break
        last = np.where(change > 1e-6, columns, -1).argmax()
        is_negative = (first.values + second.values)[last] < 0
        sign = -1.0 if last >= len(basis.blocks.columns) and is_negative else 1.0
        face = face.lowest(basis.slope(sign * (np.arange(len(columns)) == last))) or first
    tied = (
        face.differs_from(optimal)
        or optimal.has_loose_group()
        or any(face.differs_from(optimal.lowest(way * slant)) for way in (1, -1))
    )
    return face.values, not tied
