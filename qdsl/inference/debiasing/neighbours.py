"""For each of many columns, the few others that predict it: forward selection by least squares.

The response has no say here, so a neighbour too many costs precision and never validity.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.progress import track

SPENT = 1e-4  # a column that keeps less than this share of its variance has none left
_SHORTLIST = 16  # columns that a pass over all of them brings in for each
_PASSES = 3
_BLOCK_ENTRIES = 1 << 22


def find_neighbours(
    units: Floats, columns: Ints, term_of: Ints, least_share: float, most: int
) -> Ints:
    """(c, most) rows of `units` (p, n), which have length 1 or 0, in order of entry and then -1.

    Each explains `least_share` of what those before it leave, and none is of the column's term.
    """
    found = np.full((len(columns), most), -1)
    step = max(1, _BLOCK_ENTRIES // max(len(units), (most + _SHORTLIST) * units.shape[1]))
    for start in track(range(0, len(columns), step), "controls"):
        places = np.arange(start, min(start + step, len(columns)))
        left = units[columns[places]]
        for _ in range(_PASSES):
            sizes = np.abs(left @ units.T)
            first, last = (
                term_of.searchsorted(term_of[columns[places]], s) for s in ("left", "right")
            )
            for row, low, high in zip(sizes, first, last, strict=True):
                row[low:high] = 0.0
            # A product understates what a column adds to those that it is correlated with.
            open_ = sizes.max(axis=1) ** 2 > 0.8 * least_share * np.square(left).sum(axis=1)
            if not (places := places[open_]).size:
                break
            sizes, count = sizes[open_], min(_SHORTLIST, len(units))
            best = np.argpartition(sizes, -count, axis=1)[:, -count:]
            best[np.take_along_axis(sizes, best, axis=1) == 0] = -1
            before = found[places]
            pool = np.hstack([before[:, : (before >= 0).sum(axis=1).max()], best])
            found[places], left = _forward(units, columns[places], pool, least_share, most)
            going = (found[places] != before).any(axis=1) & (found[places, -1] < 0)
            places, left = places[going], left[going]
    return found


def _forward(
    units: Floats, columns: Ints, pool: Ints, least_share: float, most: int
) -> tuple[Ints, Floats]:
    """The choice from each column's `pool`, and what it leaves: a pivoted Cholesky sweep."""
    own, block, rows = units[columns], _gathered(units, pool), np.arange(len(columns))
    gram = (block @ block.transpose(0, 2, 1)).astype(float)
    products, variances = (block @ own[:, :, None])[:, :, 0].astype(float), gram.diagonal(0, 1, 2)
    factor, left = np.zeros((len(rows), most, pool.shape[1])), np.ones(len(rows))
    chosen, going = np.full((len(rows), most), -1), np.ones(len(rows), bool)
    for step in range(most):
        gains = np.where(variances > SPENT, products**2 / np.maximum(variances, SPENT), 0.0)
        best = gains.argmax(axis=1)
        going &= (gains[rows, best] > least_share * left) & (left > SPENT)
        if not going.any():
            break
        scale = going / np.sqrt(np.maximum(variances[rows, best], SPENT))
        earlier = (factor[rows, :step, best][:, None] @ factor[:, :step])[:, 0]
        factor[:, step] = new = (gram[rows, best] - earlier) * scale[:, None]
        taken = products[rows, best] * scale
        products, variances, left = (
            products - taken[:, None] * new,
            variances - new**2,
            left - taken**2,
        )
        chosen[going, step] = pool[rows, best][going]
    return chosen, left_of(units, columns, chosen)


def left_of(units: Floats, columns: Ints, controls: Ints) -> Floats:
    """(c, n) what each column's own `controls` (c, m), then -1, leave of it."""
    left, counts = units[columns], (controls >= 0).sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        parts = -(-len(alike) * count * units.shape[1] // _BLOCK_ENTRIES)
        for part in np.array_split(alike, min(parts, len(alike))):
            block = units[controls[part, :count]].astype(float)
            gram = block @ block.transpose(0, 2, 1) + 1e-9 * np.eye(count)
            shares = np.linalg.solve(gram, block @ left[part, :, None])
            left[part] -= (shares.transpose(0, 2, 1) @ block)[:, 0]
    return left


def _gathered(units: Floats, pool: Ints) -> Floats:
    block = units[pool]
    block[pool < 0] = 0.0
    return block
