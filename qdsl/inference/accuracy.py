"""How well predictions match held-out responses. Each measure comes with every row's influence.

Responses are censored from the right, and censoring is taken to be independent of the inputs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qdsl.arrays import Bools, Floats, Ints
from qdsl.inference.observed_law import Responses
from qdsl.methods.survival.kaplan_meier import KaplanMeier

NORMAL_95 = float(ndtri(0.975))
_FOLLOW_UP = 0.05  # the least chance of being in view at which a row is still judged


@dataclass(frozen=True)
class Measure:
    value: float
    influence: Floats  # (n,) with mean zero; their sum is, to first order, the value's error
    rows: float = np.nan  # of a mean: as many equal weights would give the same precision

    @staticmethod
    def mean(values: Floats | Bools, weights: Floats) -> Measure:
        total = weights.sum()
        if not total > 0:
            return Measure(np.nan, np.full(len(values), np.nan))
        values = np.where(weights > 0, values, 0.0)
        value = float(values @ weights / total)
        return Measure(value, weights * (values - value) / total, total**2 / (weights @ weights))

    @staticmethod
    def averaged(measures: list[Measure]) -> Measure:
        """Over repeats on the same rows, which steady the value but bring no new rows."""
        influence = np.mean([each.influence for each in measures], axis=0)
        value, rows = np.mean([(each.value, each.rows) for each in measures], axis=0)
        return Measure(float(value), influence, rows)

    def error(self, clusters: Ints | None = None) -> float:
        sums = self.influence if clusters is None else np.bincount(clusters, self.influence)
        return float(np.sqrt(sums @ sums))

    def share_interval(self, clusters: Ints | None = None) -> tuple[float, float]:
        """Wilson's at 95%, which has a width even where no row failed, or every row."""
        share, error = self.value, self.error(clusters)
        pull = NORMAL_95**2 / (share * (1 - share) / error**2 if error > 1e-12 else self.rows)
        margin = np.sqrt((NORMAL_95 * error) ** 2 + pull**2 / 4)
        low, high = (share + pull / 2 + np.array([-margin, margin])) / (1 + pull)
        return float(np.clip(low, 0, share)), float(np.clip(high, share, 1))


class FollowUp:
    """Whether each row had failed by a time, and the weight that makes up for the unknown ones."""

    def __init__(self, seen: Responses) -> None:
        self.seen = seen
        self._ended = seen.event if seen.competing is None else seen.event + seen.competing
        self._curve = KaplanMeier.of(seen.y, self._ended, seen.weights, seen.entry)

    def in_view_after(self, times: Floats) -> Floats:
        """The chance that a row which outlasts a time is then under observation."""
        seen, curve = self.seen, self._curve
        share = _weight_above(seen.y, seen.weights, times)
        if seen.entry is not None:
            share -= _weight_above(seen.entry, seen.weights, times)
        surviving = np.append(1.0, curve.survival)[curve.times.searchsorted(times, "right")]
        share /= seen.weights.sum()
        return np.divide(share, surviving, out=np.ones(len(times)), where=surviving > 0)

    def status(self, times: Floats | float) -> tuple[Bools, Floats]:
        """At one time for all rows, or at one for each."""
        seen, curve, times = self.seen, self._curve, np.atleast_1d(times)
        over = seen.y <= times
        known = np.where(over, self._ended, 1.0 if seen.entry is None else seen.entry <= times)
        chance = np.where(over, curve.in_view[curve.place_of], self.in_view_after(times))
        weights = np.divide(known * seen.weights, chance, out=np.zeros(len(over)), where=chance > 0)
        return over & (seen.event > 0), weights

    def brier(self, time: float, risk: Floats | float) -> Measure:
        """Graf and others (1999): the squared error of the predicted chance of failing by then."""
        failed, weights = self.status(time)
        return Measure.mean((failed - risk) ** 2.0, weights)

    def coverage(self, quantiles: Floats) -> Measure:
        """The share at or below their quantile, of the rows for which that is within follow-up."""
        failed, weights = self.status(quantiles)
        chance = self.in_view_after(quantiles)
        return Measure.mean(failed, weights * (chance >= _FOLLOW_UP * self._curve.in_view.max()))


def _weight_above(values: Floats, weights: Floats, limits: Floats) -> Floats:
    order = np.argsort(values)
    above = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    return above[values[order].searchsorted(limits, "right")]


def concordance(seen: Responses, risk: Floats, strata: Ints | None = None) -> Measure:
    """Harrell's: of the pairs in which one row is seen to fail first, the share where it has the
    higher risk. Tied risks count a half. Pairs lie within `strata`.

    A row that fails of another cause stays at risk, as in Wolbers and others (2009).
    """
    sums = np.zeros((2, len(risk)))
    for stratum in np.unique(strata) if strata is not None else [None]:
        rows = np.arange(len(risk)) if strata is None else np.flatnonzero(strata == stratum)
        sums[:, rows] = _pairs(seen.take(rows), risk[rows])
    pairs, lead = sums * seen.weights
    if not pairs.sum() > 1e-9:
        return Measure(np.nan, np.full(len(risk), np.nan))
    ratio = lead.sum() / pairs.sum()
    return Measure(float(1 + ratio) / 2, (lead - ratio * pairs) / pairs.sum())


def _pairs(seen: Responses, risk: Floats) -> Floats:
    """(2, n): the weight of each row's partners, and of the concordant less the discordant."""
    y = seen.y if seen.competing is None else np.where(seen.competing > 0, np.inf, seen.y)
    ranks, failing = np.unique(risk, return_inverse=True)[1], seen.weights * seen.event
    # A row that is censored at the time of a failure outlasts it.
    order = 2.0 * np.unique(y, return_inverse=True)[1] + (seen.event == 0)
    first = _beyond(order, seen.weights, order, ranks, "right")
    second = _beyond(-order, failing, -order, ranks, "right")
    if seen.entry is not None:
        first -= _beyond(seen.entry, seen.weights, y, ranks, "left")
        second -= _beyond(-y, failing, -seen.entry, ranks, "left")
    return first * seen.event + second * [[1], [-1]]


def _beyond(keys: Floats, weights: Floats, limits: Floats, ranks: Ints, side: str) -> Floats:
    """(2, n): for each row, the weight of the rows whose key passes its limit, and of those the
    weight with a lower rank less that with a higher one.

    In descending order of key they are a prefix, which is a union of blocks of 1, 2, 4, ... rows.
    """
    n, order = len(keys), np.argsort(keys)
    length = n - keys[order].searchsorted(limits, "right" if side == "right" else "left")
    own, weights, sums = ranks[order[::-1]], weights[order[::-1]], np.zeros((2, n))
    for bit in range(n.bit_length()):
        cells = (np.arange(n) >> bit) * n + own
        inside, asking = np.argsort(cells), np.flatnonzero(length >> bit & 1)
        start, rank = ((length[asking] >> bit) - 1) * n, ranks[asking]
        edges = cells[inside].searchsorted([start, start + rank, start + rank + 1, start + n])
        a, b, c, d = np.append(0.0, np.cumsum(weights[inside]))[edges]
        sums[:, asking] += d - a, (b - a) - (d - c)
    return sums
