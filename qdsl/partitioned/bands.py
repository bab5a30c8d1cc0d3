"""The pass that keeps the rows in each band, and sums all the others by their side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.files.partitions import Partitions
from qdsl.partitioned.blocks import Reader, fingerprint, gram, packed
from qdsl.partitioned.pilot import Band, Leverage, Pilot


@dataclass
class Held:
    """All that one band knows of the rows. A row is [x, y, weight]."""

    band: Band
    rows: list[Floats]  # in pieces
    signed: Floats  # the sum of weight * [x, y] over the rows above, less those below
    flags: list[bytes]  # by partition, which rows are held


@dataclass(frozen=True)
class Totals:
    """Over all rows."""

    sums: Floats  # of weight * [x, y]
    weight: float
    gram: Floats  # X'WX
    meat: Floats  # X'W^2 X
    lone: Floats  # the rows, as [x, y, weight], that the sample says too little of
    fingerprints: list[int]  # by partition


def gather(
    data: Partitions, pilot: Pilot, bands: Sequence[Band], label: str
) -> tuple[list[Held], Totals]:
    sort = partial(_sort, pilot.reader, pilot.leverage, bands)
    found = data.each(lambda number: partial(sort, number), label)
    held = [
        Held(
            band,
            [piece for own, _ in found for piece in own[k].rows],
            np.sum([own[k].signed for own, _ in found], axis=0),
            [own[k].flags[0] for own, _ in found],
        )
        for k, band in enumerate(bands)
    ]
    parts = [totals for _, totals in found]
    return held, Totals(
        np.sum([each.sums for each in parts], axis=0),
        sum(each.weight for each in parts),
        np.sum([each.gram for each in parts], axis=0),
        np.sum([each.meat for each in parts], axis=0),
        np.concatenate([each.lone for each in parts]),
        [each.fingerprints[0] for each in parts],
    )


def _sort(
    reader: Reader, leverage: Leverage, bands: Sequence[Band], number: int, frame: pd.DataFrame
) -> tuple[list[Held], Totals]:
    count, p = len(bands), len(reader.centre)
    sums, products = np.zeros((count + 1, p + 1)), np.zeros((2, p, p))
    rows = [[np.empty((0, p + 2))] for _ in range(count + 1)]  # the lone ones come last
    flags, weight, mark = [np.empty((count, 0), bool)], 0.0, 0
    for block in reader.blocks(number, frame):
        columns, weights = block.columns, block.weights
        spread, lone = leverage.of(columns)
        near = [band.sort(block, spread, lone, sums[k]) for k, band in enumerate(bands)]
        for kept, chosen in zip(rows, [*near, lone], strict=True):
            kept.append(block.take(np.flatnonzero(chosen)))
        sums[-1] += np.append(columns @ weights, block.y @ weights)
        plain = gram(columns, weights)
        products += plain, plain if (weights == 1).all() else gram(columns, weights**2)
        flags.append(np.array(near))
        weight, mark = weight + weights.sum(), fingerprint(block, mark)
    joined = np.concatenate(flags, axis=1)
    held = [
        Held(band, [_merged(np.concatenate(rows[k]))], sums[k], [packed(joined[k])])
        for k, band in enumerate(bands)
    ]
    return held, Totals(
        sums[-1], weight, products[0], products[1], np.concatenate(rows[-1]), [mark]
    )


def _merged(rows: Floats) -> Floats:
    """Where many rows are alike, each once with the sum of their weights."""
    if 2 * len(np.unique(rows[:1000, -2])) >= min(len(rows), 1000):
        return rows
    values = np.ascontiguousarray(rows[:, :-1])
    whole_rows = values.view(np.dtype((np.void, values[0].nbytes))).ravel()
    _, first, same = np.unique(whole_rows, return_index=True, return_inverse=True)
    return np.column_stack([values[first], np.bincount(same, rows[:, -1])])
