"""A point near the optimum, by the interior-point engine, made ready for the crossover."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.factors.crossover import AT_BOUND
from qdsl.solvers.factors.quantiles import lower_quantiles
from qdsl.solvers.interior import InteriorProgram, minimise
from qdsl.sparse.blocks import Blocks

_TOLERANCE = 1e-5  # or one row's share of the loss, if less; the crossover does the rest
_WILD = 100.0  # residuals this many times the typical one would set the scale of the tolerance
_ON_FIT = 1e-4


def approach(
    blocks: Blocks, y: Floats, low: Floats, high: Floats, floor: float
) -> tuple[Floats, Floats, float] | None:
    """Guesses of b and u, and the residuals' scale, at least `floor`. None without a minimum."""
    widths = high - low
    if (np.bincount(blocks.group, low - AT_BOUND * widths)[: blocks.n_groups] > 0).any():
        return None  # a group has run out of events
    values, aim = np.zeros(len(blocks.columns)), y
    for _ in range(5):
        point = minimise(
            InteriorProgram(blocks, aim, low, high), tolerance=min(_TOLERANCE, 1 / len(y))
        )
        if point.unbounded:
            return None
        values += point.values
        residuals = y - blocks.times(values)
        sizes = np.abs(point.residuals[high > low])
        # Interpolated rows are many, so a high quantile stands for the others.
        scale = max(float(np.quantile(sizes[:: 1 + len(sizes) // 5000], 0.9)), floor)
        if sizes.mean() < _WILD * scale:
            break
        # Only the sign of a far residual matters to the optimum.
        aim = np.clip(residuals, -_WILD * scale, _WILD * scale)
    shifts = lower_quantiles(blocks.group, blocks.n_groups + 1, residuals, low, high)
    shifts[-1] = 0.0
    values[: blocks.n_groups] += shifts[:-1]
    residuals -= shifts[blocks.group]
    room = np.minimum(point.dual - low, high - point.dual)
    on_fit = np.abs(residuals) * widths < scale * np.minimum(room, _ON_FIT * widths)
    return values, np.where(on_fit, point.dual, np.where(residuals > 0, high, low)), scale
