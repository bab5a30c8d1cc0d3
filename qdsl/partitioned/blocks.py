"""A partition's rows as numbers, a few thousand at a time so that they stay in the cache."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design import Recipe, Rows
from qdsl.errors import QdslError
from qdsl.partitioned import kernels

_VALUES = 1 << 18  # in a block
_STREAM = 9


class Block(NamedTuple):
    """Complete rows of positive weight. The next block of a partition overwrites them."""

    columns: Floats  # (p, n)
    y: Floats
    weights: Floats
    shaken: Floats  # `y` with a noise too small to matter, which puts tied rows in an order

    def take(self, places: Ints) -> Floats:
        """These rows, as [x, y, weight]."""
        X = self.columns.take(places, axis=1).T
        return np.column_stack([X, self.y[places], self.weights[places]])


@dataclass(frozen=True)
class Reader:
    """Gives `X - centre` and `y - offset - y_centre`, the same rows in every pass."""

    recipe: Recipe
    centre: Floats
    y_centre: float
    shake: float
    seed: int

    def blocks(self, number: int, frame: pd.DataFrame) -> Iterator[Block]:
        noise = np.random.default_rng([self.seed, _STREAM, number])
        size, p = min(len(frame), _block_size(self.recipe)), len(self.centre)
        room, (ones, shifted, shaken) = np.empty(size * p), np.ones((3, size))
        for rows in design_rows(self.recipe, frame, room):
            assert rows.outcome is not None
            columns, weights, n = rows.X.T, rows.outcome.weights, len(rows.X)
            y = np.subtract(rows.outcome.y, self.y_centre, out=shifted[:n])
            if rows.offset is not None:
                y -= rows.offset
            if self.centre.any():
                columns -= self.centre[:, None]
            weights = ones[:n] if weights is None else weights
            if not weights.all():
                columns, y, weights = (a.compress(weights > 0, -1) for a in (columns, y, weights))
            if len(y):
                own = noise.random(out=shaken[: len(y)])
                own *= 2 * self.shake
                own += y
                yield Block(columns, y, weights, np.subtract(own, self.shake, out=own))


def _block_size(recipe: Recipe) -> int:
    return max(_VALUES // recipe.predictors.n_columns, 2000)


def design_rows(recipe: Recipe, frame: pd.DataFrame, room: Floats | None = None) -> Iterator[Rows]:
    step = _block_size(recipe)
    for start in range(0, len(frame), step):
        try:
            yield recipe.rows(frame.iloc[start : start + step], outcome=True, room=room)
        except QdslError:
            recipe.rows(frame.iloc[: start + step], outcome=True)  # to number the row rightly
            raise


def fingerprint(block: Block, before: int) -> int:
    """Tells whether two passes saw the same rows in the same order."""
    return zlib.crc32(block.columns[:, ::64].tobytes(), zlib.crc32(block.y.data, before))


def packed(flags: Bools) -> bytes:
    """In the few bytes that a task can carry."""
    return zlib.compress(np.packbits(flags).tobytes(), 1)


def unpacked(content: bytes) -> Bools:
    """Padded to a multiple of eight."""
    return np.unpackbits(np.frombuffer(zlib.decompress(content), np.uint8)).view(bool)


def gram(columns: Floats, factors: Floats) -> Floats:
    """X' diag(factors) X."""
    lower = np.zeros((len(columns), len(columns)))
    kernels.add_gram(columns, factors, np.empty(kernels.WORK), lower)
    return mirrored(lower)


def mirrored(lower: Floats) -> Floats:
    return lower + np.tril(lower, -1).swapaxes(-1, -2)
