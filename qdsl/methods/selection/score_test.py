"""The test of one score against blocks of columns, allowing for clusters and uneven weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.selection.tails import Law, SharedLaw, log_chi2_tail, saddlepoint

_ABSENT = 1e-12  # a direction that keeps less than this share of its variance is not there
_LEAST_INFLATION = 0.2  # a column that varies within clusters gains at most this much from them
_LEAST_FREEDOM = 0.02


@dataclass(frozen=True)
class Blocks:
    """What a model leaves of c blocks of d columns."""

    columns: Floats  # (c, d, n)
    squares: Floats | None  # (n, c), where d is 1
    sizes: Floats  # (c,) the largest weighted sum of squares that a block's columns had

    @staticmethod
    def of(left: Floats, sizes: Floats) -> Blocks:
        """`left` is (n, c * d)."""
        columns = left.T.reshape(len(sizes), -1, len(left))
        return Blocks(columns, np.square(left) if columns.shape[1] == 1 else None, sizes)

    def inverse_moments(self, weights: Floats) -> tuple[Floats, Ints]:
        """The pseudo-inverse (c, d, d) of each block's weighted products, and its rank."""
        if self.squares is None:
            products = (self.columns * weights) @ self.columns.transpose(0, 2, 1)
            values, vectors = np.linalg.eigh(products)
        else:
            values, vectors = (weights @ self.squares)[:, None], np.ones((len(self.sizes), 1, 1))
        present = values > _ABSENT * self.sizes[:, None]
        scaled = vectors / np.where(present, values, np.inf)[:, None]
        return scaled @ vectors.transpose(0, 2, 1), present.sum(axis=1)


@dataclass(frozen=True)
class Score:
    terms: Floats  # each row's weight times its score
    deviations: Floats  # the standard deviation of each of `terms`
    loads: Floats  # what multiplies each row's draw from `law`
    law: Law
    dependence: _Dependence | None
    freedom: float  # the share of the scores' variance, and of any column's, that the fit has left

    @staticmethod
    def of(
        scores: Floats,
        variance: Floats,
        law: Law,
        weights: Floats,
        clusters: Ints | None,
        used: float,
    ) -> Score:
        """`scores` have a mean square of 1; `used` is the model's columns over the rows."""
        terms, deviations = weights * scores, weights * np.sqrt(variance)
        deviations *= np.sqrt((terms @ terms) / max(float(deviations @ deviations), 1e-300))
        dependence = None
        if clusters is not None or np.ptp(weights) > 0:
            dependence = _Dependence(clusters, terms, deviations)
            used *= dependence.rows_per_unit
        loads = deviations if isinstance(law, SharedLaw) else weights
        return Score(terms, deviations, loads, law, dependence, max(1 - used, _LEAST_FREEDOM))

    def test(self, blocks: Blocks, refined_below: float) -> tuple[Floats, Ints]:
        """Log p-values and degrees of freedom.

        A block's chi-squared statistic is the square of one standardised sum of the scores, that
        for the combination of its columns which stands out most. The corrections apply to that sum.
        """
        inverse, df = blocks.inverse_moments(self.deviations**2)
        sums = self.terms @ blocks.columns.reshape(-1, len(self.terms)).T
        sums = sums.reshape(len(df), -1, 1)
        direction = (inverse @ sums).transpose(0, 2, 1)
        statistic = np.maximum((direction @ sums).ravel(), 1e-300)
        inflation = np.full(len(df), 1 / self.freedom)
        if self.dependence is not None:
            inflation *= self.dependence.inflation((direction @ blocks.columns)[:, 0], statistic)
        log_p = log_chi2_tail(statistic / inflation, df)
        if (small := np.exp(log_p) < refined_below).any():
            loadings = (direction[small] @ blocks.columns[small])[:, 0] * self.loads
            z = np.sqrt(statistic[small] / inflation[small])
            z = saddlepoint(self.law, loadings, z, inflation[small])
            log_p[small] = log_chi2_tail(z**2, df[small])
        return log_p, df


class _Dependence:
    """Takes the larger of two variances, since each fails where the other holds.

    One assumes that any two rows of a cluster are equally correlated. The sandwich assumes
    nothing, but is far too small when a rare level happens to hold no extreme row.
    """

    def __init__(self, clusters: Ints | None, terms: Floats, deviations: Floats) -> None:
        self._terms, self._deviations = terms, deviations
        self._order = None if clusters is None else np.argsort(clusters, kind="stable")
        if clusters is not None:
            self._starts = np.flatnonzero(np.diff(clusters[self._order], prepend=-1))
        squares = float(terms @ terms)
        seen, most = self._square_totals(np.array([terms, deviations])) - squares
        self._correlation = float(np.clip(seen / most, 0, 1)) if most > 1e-9 * squares else 0.0
        self.rows_per_unit = 1 + self._correlation * float(most) / squares

    def inflation(self, columns: Floats, variance: Floats) -> Floats:
        """Of the sums with these `columns` (c, n), over their `variance` for separate rows."""
        ratio = self._square_totals(columns * self._terms) / variance
        exchangeable = np.ones(len(columns))
        if self._correlation:
            together = self._square_totals(columns * self._deviations) / variance
            exchangeable += self._correlation * (together - 1)
        return np.maximum(np.maximum(ratio, exchangeable), _LEAST_INFLATION)

    def _square_totals(self, values: Floats) -> Floats:
        """For each of `values` (c, n), the sum of the squares of the clusters' totals."""
        if self._order is not None:
            values = np.add.reduceat(values[:, self._order], self._starts, axis=1)
        return np.einsum("cn,cn->c", values, values)
