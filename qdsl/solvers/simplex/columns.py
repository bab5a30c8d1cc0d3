"""Scores of all columns, and the working set of those that have an edge."""

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import inner
from qdsl.solvers.simplex.selection import select
from qdsl.solvers.simplex.state import (
    ACTIVE,
    CRASHED,
    EDGES,
    WORK,
    Basis,
    Point,
    Program,
    Ranking,
)

# Shares of its cost by which a column's score may fall short, to be admitted; twice that to stay.
_SHORTFALL = 0.1
_SHORTFALL_WHEN_DENSE = 0.02  # where one more edge costs more than one more look at all columns
_BLOCK = (
    1024  # rows summed apart: one running sum over sorted rows loses the digits that show a tie
)


@inner
def refresh_scores(X: Floats, point: Point, ranking: Ranking) -> int:
    """Bring X'u up to date from the rows whose dual changed. Returns how many did."""
    return follow_rows(X, point.dual, point.scored_dual, point.score, point, ranking)


@inner
def follow_rows(
    X: Floats, dual: Floats, scored: Floats, score: Floats, point: Point, ranking: Ranking
) -> int:
    """`score` is X' `scored`; make that `dual`. Returns how many rows it took."""
    n, p = X.shape
    rows, changes = ranking.item, ranking.weight
    count = 0
    for i in range(n):
        count += dual[i] != scored[i]
    if 4 * count > 3 * n:  # start afresh, which also clears rounding
        for i in range(n):
            scored[i] = 0.0
        for j in range(p):
            score[j] = 0.0
    if count == 0:
        return 0
    count = 0
    for i in range(n):
        rows[count] = i
        count += dual[i] != scored[i]
    for place in range(count):
        i = rows[place]
        changes[place], scored[i] = dual[i] - scored[i], dual[i]
    for first in range(0, count, _BLOCK):
        stop = min(first + _BLOCK, count)
        total = point.scratch[0] if count > _BLOCK else score
        for j in range(p if count > _BLOCK else 0):
            total[j] = 0.0
        _add_rows(X, rows[first:stop], changes[first:stop], total)
        for j in range(p if count > _BLOCK else 0):
            score[j] += total[j]
    return count


@inner
def _add_rows(X: Floats, rows: Ints, factors: Floats, total: Floats) -> None:
    count = len(rows)
    for group in range(count // 4):
        at = 4 * group
        x0, x1, x2, x3 = X[rows[at]], X[rows[at + 1]], X[rows[at + 2]], X[rows[at + 3]]
        c0, c1, c2, c3 = factors[at], factors[at + 1], factors[at + 2], factors[at + 3]
        for j in range(len(x0)):
            total[j] += c0 * x0[j] + c1 * x1[j] + c2 * x2[j] + c3 * x3[j]
    for at in range(count - count % 4, count):
        x0, c0 = X[rows[at]], factors[at]
        for j in range(len(x0)):
            total[j] += c0 * x0[j]


@inner
def _most_admitted(basis: Basis) -> int:
    return 16 + basis.counts[ACTIVE] // (32 if basis.counts[CRASHED] else 2)


@inner
def _is_crowded(basis: Basis) -> bool:
    room = len(basis.edge)
    return room < len(basis.is_working) and basis.counts[EDGES] + _most_admitted(basis) > room


@inner
def count_outside_violators(program: Program, basis: Basis, score: Floats) -> int:
    """While there is room for their edges, columns that tie count too."""
    cost, count = program.cost, 0
    margin = program.tolerance if _is_crowded(basis) else -program.tolerance
    for j in range(len(score)):
        count += (abs(score[j]) - cost[j] > margin) & (not basis.is_working[j])
    return count


@inner
def choose_working_columns(
    program: Program, basis: Basis, point: Point, ranking: Ranking, tidy: bool
) -> None:
    """Give edges to the columns most likely to enter. With `tidy`, first drop the unlikely."""
    score, cost, counts = point.score, program.cost, basis.counts
    most, crowded = _most_admitted(basis), _is_crowded(basis)
    shortfall = _SHORTFALL_WHEN_DENSE if 8 * counts[ACTIVE] > len(cost) + 400 else _SHORTFALL
    if tidy or crowded:
        _evict(basis, score, cost, 2.0 if crowded else 1 - 2 * shortfall)
    count, share = 0, 1.0 if counts[CRASHED] and tidy else 1 - shortfall
    for j in range(len(cost)):
        if abs(score[j]) >= share * cost[j] - program.tolerance and not basis.is_working[j]:
            ranking.key[count] = cost[j] - abs(score[j])
            ranking.weight[count], ranking.item[count] = 1.0, j
            count += 1
    if count > most:
        select(ranking, count, float(most))
    for place in range(min(count, most)):
        _admit(basis, program.X, ranking.item[place])
    count = counts[ACTIVE]
    for a in range(count):
        basis.working[a] = basis.active[a]
    for e in range(counts[EDGES]):
        if basis.edge[e] < 0:
            basis.working[count] = ~basis.edge[e]
            count += 1
    for place in range(count):
        point.working_score[basis.working[place]] = score[basis.working[place]]


@inner
def _admit(basis: Basis, X: Floats, column: int) -> None:
    """The new edge raises `column` while the active ones keep the basic rows interpolated."""
    k, new = basis.counts[ACTIVE], basis.counts[EDGES]
    direction = basis.spare
    for a in range(k):
        direction[a] = 0.0
    for e in range(new):
        if basis.edge[e] >= 0:
            value, other = X[basis.edge[e], column], basis.tableau[e]
            for a in range(k):
                direction[a] -= value * other[a]
    for a in range(k):
        basis.tableau[new, a] = direction[a]
    basis.edge[new], basis.is_working[column] = ~column, True
    basis.counts[EDGES] += 1
    basis.counts[WORK] += k * k


@inner
def _evict(basis: Basis, score: Floats, cost: Floats, below: float) -> None:
    """Drop edges of columns with a score under `below` times their cost; above 1, all of them."""
    for e in range(basis.counts[EDGES] - 1, -1, -1):
        column = ~basis.edge[e]
        if column >= 0 and (below > 1 or abs(score[column]) < below * cost[column]):
            last = basis.counts[EDGES] - 1
            freed, moved = basis.tableau[e], basis.tableau[last]
            for a in range(basis.counts[ACTIVE]):
                freed[a] = moved[a]
            basis.edge[e], basis.is_working[column] = basis.edge[last], False
            basis.counts[EDGES] = last
