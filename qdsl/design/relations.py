"""Which columns of a mixed matrix earlier ones determine, without expanding it.

The linear relations among the columns are found in the order that suits elimination. They are then
combined until each ends in another column, and those last columns are the dependent ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from qdsl.arrays import Floats, Ints
from qdsl.sparse import MixedMatrix
from qdsl.sparse.blocks import Blocks
from qdsl.sparse.factorisation import triangular_factor

Relation = tuple[Ints, Floats]  # ascending columns, and multiples of them that sum to zero
# From a QR factor and its columns' spreads and sizes to those that earlier ones determine.
Eliminate = Callable[[Floats, Floats, Floats], list[int]]

_ABSENT = 1e-8  # a part of a relation this small, against its largest, is rounding
_CELLS = 2**22  # of the columns that are solved for at once


def determined_columns(X: MixedMatrix, intercept: bool, eliminate: Eliminate) -> list[int]:
    whole = Blocks.of(X)
    factors = whole.spanning_factors(np.ones(len(X), bool))
    # Beside an intercept a shift changes no dependence, and it saves digits.
    shift = whole.dense.mean(axis=0) * intercept
    shift[:1] = 0.0
    centred = whole.dense - shift
    lengths = np.empty(X.shape[1])
    lengths[X.dense_columns] = spreads = _lengths(centred)
    lengths[X.sparse_columns] = np.sqrt(
        np.bincount(X.sparse.indices, X.sparse.data**2, X.sparse.shape[1])
    )
    lengths[lengths == 0] = 1.0
    relations = list(_among_sparse(X, factors))
    values, left = factors.fit(centred / lengths[X.dense_columns], np.ones(len(X)))
    triangle = triangular_factor(left)
    sizes = np.hypot(spreads, shift * np.sqrt(len(X))) / lengths[X.dense_columns]
    dependent = eliminate(triangle.copy(), np.ones(len(sizes)), sizes)
    for column in dependent:
        multiples = np.zeros(len(sizes))
        earlier = np.setdiff1d(np.arange(column), dependent)
        multiples[earlier] = -np.linalg.lstsq(triangle[:, earlier], triangle[:, column])[0]
        multiples[column] = 1.0
        dense = multiples / lengths[X.dense_columns]
        columns = np.append(factors.columns, X.dense_columns)
        relations.append((columns, np.append(-values @ multiples, dense)))
    return _last_columns([(columns, parts * lengths[columns]) for columns, parts in relations])


def _lengths(columns: Floats) -> Floats:
    """Safe from overflow."""
    units = np.maximum(columns.max(axis=0, initial=0.0), -columns.min(axis=0, initial=0.0))
    scaled = (columns / np.where(units > 0, units, 1.0)).T
    return units * np.sqrt(np.vecdot(scaled, scaled))


def _among_sparse(X: MixedMatrix, factors: Blocks) -> Iterator[Relation]:
    """One relation for each sparse column that `factors` leaves out."""
    places = np.flatnonzero(~np.isin(X.sparse_columns, factors.columns))
    if len(places) == 0:
        return
    from scipy.sparse.csgraph import connected_components

    # Columns that no chain of rows connects can share a solve.
    pattern = abs(X.sparse)
    part_of = connected_components(pattern.T @ pattern, directed=False)[1]
    places = places[np.argsort(part_of[places], kind="stable")]
    turns = np.arange(len(places)) - np.searchsorted(part_of[places], part_of[places])
    parts = part_of[np.searchsorted(X.sparse_columns, factors.columns)]
    by_part = np.argsort(parts, kind="stable")
    bounds = np.searchsorted(parts[by_part], np.arange(part_of.max() + 2))
    sums = sparse.csc_array((np.ones(len(places)), (places, turns)), (len(part_of), len(places)))
    step = max(1, _CELLS // len(X))
    for first in range(0, turns.max() + 1, step):
        last = min(first + step, turns.max() + 1)
        values = factors.fit((X.sparse @ sums[:, first:last]).toarray(), np.ones(len(X)))[0]
        for i in np.flatnonzero((turns >= first) & (turns < last)):
            own = by_part[bounds[part_of[places[i]]] : bounds[part_of[places[i]] + 1]]
            own = own[values[own, turns[i] - first] != 0]
            columns = np.append(factors.columns[own], X.sparse_columns[places[i]])
            yield columns, np.append(values[own, turns[i] - first], -1.0)


def _last_columns(relations: list[Relation]) -> list[int]:
    ending_in: dict[int, Relation] = {}
    for relation in relations:
        columns, parts = _tidied(*relation)
        while len(columns) and (other := ending_in.get(int(columns[-1]))):
            cancelling = other[1] * (-parts[-1] / other[1][-1])
            columns, parts = _tidied(np.append(columns, other[0]), np.append(parts, cancelling))
        if len(columns):
            ending_in[int(columns[-1])] = columns, parts
    return sorted(ending_in)


def _tidied(columns: Ints, parts: Floats) -> Relation:
    columns, place = np.unique(columns, return_inverse=True)
    sums = np.bincount(place, parts)
    present = np.abs(sums) > _ABSENT * np.abs(parts).max()
    return columns[present], sums[present]
