"""Compact copies of the rows near their kinks. The others keep their side during the pivots."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.stacked.kernel.slots import Entries, fill
from qdsl.solvers.stacked.objective import StackedProgram
from qdsl.solvers.stacked.stack import Stack

_TRUST_RADIUS = (
    4.0  # half-widths of the band: a residual beyond it means that the band is left behind
)


def near_rows(
    program: StackedProgram, residuals: Floats, basic: Ints, working: Ints, count: int
) -> tuple[Ints, Floats]:
    """About `count` rows of each level, all links and working unit rows; their trust radii."""
    stack = program.stack
    others = np.concatenate(
        (np.arange(stack.first_link, stack.first_unit), stack.first_unit + working)
    )
    n = len(stack.X)
    if 2 * count > n and not stack.steps:
        rows = np.concatenate((np.arange(stack.first_link), others))
        return rows, np.full(len(rows), np.inf)
    distances = stack.blocks(residuals) / stack.row_norms
    if stack.steps:
        distances[1::2] *= -1  # so that every broken constraint is near
    np.abs(distances[stack.levels], out=distances[stack.levels])
    distances[stack.blocks(program.high) == stack.blocks(program.low)] = 1e300
    distances.ravel()[basic[basic < stack.first_link]] = 0.0
    limits = np.full(len(distances), 1e299)
    if 2 * count <= n:
        stride = 1 + count // 128
        rank = count // stride
        limits = np.clip(np.partition(distances[:, ::stride], rank)[:, rank], 0.0, 1e299)
    rows = np.flatnonzero(distances <= limits[:, None])
    radii = _TRUST_RADIUS * limits + 1e-9 * program.size
    if stack.steps:
        radii[1::2] = np.inf
    block, observation = np.divmod(rows, n)
    trust_radius = np.concatenate(
        (radii[block] * stack.row_norms[observation], np.full(len(others), np.inf))
    )
    return np.concatenate((rows, others)), trust_radius


def gather(stack: Stack, rows: Ints, working: Ints) -> Entries:
    """The entries of the rows that `near_rows` gives."""
    links, loadings = stack.links, stack.loadings(working)
    bounds = np.searchsorted(rows, len(stack.X) * np.arange(len(stack.mix) + 1))
    touched = loadings != 0
    first = bounds[touched.argmax(axis=1)]
    last = bounds[len(stack.mix) - touched[:, ::-1].argmax(axis=1)]
    offset = np.concatenate(([0], ((last - first) * touched.any(axis=1)).cumsum()))
    units = np.arange(len(working))
    entries = Entries(
        first,
        offset,
        np.empty(offset[-1]),
        bounds[-1] + np.concatenate((links.row, links.n_rows + units)),
        np.concatenate((np.searchsorted(working, links.variable), units)),
        np.concatenate((links.value, np.ones(len(working)))),
    )
    fill(stack.X, rows, bounds, stack.column[working], np.ascontiguousarray(loadings), entries)
    return entries
