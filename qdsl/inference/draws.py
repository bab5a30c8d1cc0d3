"""Resampled coefficients, and the covariance and bands that they give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.runtime.memory import require_numbers
from qdsl.runtime.parallel import parallel_map

_CHUNK = 50  # draws that share a seed and a solver; fixed, so that the workers do not matter
_SURVIVING = 0.5  # the share of the draws that must identify a level


@dataclass(frozen=True)
class Draws:
    values: Floats  # (B, K, m); NaN at levels that a draw does not identify

    @property
    def counts(self) -> Ints:
        """The draws that identify each level."""
        return np.isfinite(self.values[:, :, 0]).sum(axis=0)

    @property
    def surviving(self) -> Bools:
        return self.counts >= _SURVIVING * len(self.values)

    def errors(self, contrasts: Floats) -> Floats:
        errors = np.full((self.values.shape[1], len(contrasts)), np.nan)
        for level in np.flatnonzero(self.surviving):
            draws = self.values[:, level]
            draws = draws[np.isfinite(draws[:, 0])]
            # A triangular root has at most m rows, so many contrasts cost little.
            root = np.linalg.qr(draws - draws.mean(axis=0), mode="r")
            errors[level] = np.linalg.norm(root @ contrasts.T, axis=0) / np.sqrt(len(draws) - 1)
        return errors

    def joint(self, contrasts: Floats) -> Floats:
        """From the draws that identify all of the surviving levels."""
        draws = self.of(contrasts).reshape(len(self.values), -1)
        known = np.repeat(self.surviving, len(contrasts))
        draws[:, ~known] = np.nan
        return np.atleast_2d(np.cov(draws[np.isfinite(draws[:, known]).all(axis=1)], rowvar=False))

    def of(self, contrasts: Floats) -> Floats:
        """(B, K, q) values of the contrasts."""
        count, levels, width = self.values.shape
        return (self.values.reshape(-1, width) @ contrasts.T).reshape(count, levels, -1)


def drawn(
    draw: Callable[[Any, tuple[int, int]], Floats], shared: Any, count: int, size: int
) -> Floats:
    """`count` draws of `size` numbers. `draw` gets a chunk's first number and its length."""
    hint = "use fewer draws, levels or terms"
    # The draws are held twice while their chunks are joined.
    require_numbers(2 * count * size, f"a bootstrap of {count:,} draws", hint)
    chunks = [(start, min(_CHUNK, count - start)) for start in range(0, count, _CHUNK)]
    return np.concatenate(parallel_map(draw, shared, chunks, "bootstrap"))


def largest_ratios(values: Floats, errors: Floats) -> Floats:
    """Of draws (B, K): each one's largest distance from the mean over the levels, in `errors`."""
    usable = np.isfinite(errors)
    distances = np.abs(values[:, usable] - np.nanmean(values[:, usable], axis=0))
    ratios = np.fmax.reduce(distances / errors[usable], axis=1)
    return ratios[np.isfinite(ratios)]
