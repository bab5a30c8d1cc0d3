"""The p-values that selected terms must reach."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, log
from statistics import NormalDist

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.options import Forward

_NEAR_MISS = 9.0  # times the limit
_MOST_NEAR_MISS = 0.01
_LATER_TERMS = 0.85  # of `alpha`: near misses that are noise flatter them a little
_FALSE_TERMS = 2.0  # times `fdr`: the share of false terms that the next limit allows for


@dataclass(frozen=True)
class Limits:
    """Log p-values for each term of a model of a given size."""

    rule: Forward
    n_candidates: int
    n_rows: int

    def to_pass(self, size: int) -> float:
        """Holm's limit under `alpha`; that of Gavrilov, Benjamini and Sarkar under `fdr`."""
        rate, count = self.rule.fdr, self.n_candidates
        if rate is None:
            assert self.rule.alpha is not None
            return log(self.rule.alpha) + log(
                (_LATER_TERMS if size > 1 else 1) / (count - size + 1)
            )
        limit = log(rate) + log(min(size / (count + 1 - size * (1 - rate)), 1.0))
        # A false term takes more than its share of the noise out of the scores, which flatters the
        # next. Unchecked, that runs away among many candidates.
        square = NormalDist().inv_cdf(max(exp(limit) / 2, 1e-300)) ** 2
        taken = _FALSE_TERMS * rate * (size - 1) * (square + 1) / self.n_rows
        return limit - (square + 1) * (1 / max(1 - taken, 0.1) - 1) / 2

    def to_stay(self, size: int) -> float:
        """As a term or as a near miss. Under `fdr` those would be selected anyway."""
        limit = self.to_pass(size)
        if self.rule.fdr is not None:
            return limit
        return max(limit, min(limit + log(_NEAR_MISS), log(_MOST_NEAR_MISS)))


def adjusted(p_values: Floats, for_fdr: bool) -> Floats:
    """For the number of candidates: Holm's, or the least `fdr` whose limit each one reaches.

    A p-value that is not known counts as a candidate, and stays NaN.
    """
    order, count = np.argsort(p_values, kind="stable"), len(p_values)
    ascending, rank = p_values[order], np.arange(1, count + 1)
    if for_fdr:
        rates = ascending * (count + 1 - rank) / (rank * np.maximum(1 - ascending, 1e-12))
        rates = np.fmin.accumulate(np.maximum(rates, ascending)[::-1])[::-1]
    else:
        rates = np.maximum.accumulate(ascending * (count + 1 - rank))
    result = np.empty(count)
    result[order] = np.clip(rates, ascending, 1.0)
    return result
