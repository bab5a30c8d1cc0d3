"""The groups of a latent problem, and what one counts for in a criterion."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.problem import Problem


def group_of(problem: Problem) -> Ints | None:
    """Numbers the columns from 0, alike within a group. None if each column stands alone."""
    term_of = problem.term_of
    if problem.composition is None:
        return None
    follows = (term_of[1:] == term_of[:-1]) & (term_of[1:] >= problem.composition.n_terms)
    return np.append(0, np.cumsum(~follows)) if follows.any() else None


def group_means(values: Floats, groups: Ints) -> Floats:
    """In each column's place, the mean over its group. `groups` ascend."""
    _, starts, places, widths = np.unique(groups, True, True, True)
    return (np.add.reduceat(values, starts, axis=-1) / widths)[..., places]


def worth(problem: Problem, support: Ints, chance: float = 0.05) -> Floats:
    """The share of a lone column's price that each column of `support` should pay.

    A useless group gains like a chi-square, whose tail lies less far out for each of its columns.
    `chance` is that of a false alarm among all candidates.
    """
    groups = group_of(problem)
    if groups is None or len(support) == 0:
        return np.ones(len(support))
    from scipy.special import chdtri

    widths = np.bincount(groups)[groups[support]]
    each = chance / len(np.unique(groups[problem.penalised]))
    return chdtri(widths, each) / widths / chdtri(1, chance / problem.n_searched)
