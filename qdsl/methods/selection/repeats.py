"""Copies of a row are one piece of evidence. Taken for several, they make noise pass the tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.problem import Problem

_MANY = 0.1  # of the rows
_BY_CHANCE = 0.01  # the share of distinct rows that may agree with another in all but the response
_FEWEST_PATTERNS = 20
_MOST_REPLICATES = 10  # larger sets are groups, such as sites
_COLUMNS, _TRIAL_ROWS = 128, 50  # that are compared
_NEAR, _FAR = 0.05, 0.2  # of the mean squared distance between rows


def copies_as_clusters(problem: Problem) -> Problem:
    clusters = _copies(problem)
    clusters = _replicates(problem) if clusters is None else clusters
    return problem if clusters is None else replace(problem, clusters=clusters)


def repeat_warnings(problem: Problem) -> list[str]:
    how, remedy = "the response and in every column, as after a faulty join", "remove the copies"
    if (clusters := _copies(problem)) is None:
        how, remedy = (
            "nearly all its inputs, as the rows of one subject do",
            "keep one row for each",
        )
        if (clusters := _replicates(problem)) is None:
            return []
    return [
        f"{len(clusters) - clusters.max() - 1:,} of {len(clusters):,} rows repeat another in "
        f"{how}; the tests of candidates count each once, but tuning and standard errors do not: "
        f"{remedy}, or give `cluster`"
    ]


def _copies(problem: Problem) -> Ints | None:
    """Numbers the distinct rows, if many repeat and the columns are too varied for chance."""
    sample = problem.sample
    most = (1 - _MANY) * len(sample.y)
    if problem.clusters is not None or len(np.unique(sample.y)) > most:
        return None
    signature = (sample.X @ np.random.default_rng(0).normal(size=problem.p)).round(8)
    patterns = len(np.unique(signature))
    if patterns > most:
        return None
    distinct, clusters = np.unique(signature + 1j * sample.y, return_inverse=True)
    # With few patterns, or few values of y, equal columns may give an equal response by nature.
    varied = patterns >= _FEWEST_PATTERNS and len(np.unique(sample.y)) > 2
    return clusters if varied and len(distinct) <= (1 + _BY_CHANCE) * patterns else None


def _replicates(problem: Problem) -> Ints | None:
    """Numbers the subjects of wide data, if many have several rows, whatever their responses.

    Over many columns, rows lie far apart unless they measure the same subject. Where distances
    leave no clear gap, as among spectra, nearness says nothing.
    """
    n, p = problem.sample.X.shape
    if problem.clusters is not None or problem.sparse or p < max(_COLUMNS / 2, n / 2):
        return None
    block = problem.sample.X[:, :: -(-p // _COLUMNS)]
    block = (block - block.mean(axis=0)) / np.maximum(block.std(axis=0), 1e-300)
    block /= np.sqrt(2 * block.shape[1])  # the mean squared distance is then 1
    trial = _squared_distances(block[:: -(-n // _TRIAL_ROWS)], block)
    if np.mean((trial < _NEAR).sum(axis=1) > 1) < _MANY:
        return None
    from scipy.sparse.csgraph import connected_components

    distances = _squared_distances(block, block)
    count, subjects = connected_components(distances < _NEAR)
    is_apart = np.mean(((distances < _FAR) & (subjects[:, None] != subjects)).any(axis=1)) < _MANY
    is_few = np.bincount(subjects).max() <= _MOST_REPLICATES
    many = _FEWEST_PATTERNS <= count <= (1 - _MANY) * n
    return subjects.astype(np.int64) if many and is_few and is_apart else None


def _squared_distances(rows: Floats, others: Floats) -> Floats:
    return (rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T
