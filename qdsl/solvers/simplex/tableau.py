"""The edges out of the vertex: pricing them, and updating them when the basis changes.

Loops count from zero over slices throughout the kernel, which is the form that numba vectorises.
"""

from qdsl.arrays import Floats
from qdsl.solvers.compiled import inner
from qdsl.solvers.simplex.state import ACTIVE, EDGES, Basis


@inner
def exchange(
    basis: Basis, X: Floats, working_score: Floats, edge: int, row: int, position: int
) -> None:
    """Make `row` basic or, if that is negative, zero the coefficient at `position`.

    `edge` is the one just followed. One pass updates every edge, with its length and its price.
    """
    k, tableau, normal, descent = basis.counts[ACTIVE], basis.tableau, basis.normal, basis.descent
    own, followed = tableau[edge], basis.spare
    pivot = 0.0
    for a in range(k):
        normal[a] = X[row, basis.active[a]] if row >= 0 else 1.0 * (a == position)
        pivot += own[a] * normal[a]
    for a in range(k):
        followed[a] = own[a] = own[a] / pivot
    basis.edge[edge] = row if row >= 0 else ~basis.active[position]
    for e in range(basis.counts[EDGES]):
        direction = tableau[e]
        share = length = price = 0.0
        if e != edge:
            for a in range(k):
                share += direction[a] * normal[a]
            if basis.edge[e] < 0:
                column = ~basis.edge[e]
                share += X[row, column] if row >= 0 else 0.0
                length, price = 1.0, working_score[column]
        for a in range(k):
            entry = direction[a] - share * followed[a]
            direction[a] = entry
            length += entry * entry
            price += entry * descent[a]
        basis.norm[e], basis.price[e] = length, price


@inner
def activate(basis: Basis, edge: int, sign: float) -> None:
    """Give the column of `edge` a place among the active ones, at zero."""
    k = basis.counts[ACTIVE]
    for e in range(basis.counts[EDGES]):
        basis.tableau[e, k] = 0.0
    basis.tableau[edge, k] = 1.0
    basis.active[k], basis.coef[k], basis.sign[k] = ~basis.edge[edge], 0.0, sign
    basis.counts[ACTIVE] = k + 1


@inner
def deactivate(basis: Basis, position: int) -> None:
    """Fill the place of a column that has left with the last active column."""
    last = basis.counts[ACTIVE] - 1
    for e in range(basis.counts[EDGES]):
        basis.tableau[e, position] = basis.tableau[e, last]
    basis.active[position] = basis.active[last]
    basis.coef[position], basis.sign[position] = basis.coef[last], basis.sign[last]
    basis.counts[ACTIVE] = last


@inner
def update_descent(basis: Basis, cost: Floats, working_score: Floats) -> None:
    for a in range(basis.counts[ACTIVE]):
        column = basis.active[a]
        basis.descent[a] = working_score[column] - cost[column] * basis.sign[a]


@inner
def price_edges(basis: Basis, working_score: Floats) -> None:
    k, descent = basis.counts[ACTIVE], basis.descent
    for e in range(basis.counts[EDGES]):
        direction = basis.tableau[e]
        length = price = 0.0
        if basis.edge[e] < 0:
            length, price = 1.0, working_score[~basis.edge[e]]
        for a in range(k):
            length += direction[a] * direction[a]
            price += direction[a] * descent[a]
        basis.norm[e], basis.price[e] = length, price


@inner
def refactor(basis: Basis, X: Floats, working_score: Floats, side: Floats) -> None:
    """Rebuild the tableau for the active columns and the rows whose side is zero.

    This is Gauss-Jordan elimination with partial pivoting; what is singular is left out.
    """
    n_edges = basis.counts[ACTIVE]
    for column in range(len(basis.is_working)):
        basis.is_working[column] = False
    for e in range(n_edges):
        basis.edge[e], basis.is_working[basis.active[e]] = ~basis.active[e], True
    basis.counts[ACTIVE], basis.counts[EDGES] = 0, n_edges
    for row in range(len(side)):
        if side[row] != 0:
            continue
        k, best, largest = basis.counts[ACTIVE], n_edges, 1e-10
        for a in range(k):
            basis.normal[a] = X[row, basis.active[a]]
        for e in range(n_edges):
            if basis.edge[e] < 0:
                direction, pivot = basis.tableau[e], X[row, ~basis.edge[e]]
                for a in range(k):
                    pivot += direction[a] * basis.normal[a]
                if abs(pivot) > largest:
                    best, largest = e, abs(pivot)
        if best == n_edges:
            side[row] = 1.0
        else:
            activate(basis, best, 1.0)
            exchange(basis, X, working_score, best, row, best)
