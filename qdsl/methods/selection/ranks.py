"""Where each row lies among a model's fitted quantiles, and the rank scores that follow.

A score function is a step function of a row's rank u, with mean zero and steps at the tested
levels. Rows that tie share the mean of their scores. A censored row gets the mean score of the
ranks above its own, which makes a sum of scores a weighted log-rank statistic.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox

from qdsl.arrays import Floats, Ints
from qdsl.methods.survival.kaplan_meier import KaplanMeier

NORMAL_SHAPE = 0.14  # of Tukey's lambda law; 0 is the logistic, and -1 about Cauchy's
_CHANCE_EXCESS = 1.1  # tails only this much longer than normal ones are taken for normal
_NARROWEST = 1e-9  # share of the rows


def tail_shape(residuals: Floats) -> float:
    """The shape of Tukey's lambda law whose tails are as long as the shorter of these two.

    It ignores which row has which residual, so choosing the scores by it leaves a test valid.
    """
    places = (np.array([0.05, 0.25, 0.5, 0.75, 0.95]) * len(residuals)).astype(int)
    lowest, low, middle, high, highest = np.partition(residuals, places)[places]
    if not low < middle < high:
        return NORMAL_SHAPE
    shapes = np.array([NORMAL_SHAPE, -0.2, -0.6, -1.0])
    ratios = (0.95**shapes - 0.05**shapes) / (0.75**shapes - 0.25**shapes)
    seen = 2 * min(highest - middle, middle - lowest) / (high - low)
    return float(np.interp(seen / _CHANCE_EXCESS, ratios, shapes))


def shift_and_tilt(taus: Floats, shape: float) -> Floats:
    """The steps (K, 2) of the scores for a change of location and of scale; (1, 1) at one level.

    They are the best scores for noise of this `shape`, averaged between neighbouring levels.
    """
    quantiles = boxcox(taus, shape) - boxcox(1 - taus, shape)
    density = 1 / (taus ** (shape - 1) + (1 - taus) ** (shape - 1))
    integrals = np.column_stack([density, density * quantiles])[:, : len(taus)]
    widths = np.diff(taus, prepend=0.0, append=1.0)[:, None]
    return np.diff(-np.diff(integrals, axis=0, prepend=0.0, append=0.0) / widths, axis=0)


def places_among(residuals: Floats, tie: float, shifts: Floats | float = 0.0) -> Floats:
    """How many of the fitted quantiles each row exceeds, from its residuals (K, n).

    One that passes through the row counts half. The other rows are also ordered by how near
    they are to the quantiles on either side. `shifts` move the rows, as from exit to entry.
    """
    reach = float(np.abs(residuals).mean())  # stands in for a quantile beyond the last
    residuals = residuals + np.maximum(shifts, -1e6 * reach)
    above, below = residuals > tie, residuals < -tie
    places = (len(residuals) + above.sum(axis=0) - below.sum(axis=0)) / 2
    down = np.where(above, residuals, np.inf).min(axis=0)
    up = np.where(below, -residuals, np.inf).min(axis=0)
    down[np.isinf(down)], up[np.isinf(up)] = reach + tie, reach + tie
    return places + np.where((above | below).all(axis=0), down / (down + up) - 0.5, 0.0)


@dataclass(frozen=True)
class Ranks:
    """The distinct places in order, with Kaplan and Meier's distribution over them."""

    place_of: Ints  # (n,)
    before: Floats  # the share of ranks below each place
    after: Floats  # the share up to and including it
    event: Floats | None
    missed: Ints  # (n,) how many of the places lie before each row's entry

    @staticmethod
    def of(
        places: Floats, weights: Floats, event: Floats | None, entry: Floats | None = None
    ) -> Ranks:
        entry = None if entry is None else np.minimum(entry, places - _NARROWEST)
        curve = KaplanMeier.of(places, event, weights, entry)
        missed = 0 * curve.place_of if entry is None else curve.times.searchsorted(entry, "right")
        return Ranks(curve.place_of, 1 - curve.before, 1 - curve.survival, event, missed)

    @property
    def hazard(self) -> Floats:
        """The chance of an event at each place, for a row that has reached it."""
        return (self.after - self.before) / np.maximum(1 - self.before, _NARROWEST)

    def scores(self, taus: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """Each row's scores (n, q), and at each place how far an event moves them."""
        knots = np.concatenate([[0.0], taus, [1.0]])
        integral = (np.outer(knots, taus) - np.minimum.outer(knots, taus)) @ steps

        def mean_between(low: Floats, high: Floats) -> Floats:
            low = np.minimum(low, high - _NARROWEST).clip(0.0)
            high = np.maximum(high, low + _NARROWEST)
            rises = [np.interp(high, knots, g) - np.interp(low, knots, g) for g in integral.T]
            return (np.array(rises) / (high - low)).T

        ended = mean_between(self.before, self.after)
        later = mean_between(self.after, np.ones(len(self.after)))
        scores = ended[self.place_of]
        if self.event is not None:
            scores = np.where(self.event[:, None] > 0, scores, later[self.place_of])
            scores -= np.insert(later, 0, 0.0, axis=0)[self.missed]
        return scores, ended - later


def ranks_among(
    residuals: Floats, tie: float, weights: Floats, event: Floats | None, entry: Floats | None
) -> Ranks:
    """`entry` is each row's entry less its response."""
    entered = None if entry is None else places_among(residuals, tie, entry)
    return Ranks.of(places_among(residuals, tie), weights, event, entered)
