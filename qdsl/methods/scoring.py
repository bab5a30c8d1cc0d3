"""How well fitted quantiles match responses, with or without censoring."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.effective_rows import rows_that_count
from qdsl.methods.survival.kaplan_meier import KaplanMeier
from qdsl.solvers.program import Sample, Solution

ROUNDED = 1e-7  # of the response: residuals so small are the last digits of a file, and no noise
_FOLLOW_UP = 0.05  # times are cut where fewer than this share would still be uncensored
_OUTLYING = 4.0  # times the usual reach of the response: 6.6 standard deviations of a normal one


def check_loss(residuals: Floats, taus: Floats) -> Floats:
    """rho_tau of residuals (K, n)."""
    return residuals * (taus[:, None] - (residuals < 0))


def outlier_limit(sample: Sample, taus: Floats) -> float:
    """The size of residual beyond which a row is a gross outlier; infinite if there is none.

    Such rows do not move a fit, but they would swamp the mean loss that a criterion divides by.
    """
    y = sample.y[rows_that_count(sample.weights)]
    distances = np.abs(y - np.median(y))
    limit = _OUTLYING * float(np.quantile(distances, max(0.9, taus.max(), 1 - taus.min())))
    return limit if 0 < limit < distances.max() else np.inf


@dataclass(frozen=True)
class Scorer:
    """The mean check loss. Censored rows pass their weight on to the rows that outlast them.

    Nothing is known beyond the end of follow-up, so responses and quantiles are both cut there.
    """

    y: Floats
    weights: Floats
    limit: float = np.inf

    @staticmethod
    def of(
        y: Floats,
        event: Floats | None,
        weights: Floats,
        entry: Floats | None = None,
        competing: Floats | None = None,
    ) -> Scorer:
        """A row that failed of a `competing` cause is known to outlast the follow-up."""
        weights = weights / weights.mean()
        if event is None:
            return Scorer(y, weights)
        known = event if competing is None else event + competing
        curve = KaplanMeier.of(y, known, weights, entry)
        seen = curve.in_view
        later = np.maximum.accumulate(np.append(seen, 0.0)[::-1])[::-1]
        ended = (later[1:] < _FOLLOW_UP * later[0]) & (curve.survival > 0)
        limit = float(curve.times[ended].min(initial=np.inf if competing is None else y.max()))
        y = np.minimum(y, limit)
        counted = weights * np.maximum(known, y == limit) * (entry is None or entry < limit)
        seen = seen[curve.times.searchsorted(y)]
        weights = np.divide(counted, seen, out=np.zeros(len(y)), where=seen > 0)
        return Scorer(y if competing is None else np.where(competing, limit, y), weights, limit)

    def take_rows(self, rows: Ints) -> Scorer:
        return replace(self, y=self.y[rows], weights=self.weights[rows])

    def loss(self, fitted: Floats, taus: Floats) -> Floats:
        """The loss at each level of fitted quantiles (K, n)."""
        residuals = self.y - np.minimum(fitted, self.limit)
        return check_loss(residuals, taus) @ self.weights / len(self.y)


def mean_deviance(sample: Sample, solution: Solution) -> Floats:
    """The mean absolute deviance residual of a censored fit at each level."""
    assert sample.event is not None and solution.hazard is not None
    assert solution.at_risk is not None
    martingale = sample.event * (1 - solution.at_risk) - solution.hazard
    with np.errstate(divide="ignore", invalid="ignore"):
        logged = np.where(sample.event > 0, np.log(sample.event - martingale), 0.0)
    return np.sqrt(np.maximum(-2 * (martingale + logged), 0.0)) @ sample.weights / len(sample.y)
