"""The band as the kernel sees it: each near row has a slot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import entry


class Entries(NamedTuple):
    """Each working variable has one run of dense entries, and some single ones."""

    first: Ints  # the slot at which its run begins
    offset: Ints  # (W + 1,) where its run lies in `pool`
    pool: Floats
    slot: Ints
    position: Ints
    value: Floats


class StackedBand(NamedTuple):
    residual: Floats
    side: Floats  # +1 where the residual is positive, -1 where negative, 0 where basic
    dual: Floats  # that of a basic row lags: prices correct for it
    low: Floats
    high: Floats
    budget_weight: Floats  # of the budget
    trust_radius: Floats
    change: Floats  # of the fit along the direction being followed
    ratio: Floats  # the step at which each row changes side
    gain: Floats  # the rise of the slope there
    heap: Ints


@entry
def fill(
    X: Floats, rows: Ints, bounds: Ints, columns: Ints, loadings: Floats, entries: Entries
) -> None:
    for block in range(len(bounds) - 1):
        for start in range(bounds[block], bounds[block + 1], 64):  # rows that stay in the cache
            part = rows[start : min(start + 64, bounds[block + 1])]
            for w in range(len(columns)):
                place = entries.offset[w] + start - entries.first[w]
                if entries.offset[w] <= place < entries.offset[w + 1]:
                    target, sign = entries.pool[place:], loadings[w, block]
                    column = np.uint64(columns[w])
                    for at in range(len(part)):
                        target[at] = sign * X[np.uint64(part[at] - block * len(X)), column]
