"""The distribution of the pilot's errors, by Kaplan and Meier's estimate if they are censored."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, ndtri

from qdsl.arrays import Floats
from qdsl.methods.survival.kaplan_meier import KaplanMeier

_DENSITIES = (1e-3, 1e3)  # the least and the most, for errors of scale 1


class Noise:
    def __init__(self, errors: Floats, weights: Floats, event: Floats | None) -> None:
        self._order = order = np.argsort(errors)
        self._sorted, shares = errors[order], weights[order] / weights.sum()
        self._event = np.ones(len(errors)) if event is None else event[order]
        curve = KaplanMeier.of(np.arange(len(errors), dtype=float), self._event, shares)
        self._hazard, self._survival = curve.hazard, curve.survival
        self._masses, self._uncensored = curve.before - curve.survival, curve.in_view.clip(max=1)
        steps = self._masses > 0
        self._steps = (1 - self._survival - self._masses / 2)[steps], self._sorted[steps]
        self._size = 1 / float(shares @ shares)

    def quantile(self, tau: float) -> float:
        return float(np.interp(tau, *self._steps))

    def density(self, tau: float) -> float:
        """At that quantile, from its neighbours at Hall and Sheather's distance."""
        z, (first, last) = ndtri(tau), self._steps[0][[0, -1]]
        width = np.cbrt(5.76 * np.exp(-z * z) / (2 * np.pi * (2 * z * z + 1) * self._size))
        width, tau = min(width, 0.8 * tau, 0.8 * (1 - tau)), float(np.clip(tau, first, last))
        low, high = max(tau - width, first), min(tau + width, last)
        rise = self.quantile(high) - self.quantile(low)
        return float(np.clip((high - low) / rise, *_DENSITIES)) if rise > 0 else _DENSITIES[1]

    def blurred_density(self, quantile: float, width: float) -> float:
        below = expit((quantile - self._sorted) / width)
        return max(float(self._masses @ (below * (1 - below))) / width, _DENSITIES[0])

    def uncensored(self, quantile: float) -> float:
        """The share of the rows that censoring leaves in view at `quantile`."""
        return float(self._uncensored[:-1][: self._sorted.searchsorted(quantile)].min(initial=1.0))

    def scores(self, quantile: float, width: float = 0.0) -> Floats:
        """Each row's influence on the share above `quantile`, which `width` blurs."""
        below = expit((quantile - self._sorted) / width) if width else self._sorted <= quantile
        # The mean of `below` over the errors beyond each row's
        later = self._masses * below
        later = (later.sum() - np.cumsum(later)) / np.maximum(self._survival, 1e-9)
        jumps = (below - later) / np.maximum(self._uncensored, 1e-9)
        scores = np.empty(len(below))
        scores[self._order] = np.cumsum(jumps * self._hazard) - jumps * self._event
        return scores
