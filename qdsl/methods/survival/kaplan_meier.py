"""The product-limit estimate (Kaplan and Meier 1958), with case weights and delayed entry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints


@dataclass(frozen=True)
class KaplanMeier:
    """One entry for each distinct time. An event precedes a censoring at the same time."""

    times: Floats
    place_of: Ints  # (n,) each row's time
    at_risk: Floats  # the share of all rows that is under observation
    hazard: Floats  # the chance of an event, for a row at risk
    survival: Floats  # P(T > time)

    @staticmethod
    def of(
        y: Floats, event: Floats | None, weights: Floats, entry: Floats | None = None
    ) -> KaplanMeier:
        """A row is at risk after `entry` and up to `y`. Without `event`, none is censored."""
        times, place_of = np.unique(y, return_inverse=True)
        leaving = np.bincount(place_of, weights)
        ending = leaving if event is None else np.bincount(place_of, weights * event)
        at_risk = np.cumsum(leaving[::-1])[::-1]
        if entry is not None:
            joining = np.bincount(times.searchsorted(entry, "right"), weights, len(times) + 1)
            at_risk = np.maximum(at_risk - np.cumsum(joining[:0:-1])[::-1], leaving)
        hazard = np.divide(ending, at_risk, out=np.zeros(len(times)), where=ending > 0).clip(max=1)
        return KaplanMeier(times, place_of, at_risk / weights.sum(), hazard, np.cumprod(1 - hazard))

    @property
    def before(self) -> Floats:
        """P(T >= time)."""
        return np.append(1.0, self.survival[:-1])

    @property
    def in_view(self) -> Floats:
        """The chance that an event at each time would be seen: P(censoring >= time).

        Under delayed entry it is P(entry < time <= censoring), up to a factor.
        """
        before = self.before
        return np.divide(self.at_risk, before, out=np.zeros(len(before)), where=before > 0)


def censoring_weights(
    y: Floats, event: Floats, weights: Floats, entry: Floats | None = None
) -> Floats:
    """One over the chance of being seen, for events; zero for censored rows."""
    curve = KaplanMeier.of(y, event, weights, entry)
    seen = curve.in_view[curve.place_of]
    return np.divide(event, seen, out=np.zeros(len(y)), where=seen > 0)


def incidence(
    y: Floats,
    event: Floats | None,
    weights: Floats,
    entry: Floats | None = None,
    competing: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The distinct times, and the chance of the event by each.

    `competing` flags the rows that failed of another cause: Aalen and Johansen's estimate.
    """
    curve = KaplanMeier.of(y, event, weights, entry)
    if event is None or competing is None:
        return curve.times, 1 - curve.survival
    free = KaplanMeier.of(y, event + competing, weights, entry).before
    return curve.times, np.cumsum(free * curve.hazard)
