"""The directions in which the working variables can move, and their updates.

There are as many edges as variables. One that belongs to a basic row moves that row's fit by 1 and
no other basic row. The others move no basic row, and are of the kinds below.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.compiled import inner
from qdsl.solvers.stacked.kernel.slots import Entries

SUPERBASIC = -1  # free to move, and yet to be followed to a kink
CONJUGATE = -2  # these are orthonormal under the curvature, which makes a Newton step one sum
NULL_EDGE = -3  # changes nothing, as when columns repeat
BUDGET = -4  # uses one more unit of the budget, which every other edge leaves as it is

_FLAT = 1e-20  # curvature, per squared length, that is only rounding


class Edges(NamedTuple):
    tableau: Floats  # (W, W), an edge in each row
    owner: Ints  # the slot of a basic row, or a kind
    values: Floats
    descent: Floats  # the negative gradient of the objective
    curvature: Floats
    price: Floats  # the same along each edge
    norm: Floats  # squared length of each edge
    direction: Floats
    normal: Floats  # scratch: one row of the matrix
    products: Floats  # scratch: its product with each edge
    spare: Floats


@inner
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


@inner
def add(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(source)):
        target[at] += factor * source[at]


@inner
def assign(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(source)):
        target[at] = factor * source[at]


@inner
def add_row(target: Floats, factor: float, entries: Entries, slot: int) -> None:
    first, offset = entries.first, entries.offset
    if len(entries.slot) and slot >= entries.slot[0]:
        for at in range(len(entries.slot)):
            if entries.slot[at] == slot:
                target[entries.position[at]] += factor * entries.value[at]
        return
    for w in range(len(target)):
        place = offset[w] + slot - first[w]
        if offset[w] <= place < offset[w + 1]:
            target[w] += factor * entries.pool[np.uint64(place)]


@inner
def reprice(edges: Edges, e: int) -> None:
    edge, descent = edges.tableau[e], edges.descent
    price = norm = 0.0
    for w in range(len(descent)):
        price += edge[w] * descent[w]
        norm += edge[w] * edge[w]
    edges.price[e], edges.norm[e] = price, norm


@inner
def make_conjugate(edges: Edges, e: int) -> bool:
    """Orthogonalise edge `e`, under the curvature, to the conjugate ones. False if it is flat."""
    edge, weighted = edges.tableau[e], edges.spare
    curvature = 0.0
    for _ in range(3):
        for w in range(len(edge)):
            weighted[w] = edges.curvature[w] * edge[w]
        before, curvature = curvature, dot(weighted, edge)
        if curvature > 0.01 * before > 0:  # little has cancelled, so one pass was enough
            break
        for f in range(len(edge)):
            if edges.owner[f] == CONJUGATE:
                add(edge, -dot(edges.tableau[f], weighted), edges.tableau[f])
    if curvature <= _FLAT * dot(edge, edge):
        return False
    assign(weighted, 1 / np.sqrt(curvature), edge)
    assign(edge, 1.0, weighted)
    edges.owner[e] = CONJUGATE
    return True


@inner
def make_basic(edges: Edges, entries: Entries, slot: int, flat: int) -> int:
    """Give the row in `slot` an edge: the `flat` one just followed or, if -1, a conjugate one."""
    tableau, normal, products, own = edges.tableau, edges.normal, edges.products, edges.direction
    count = len(normal)
    for w in range(count):
        normal[w] = own[w] = 0.0
    add_row(normal, 1.0, entries, slot)
    start, stop = 0, count
    while normal[start] == 0:
        start += 1
    while normal[stop - 1] == 0:
        stop -= 1
    part, reflector, chosen = normal[start:stop], edges.spare, flat
    if flat >= 0:
        assign(own, 1 / dot(part, tableau[flat][start:]), tableau[flat])
        assign(reflector, 1.0, own)
    else:
        # A Householder reflection leaves all but one of the conjugate edges parallel to the row.
        squares = 0.0
        for f in range(count):
            if edges.owner[f] == CONJUGATE:
                products[f] = dot(part, tableau[f][start:])
                add(own, products[f], tableau[f])
                squares += products[f] * products[f]
                if chosen < 0 or abs(products[f]) > abs(products[chosen]):
                    chosen = f
        length = np.sqrt(squares)
        scale = 1 / (length * (length + abs(products[chosen])))
        assign(reflector, scale, own)
        add(reflector, scale * np.copysign(length, products[chosen]), tableau[chosen])
        for w in range(count):
            own[w] /= squares
    descent = edges.descent
    for e in range(count):
        edge, source = tableau[e], reflector if edges.owner[e] == CONJUGATE else own
        factor = dot(part, edge[start:])
        price = norm = 0.0
        if factor == 0:
            edges.price[e] = dot(edge, descent)
            continue
        for w in range(count):
            value = edge[w] - factor * source[w]
            edge[w] = value
            price += value * descent[w]
            norm += value * value
        if stop == start + 1:
            edge[start] = 0.0  # exactly, so that products can skip the column
        edges.price[e], edges.norm[e] = price, norm
    assign(tableau[chosen], 1.0, own)
    edges.owner[chosen] = slot
    reprice(edges, chosen)
    return chosen
