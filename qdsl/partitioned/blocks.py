"""A partition's rows as numbers, a few thousand at a time so that they stay in the cache."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats
from qdsl.design import Recipe, Rows
from qdsl.design.large_factors import expanded
from qdsl.errors import QdslError

_VALUES = 1 << 19  # in a block
_STREAM = 9


class Block(NamedTuple):
    """Complete rows of positive weight."""

    X: Floats
    y: Floats
    weights: Floats | None
    shaken: Floats  # `y` with a noise too small to matter, which puts tied rows in an order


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
        for rows in design_rows(self.recipe, frame, outcome=True):
            assert rows.outcome is not None
            X, y, weights = expanded(rows.X), rows.outcome.y - self.y_centre, rows.outcome.weights
            y = y if rows.offset is None else y - rows.offset
            if weights is not None and not weights.all():
                X, y, weights = (each[weights > 0] for each in (X, y, weights))
            if self.centre.any():
                X -= self.centre
            if len(y):
                yield Block(X, y, weights, y + noise.uniform(-self.shake, self.shake, len(y)))


def design_rows(recipe: Recipe, frame: pd.DataFrame, outcome: bool) -> Iterator[Rows]:
    step = max(_VALUES // recipe.predictors.n_columns, 2000)
    for start in range(0, len(frame), step):
        try:
            yield recipe.rows(frame.iloc[start : start + step], outcome=outcome)
        except QdslError:
            recipe.rows(frame.iloc[: start + step], outcome=outcome)  # to number the row rightly
            raise


def fingerprint(block: Block, before: int) -> int:
    """Tells whether two passes saw the same rows in the same order."""
    return zlib.crc32(block.X[::16].tobytes(), zlib.crc32(block.y.tobytes(), before))


def packed(flags: Bools) -> bytes:
    """In the few bytes that a task can carry."""
    return zlib.compress(np.packbits(flags).tobytes(), 1)


def unpacked(content: bytes) -> Bools:
    """Padded to a multiple of eight."""
    return np.unpackbits(np.frombuffer(zlib.decompress(content), np.uint8)).view(bool)


def gram(X: Floats, factors: Floats | None) -> Floats:
    """X' diag(factors) X for factors of zero or more, as a product that BLAS knows is symmetric."""
    rooted = X if factors is None else X * np.sqrt(factors)[:, None]
    return rooted.T @ rooted
