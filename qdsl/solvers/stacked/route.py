"""When to walk, and when to go through the interior. The limits count working variables."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qdsl.arrays import Bools
from qdsl.solvers.stacked.centre import Centre
from qdsl.solvers.stacked.objective import Crowded, Optimum, Stalled
from qdsl.solvers.stacked.walk import Walk, is_tall

_MOST_COLD, _MOST_COLD_TALL, _MOST_WARM = 110, 400, 500
_MOST_FINISHED = 1500  # beyond, not even the last few pivots are worth a dense tableau


def joint_optimum(walk: Walk, shared: Bools, likely: Callable[[], Bools] | None) -> Optimum:
    """`likely` guesses the nonzero variables, where no earlier solution does."""
    terms = walk.terms
    cold = _MOST_COLD_TALL if is_tall(*terms.stack.X.shape) else _MOST_COLD
    walk.most_working, fresh = _MOST_WARM if walk.warm else cold, not walk.values.any()
    with suppress(Crowded, Stalled):
        return walk.solve()
    centre = Centre(terms, shared, likely() if fresh and likely else walk.values != 0)
    walk.most_working = _MOST_FINISHED
    with suppress(Crowded, Stalled):
        walk.start_near(*centre.start())
        return walk.solve()
    optimum = centre.optimum()
    walk.values, walk.warm = optimum.values.copy(), False
    return optimum


def lone_optimum(walk: Walk) -> Optimum:
    """One level has no structure for the interior to use, so that only stands by."""
    with suppress(Stalled):
        return walk.solve()
    shared = np.zeros(len(walk.values), bool)
    return Centre(walk.terms, shared, walk.values != 0).optimum()
