"""The work of a pass on one block, compiled. `columns` is the transposed design, (p, n).

Rows are taken a tile at a time, in `work`. Temporary arrays would cost more than the arithmetic,
since a Dask worker hands all freed memory back to the system.
"""

from __future__ import annotations

from qdsl.arrays import Bools, Floats
from qdsl.solvers.compiled import entry, inner

TILE = 256
WORK = (6, TILE)


@inner
def _combine(c: Floats, first: int, columns: Floats, start: int, total: Floats) -> None:
    """The tile's part of `c[first:] @ columns[first:]`."""
    stop, p = start + len(total), len(columns)
    for i in range(len(total)):
        total[i] = 0.0
    for j in range(first, p - 3, 4):
        x0, x1 = columns[j, start:stop], columns[j + 1, start:stop]
        x2, x3 = columns[j + 2, start:stop], columns[j + 3, start:stop]
        c0, c1, c2, c3 = c[j], c[j + 1], c[j + 2], c[j + 3]
        for i in range(len(total)):
            total[i] += c0 * x0[i] + c1 * x1[i] + c2 * x2[i] + c3 * x3[i]
    for j in range(p - (p - first) % 4, p):
        x0, c0 = columns[j, start:stop], c[j]
        for i in range(len(total)):
            total[i] += c0 * x0[i]


@inner
def _add_sums(factors: Floats, columns: Floats, start: int, last: int, sums: Floats) -> None:
    """Add the tile's part of `columns[: last + 1] @ factors`."""
    stop = start + len(factors)
    for j in range(0, last + 1, 4):
        x0, x1 = columns[j, start:stop], columns[min(j + 1, last), start:stop]
        x2, x3 = columns[min(j + 2, last), start:stop], columns[min(j + 3, last), start:stop]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(factors)):
            s0 += factors[i] * x0[i]
            s1 += factors[i] * x1[i]
            s2 += factors[i] * x2[i]
            s3 += factors[i] * x3[i]
        found = (s0, s1, s2, s3)
        for step in range(min(4, last + 1 - j)):
            sums[j + step] += found[step]


@inner
def _add_gram(factors: Floats, columns: Floats, start: int, scaled: Floats, gram: Floats) -> None:
    for j in range(len(columns)):
        x = columns[j, start : start + len(factors)]
        for i in range(len(x)):
            scaled[i] = x[i] * factors[i]
        _add_sums(scaled, columns, start, j, gram[j])


@entry
def add_gram(columns: Floats, factors: Floats, work: Floats, gram: Floats) -> None:
    """Add the lower triangle of X' diag(factors) X."""
    for start in range(0, len(factors), TILE):
        own = factors[start : start + TILE]
        _add_gram(own, columns, start, work[0, : len(own)], gram)


@entry
def add_leverages(columns: Floats, triangle: Floats, work: Floats, leverages: Floats) -> None:
    """Add the squared length of `triangle @ x`, for an upper `triangle`."""
    for start in range(0, len(leverages), TILE):
        own = leverages[start : start + TILE]
        white = work[0, : len(own)]
        for j in range(len(triangle)):
            _combine(triangle[j], j, columns, start, white)
            for i in range(len(own)):
                own[i] += white[i] * white[i]


@entry
def sort_rows(
    rows: tuple[Floats, Floats, Floats, Floats],
    spread: Floats,
    lone: Bools,
    band: tuple[Floats, Floats, float, bool, bool],
    work: Floats,
    near: Bools,
    signed: Floats,
) -> None:
    """Flag the rows in a `Band`, and add the others' [x, y] to `signed`, times weight and side."""
    columns, y, weights, shaken = rows
    middle, half, floor, below, above = band
    for start in range(0, len(y), TILE):
        stop = min(start + TILE, len(y))
        centre, reach = work[0, : stop - start], work[1, : stop - start]
        factors, flags, alone = work[2, : stop - start], near[start:stop], lone[start:stop]
        own, wide, weight = shaken[start:stop], spread[start:stop], weights[start:stop]
        _combine(middle, 0, columns, start, centre)
        _combine(half, 0, columns, start, reach)
        for i in range(len(own)):
            distance = own[i] - centre[i]
            inside = (abs(distance) <= max(abs(reach[i]), floor) * wide[i]) | alone[i]
            inside |= (below & (distance < 0)) | (above & (distance >= 0))
            flags[i] = inside
            factors[i] = 0.0 if inside else (weight[i] if distance > 0 else -weight[i])
        _add_sums(factors, columns, start, len(columns) - 1, signed)
        values, total = y[start:stop], 0.0
        for i in range(len(values)):
            total += factors[i] * values[i]
        signed[len(columns)] += total


@entry
def check_rows(
    rows: tuple[Floats, Floats, Floats, Floats],
    middle: Floats,
    fits: Floats,
    level: tuple[float, float, float],
    work: Floats,
    clearance: Floats,
    hessian: Floats,
) -> float:
    """The loss at the second of three `fits`; the other two give the density of `nid`.

    `clearance` is how far a row is from the nearest fit, and is negative if that fit has it on the
    other side than `middle` does. The lower triangle of the curvature is added to `hessian`.
    """
    columns, y, weights, shaken = rows
    tau, bandwidth, rounding = level
    loss = 0.0
    for start in range(0, len(y), TILE):
        stop = min(start + TILE, len(y))
        size = stop - start
        lower, fit, upper, centre = work[0, :size], work[1, :size], work[2, :size], work[3, :size]
        for k in range(3):
            _combine(fits[k], 0, columns, start, work[k, :size])
        _combine(middle, 0, columns, start, centre)
        values, weight, own = y[start:stop], weights[start:stop], shaken[start:stop]
        factors, clear, part = work[4, :size], clearance[start:stop], 0.0
        for i in range(size):
            over = values[i] - max(lower[i], fit[i], upper[i])
            under = min(lower[i], fit[i], upper[i]) - values[i]
            clear[i] = over if own[i] > centre[i] else under
        for i in range(size):
            rise, residual = upper[i] - lower[i], values[i] - fit[i]
            factors[i] = weight[i] * 2 * bandwidth / rise if rise > rounding else 0.0
            part += weight[i] * (abs(residual) / 2 + (tau - 0.5) * residual)
        loss += part
        _add_gram(factors, columns, start, work[5, :size], hessian)
    return loss
