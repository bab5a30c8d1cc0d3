"""Quantiles within many groups at once."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints


def by_group(group: Ints) -> Ints:
    """A stable argsort, by a plain sort, which is several times faster."""
    return np.sort(group * len(group) + np.arange(len(group))) % len(group)


def first_in_each(owners: Ints, sizes: Floats, count: int) -> Ints:
    """For each of `count` owners, the place of its least finite size, or -1."""
    least = np.full(count, np.finfo(float).max)
    np.minimum.at(least, owners, sizes)
    places = np.flatnonzero(sizes == least[owners])
    first = np.full(count, -1)
    first[owners[places]] = places
    return first


def lower_quantiles(group: Ints, count: int, values: Floats, low: Floats, high: Floats) -> Floats:
    """In each of `count` groups, the least q that minimises `sum max(high r, low r)`.

    Here r is `values - q`. A group without such a q gets zero.
    """
    n = len(values)
    order = np.argsort(values)
    order = order[by_group(group[order])]
    needed, group = np.bincount(group, high, count), group[order]
    # As shares of each group's need, so that a light group loses no digits to the heavy ones.
    shares = (high - low)[order] / np.where(needed > 0, needed, 1.0)[group]
    totals = np.bincount(group, shares, count)
    reached = np.cumsum(shares) - (np.cumsum(totals) - totals)[group]
    first = first_in_each(group, np.where(reached >= 1 - 1e-7, np.arange(n), np.inf), count)
    return np.where(first >= 0, values[order[first]], 0.0)
