"""Residuals of all rows, and the band of near ones.

Rows outside the band keep their side while the kernel pivots, so they act as one linear term
(Portnoy and Koenker 1997). `refresh_sides` finds those for which that was wrong.
"""

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import inner
from qdsl.solvers.simplex.selection import select
from qdsl.solvers.simplex.state import (
    ACTIVE,
    CACHED,
    EDGES,
    NEAR,
    NEAR_TARGET,
    PASSES,
    UNFILLED,
    Basis,
    Point,
    Program,
    Ranking,
    RowBand,
)

_ZERO_COEFFICIENT = 1e-11  # against the size of y and of the other coefficients
_SIDE_TOLERANCE = 1e-13
_TILE = 64  # rows copied at a time, so that they stay in cache
_LONG_TILE = 512
_CACHE_AFTER = 8  # passes over the rows, from which copying columns pays


@inner
def band_stride(near: int) -> int:
    """The distance between columns in `RowBand.values`: an odd number of cache lines."""
    return ((near + 7) // 8 | 1) * 8


@inner
def refresh_coefficients(program: Program, basis: Basis) -> float:
    """Remove drift, and the perturbation from `exact`. Returns the size of the fit's terms.

    It is one round of refinement towards the coefficients that fit the basic rows.
    """
    k, coef, exact, correction = basis.counts[ACTIVE], basis.coef, basis.exact, basis.normal
    for a in range(k):
        correction[a] = exact[a] = 0.0
    for e in range(basis.counts[EDGES]):
        row = basis.edge[e]
        if row >= 0:
            miss, values, direction = program.perturbed[row], program.X[row], basis.tableau[e]
            for a in range(k):
                miss -= values[basis.active[a]] * coef[a]
            noise = program.perturbed[row] - program.y[row]
            for a in range(k):
                correction[a] += miss * direction[a]
                exact[a] -= noise * direction[a]
    size = program.y_scale
    for a in range(k):
        coef[a] += correction[a]
        exact[a] += coef[a]
        size = max(size, abs(coef[a]))
    for a in range(k):
        if abs(exact[a]) < _ZERO_COEFFICIENT * size:
            exact[a] = 0.0
    return size


@inner
def is_cached(basis: Basis, band: RowBand, X: Floats, columns: Ints, k: int) -> bool:
    """Whether the cache has the first `k` of `columns`, once it has taken in what it should."""
    counts, missing = basis.counts, 0
    for a in range(k):
        missing += band.cache_of[columns[a]] < 0
    if counts[PASSES] < _CACHE_AFTER or counts[CACHED] + missing > len(band.cache):
        return False
    for a in range(k if missing else 0):
        column = columns[a]
        if band.cache_of[column] < 0:
            copy, band.cache_of[column] = band.cache[counts[CACHED]], counts[CACHED]
            counts[CACHED] += 1
            for i in range(len(X)):
                copy[i] = X[i, column]
    return True


@inner
def _whole_column(basis: Basis, band: RowBand, n: int, position: int) -> Floats:
    if basis.counts[NEAR] == n:
        return band.values[position * band_stride(n) :]
    return band.cache[band.cache_of[basis.active[position]]]


@inner
def _residuals_by_column(program: Program, basis: Basis, point: Point, band: RowBand) -> None:
    n, k = len(program.y), basis.counts[ACTIVE]
    for first in range(0, n, _LONG_TILE):
        residual, perturbed = (
            point.residual[first : first + _LONG_TILE],
            point.perturbed_residual[first:],
        )
        for i in range(len(residual)):
            residual[i], perturbed[i] = program.y[first + i], program.perturbed[first + i]
        for a in range(0, k, 2):
            b, paired = min(a + 1, k - 1), a + 1 < k
            one, two = _whole_column(basis, band, n, a), _whole_column(basis, band, n, b)
            exact_one, exact_two = basis.exact[a], paired * basis.exact[b]
            coef_one, coef_two = basis.coef[a], paired * basis.coef[b]
            for i in range(len(residual)):
                x_one, x_two = one[first + i], two[first + i]
                residual[i] -= exact_one * x_one + exact_two * x_two
                perturbed[i] -= coef_one * x_one + coef_two * x_two


@inner
def refresh_residuals(program: Program, basis: Basis, point: Point, band: RowBand) -> None:
    X, k, active = program.X, basis.counts[ACTIVE], basis.active
    n, p = X.shape
    residual, perturbed = point.residual, point.perturbed_residual
    basis.counts[PASSES] += 1
    if basis.counts[NEAR] == n or is_cached(basis, band, X, active, k):
        _residuals_by_column(program, basis, point, band)
        return
    exact, coef = point.scratch[0], point.scratch[1]
    for j in range(p):
        exact[j] = coef[j] = 0.0
    for a in range(k):
        exact[active[a]], coef[active[a]] = basis.exact[a], basis.coef[a]
    # Two rows at a time keep four sums in flight, which short rows need.
    for pair in range((n + 1) // 2):
        one, two = 2 * pair, min(2 * pair + 1, n - 1)
        first, second = X[one], X[two]
        exact_one = exact_two = coef_one = coef_two = 0.0
        if 16 * k > p:
            for j in range(p):
                exact_one += first[j] * exact[j]
                coef_one += first[j] * coef[j]
                exact_two += second[j] * exact[j]
                coef_two += second[j] * coef[j]
        else:
            for a in range(k):
                exact_one += first[active[a]] * basis.exact[a]
                coef_one += first[active[a]] * basis.coef[a]
                exact_two += second[active[a]] * basis.exact[a]
                coef_two += second[active[a]] * basis.coef[a]
        residual[one], perturbed[one] = (
            program.y[one] - exact_one,
            program.perturbed[one] - coef_one,
        )
        residual[two], perturbed[two] = (
            program.y[two] - exact_two,
            program.perturbed[two] - coef_two,
        )


@inner
def refresh_sides(program: Program, basis: Basis, point: Point, size: float) -> int:
    """Match sides and signs to the vertex. Returns the number of changes that matter."""
    side, perturbed, tolerance = point.side, point.perturbed_residual, _SIDE_TOLERANCE * size
    changed = wrong = 0
    for i in range(len(side)):
        wrong += side[i] * perturbed[i] < -tolerance
    for i in range(len(side) if wrong else 0):
        if side[i] * perturbed[i] < -tolerance:
            side[i] = -side[i]
            point.dual[i] = program.high[i] if side[i] > 0 else program.low[i]
            changed += program.high[i] > program.low[i]
    for a in range(basis.counts[ACTIVE]):
        if basis.sign[a] * basis.coef[a] < -tolerance:
            basis.sign[a] = -basis.sign[a]
            changed += program.cost[basis.active[a]] > 0
    return changed


@inner
def choose_near_rows(
    program: Program, basis: Basis, point: Point, band: RowBand, ranking: Ranking
) -> None:
    """Fill the band with the basic rows and about `NEAR_TARGET` more, or with all rows."""
    counts, perturbed, row_norms = basis.counts, point.perturbed_residual, program.row_norms
    n, k, target = len(perturbed), counts[ACTIVE], counts[NEAR_TARGET]
    if 3 * (k + target) > 2 * n:
        count, stale = n, counts[NEAR] != n or counts[UNFILLED] != 0
        for i in range(n):
            band.row[i] = i
    else:
        stride = 1 + target // 128
        count, stale = n // stride, True
        for place in range(count):
            i = place * stride
            ranking.key[place], ranking.weight[place] = abs(perturbed[i]) / row_norms[i], 1.0
        limit = ranking.key[select(ranking, count, (k + target) / stride)]
        count = 0
        for i in range(n):
            band.row[count] = i
            count += (abs(perturbed[i]) <= limit * row_norms[i]) | (point.side[i] == 0)
    counts[NEAR] = count
    for slot in range(count):
        i = band.row[slot]
        band.slot[i], band.side[slot] = slot, point.side[i]
        band.residual[slot], band.width[slot] = perturbed[i], program.high[i] - program.low[i]
    counts[UNFILLED] = stale


@inner
def fill_band(basis: Basis, band: RowBand, X: Floats) -> None:
    """Copy the near rows' values. That waits for a pivot, which a good start may not need."""
    k, count, basis.counts[UNFILLED] = basis.counts[ACTIVE], basis.counts[NEAR], False
    # A few columns are read faster from the cache than from long rows.
    cached = 4 * k < X.shape[1] and is_cached(basis, band, X, basis.active, k)
    for first in range(0, count, _TILE):
        rows = band.row[first : min(first + _TILE, count)]
        for a in range(k):
            values, column = band.values[a * band_stride(count) + first :], basis.active[a]
            for place in range(len(rows)):
                i = rows[place]
                values[place] = band.cache[band.cache_of[column], i] if cached else X[i, column]


@inner
def narrow_band(
    basis: Basis, band: RowBand, ranking: Ranking, row_norms: Floats, limit: float
) -> None:
    """Keep the near rows whose residual, per unit of reach, is within `limit`."""
    near, kept, count = basis.counts[NEAR], ranking.item, 0
    for slot in range(near):
        kept[count] = slot
        count += (abs(band.residual[slot]) <= limit * row_norms[band.row[slot]]) | (
            band.side[slot] == 0
        )
    for slot in range(count):
        old = kept[slot]
        band.row[slot], band.residual[slot] = band.row[old], band.residual[old]
        band.side[slot], band.width[slot] = band.side[old], band.width[old]
        band.slot[band.row[slot]] = slot
    for a in range(basis.counts[ACTIVE]):
        source, target = band.values[a * band_stride(near) :], band.values[a * band_stride(count) :]
        for slot in range(count):
            target[slot] = source[kept[slot]]
    basis.counts[NEAR] = count
