"""Copies of a row are one piece of evidence. Taken for several, they make noise pass the tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Ints
from qdsl.methods.problem import Problem

_MANY = 0.1  # of the rows
_BY_CHANCE = 0.01  # the share of distinct rows that may agree with another in all but the response


def copies_as_clusters(problem: Problem) -> Problem:
    clusters = _copies(problem)
    return problem if clusters is None else replace(problem, clusters=clusters)


def repeat_warnings(problem: Problem) -> list[str]:
    if (clusters := _copies(problem)) is None:
        return []
    return [
        f"{len(clusters) - clusters.max() - 1:,} of {len(clusters):,} rows repeat another in the "
        "response and in every column, as after a faulty join; the tests of candidates count each "
        "once, but tuning and standard errors do not: remove the copies, or give `cluster`"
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
    varied = patterns >= 20 and len(np.unique(sample.y)) > 2
    return clusters if varied and len(distinct) <= (1 + _BY_CHANCE) * patterns else None
