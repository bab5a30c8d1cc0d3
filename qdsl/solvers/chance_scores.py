"""The largest score of any column, for many draws of the rows' ranks.

The rows below a level include those below every lower one. So one running sum over the rows, in
the order of their ranks, serves all levels, where a matrix product passes over them for each.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.state import checkpoint
from qdsl.solvers.compiled import entry, inner

_TILE = 1 << 17  # values, which stay in the cache over all draws
_TILES_PER_CALL = 32


class _Draws(NamedTuple):
    rows: Ints  # (draws, n) by rank
    below: Ints  # (draws, K) how many of them lie below each level
    taus: Any
    factors: Any  # that standardise each level's score


def largest_scores(
    X: Floats, weights: Floats, columns: Ints, scales: Floats, ranks: Floats, taus: Floats
) -> Floats:
    """For each draw of uniform `ranks`, over ascending `taus` and `columns` times `scales`."""
    width = int(np.clip(_TILE // len(X) // 64, 1, 8)) * 64
    below = (ranks[:, None] <= taus[:, None]).sum(axis=2)
    by_level = np.array([taus, (taus * (1 - taus)) ** -0.5], np.float32)
    draws = _Draws(ranks.argsort(axis=1), below, *by_level)
    tile, sums, peaks = (_aligned(rows, width) for rows in (len(X), 2, len(ranks)))
    for first in range(0, len(columns), _TILES_PER_CALL * width):
        checkpoint()
        part = slice(first, first + _TILES_PER_CALL * width)
        _raise_peaks(X, weights, columns[part], scales[part], draws, tile, sums, peaks)
    return np.asarray(peaks.max(axis=1))


def _aligned(rows: int, width: int) -> Any:
    memory = np.zeros(rows * width + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][: rows * width].reshape(rows, width)


@entry
def _raise_peaks(
    X: Floats,
    weights: Floats,
    columns: Ints,
    scales: Floats,
    draws: _Draws,
    tile: Any,
    sums: Any,
    peaks: Any,
) -> None:
    total, running = sums[0], sums[1]
    for first in range(0, len(columns), len(total)):
        own, scale = columns[first : first + len(total)], scales[first:]
        for j in range(len(own)):
            total[j] = 0.0
        for i in range(len(X)):
            source, target, weight = X[i], tile[i], weights[i]
            for j in range(len(own)):
                target[j] = weight * scale[j] * source[np.uint64(own[j])]
                total[j] += target[j]
        for draw in range(len(peaks)):
            peak, start = peaks[draw], 0
            for j in range(len(total)):
                running[j] = 0.0
            for k in range(len(draws.taus)):
                stop, tau, factor = draws.below[draw, k], draws.taus[k], draws.factors[k]
                _add_rows(tile, draws.rows[draw][start:stop], running)
                start = stop
                for j in range(len(own)):
                    peak[j] = max(peak[j], factor * abs(tau * total[j] - running[j]))


@inner
def _add_rows(tile: Any, rows: Ints, total: Any) -> None:
    for group in range(len(rows) // 6):
        at = rows[6 * group :]
        x0, x1, x2 = tile[np.uint64(at[0])], tile[np.uint64(at[1])], tile[np.uint64(at[2])]
        x3, x4, x5 = tile[np.uint64(at[3])], tile[np.uint64(at[4])], tile[np.uint64(at[5])]
        for j in range(len(total)):
            total[j] += x0[j] + x1[j] + x2[j] + x3[j] + x4[j] + x5[j]
    for place in range(len(rows) - len(rows) % 6, len(rows)):
        x0 = tile[rows[place]]
        for j in range(len(total)):
            total[j] += x0[j]
