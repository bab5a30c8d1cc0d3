"""The arrays that the kernel works on. Python allocates them; the kernel only fills them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.compiled import unset_indices

# Slots of `Basis.counts`: sizes and effort,
ACTIVE, EDGES, NEAR, NEAR_TARGET, PIVOTS, WORK, PASSES, CACHED = range(8)
# how far the solve has come, so that it can pause between any two pivots,
ROUNDS, SETBACKS, WIDENED, INTERRUPTED = range(8, 12)
# and ties: -1, 1 or 0 to seek the lowest optimum, the highest or any; whether some edge is flat.
AIM, FLAT, TIE_PIVOTS = range(12, 15)
# Crash bases: whether to stop for one once a level is posed; whether this level has had one.
CRASH_FIRST, CRASHED = range(15, 17)
UNFILLED = 17  # the band's rows are chosen, but their values are not yet copied
# How a solve ends.
OPTIMAL, PAUSED, UNBOUNDED, FAILED, LEFT_BAND, POSED, TIED = range(7)

# A crash basis is considered after so many pivots, with so many active columns.
PATIENCE, DENSE = 256, 128

WORK_PER_CALL = 500_000_000  # multiplications, about a tenth of a second: then Ctrl-C is heard

_CACHE_SIZE = 1 << 24  # values
_FEW_ROWS = 256  # the band holds them all


class Program(NamedTuple):
    X: Floats  # (n, p)
    y: Floats
    perturbed: Floats  # y plus a tiny noise that breaks ties; pivots see only this
    row_norms: Floats  # the norm of each row: how far its fit moves with the coefficients
    low: Floats
    high: Floats
    cost: Floats
    tau: Floats  # (1,) the level of the boxes; NaN if they are not those of the present weights
    y_scale: float
    tolerance: float  # a price this small is rounding


class Basis(NamedTuple):
    """An edge releases one basic row, or one working column at zero, and holds the others."""

    counts: Ints
    active: Ints  # (k,) columns
    coef: Floats  # (k,) for the perturbed response
    exact: Floats  # (k,) for y itself
    sign: Floats  # (k,)
    tableau: Floats  # (edges, k) change of the active coefficients along each edge
    edge: Ints  # row i as i, column j as ~j
    price: Floats  # fall of the objective along each edge, before the edge's own cost
    norm: Floats  # squared length of each edge
    descent: Floats  # (k,) scratch: score less cost of the active columns
    normal: Floats  # (k,) scratch: the blocking constraint
    # (k,) scratch for one edge: a loop that reads and writes the tableau is not vectorised
    spare: Floats
    working: Ints  # (edges,) active columns and those with an edge
    is_working: Bools


class Point(NamedTuple):
    """The vertex as seen from all rows and columns."""

    side: Floats  # +1 above the fit, -1 below, 0 basic
    residual: Floats  # of y
    perturbed_residual: Floats
    dual: Floats  # a basic row's value may lag: prices correct for it
    scored_dual: Floats
    score: Floats  # X' scored_dual
    working_score: Floats  # X' dual, current on the working columns only
    scratch: Floats  # (2, p) scratch, by column
    pace: Floats  # at which the dual rose with the hazard, at the last censored level
    score_pace: Floats  # X' pace


class RowBand(NamedTuple):
    """Compact copies of the near rows."""

    row: Ints
    slot: Ints  # the inverse of `row`
    values: Floats  # of the active columns, one after the other: see `band_stride`
    residual: Floats
    side: Floats
    width: Floats  # high - low
    change: Floats  # of the fit along the edge being followed
    ratio: Floats  # step at which each row changes side
    gain: Floats  # rise of the slope there
    cache: Floats  # (m, n) whole columns that have been active, for quicker passes over the rows
    cache_of: Ints  # (p,) a column's place there, or -1


class Ranking(NamedTuple):
    """Scratch for weighted selection."""

    key: Floats
    weight: Floats
    item: Ints


class State(NamedTuple):
    program: Program
    basis: Basis
    point: Point
    band: RowBand
    ranking: Ranking


def allocate(X: Floats, y: Floats) -> State:
    """The state at b = 0. Pages of the large buffers cost memory only once they are used."""
    n, p = X.shape
    most_active = min(n + 1, p)
    most_edges = min(p, 3 * most_active + 64)
    floats, ints, zeros = _lined_up, unset_indices, np.zeros

    row_norms = np.sqrt(np.einsum("ij,ij->i", X, X)) + 1e-12
    sizes = _typical_size(y), max(1e-10, 1e-13 * n)
    program = Program(
        X, y, np.empty(n), row_norms, zeros(n), zeros(n), zeros(p), np.full(1, np.nan), *sizes
    )
    coef, exact, sign, descent, normal, spare = floats(6, most_active)
    coef[:] = sign[:] = descent[:] = 0.0
    basis = Basis(
        zeros(UNFILLED + 1, np.int64),
        ints(most_active),
        coef,
        exact,
        sign,
        floats(most_edges, most_active),
        ints(most_edges),
        np.empty(most_edges),
        np.empty(most_edges),
        descent,
        normal,
        spare,
        ints(most_edges),
        zeros(p, bool),
    )
    point = Point(np.ones(n), *zeros((4, n)), *zeros((2, p)), zeros((2, p)), zeros(n), zeros(p))  # type: ignore[call-arg]
    values = floats(1, most_active * (n + 16))[0]
    cache = floats(min(most_active, _CACHE_SIZE // n), n) if n > _FEW_ROWS else np.empty((0, 0))
    band = RowBand(ints(n), ints(n), values, *floats(6, n), cache, np.full(p, -1, np.int64))  # type: ignore[call-arg]
    longest = max(n + most_active, p)
    return State(program, basis, point, band, Ranking(*floats(2, longest), ints(longest)))  # type: ignore[call-arg]


def moved(state: State, X: Floats, places: Ints) -> State:
    """The same vertex on the columns `X`, among which each working column has its new place."""
    old, new = state.basis, allocate(X, state.program.y)
    basis, (k, edges) = new.basis, old.counts[[ACTIVE, EDGES]]
    basis.counts[:], basis.counts[[NEAR, CACHED, INTERRUPTED]] = old.counts, 0
    basis.active[:k], basis.tableau[:edges, :k] = places[old.active[:k]], old.tableau[:edges, :k]
    basis.coef[:k], basis.exact[:k], basis.sign[:k] = old.coef[:k], old.exact[:k], old.sign[:k]
    owners = basis.edge[:edges]
    owners[:] = old.edge[:edges]
    owners[owners < 0] = ~places[~owners[owners < 0]]
    basis.is_working[places[old.is_working]] = True
    new.program.perturbed[:] = state.program.perturbed
    for name in ("side", "residual", "perturbed_residual", "dual"):
        getattr(new.point, name)[:] = getattr(state.point, name)
    new.point.scored_dual[:] = state.point.scored_dual
    np.matmul(new.point.scored_dual, X, out=new.point.score)
    return new


def _lined_up(rows: int, least: int) -> Floats:
    """Rows of at least `least` numbers that start on cache lines, which vector loads need.

    Each spans an odd number of lines, so that successive rows do not evict each other.
    """
    if least <= 16 or rows * least <= 600:  # too small for that to matter
        return np.empty((rows, least))
    length = (-(-least // 8) | 1) * 8
    memory = np.empty(rows * length + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * length].reshape(rows, length)


def _typical_size(y: Floats) -> float:
    sizes = np.abs(y[:: 1 + len(y) // 2000])
    sizes = sizes[sizes > 0]
    if len(sizes) == 0:
        return float(np.abs(y).max(initial=0.0)) or 1.0
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
