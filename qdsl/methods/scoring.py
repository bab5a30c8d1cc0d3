"""How well fitted quantiles match responses, with or without censoring."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.effective_rows import rows_that_count
from qdsl.solvers.program import Sample, Solution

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


def uncensored_share(y: Floats, event: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Kaplan-Meier's estimate of P(censoring >= y) and of P(censoring > y), for each row."""
    times, time_of = np.unique(y, return_inverse=True)
    censored = np.bincount(time_of, weights * (1 - event), len(times))
    leaving = np.bincount(time_of, weights, len(times))
    # An event precedes a censoring at the same time.
    at_risk = np.cumsum(leaving[::-1])[::-1] - leaving + censored
    lost = np.divide(censored, at_risk, out=np.zeros(len(times)), where=censored > 0)
    after = np.cumprod(1 - np.minimum(lost, 1.0))
    return np.insert(after[:-1], 0, 1.0)[time_of], after[time_of]


def censoring_weights(y: Floats, event: Floats, weights: Floats) -> Floats:
    """Inverse probabilities of not being censored; zero for censored rows."""
    before, _ = uncensored_share(y, event, weights)
    return np.divide(event, before, out=np.zeros(len(y)), where=before > 0)


@dataclass(frozen=True)
class Scorer:
    """The mean check loss. Censored rows pass their weight on to the rows that outlast them.

    Nothing is known beyond the end of follow-up, so responses and quantiles are both cut there.
    """

    y: Floats
    weights: Floats
    limit: float = np.inf

    @staticmethod
    def of(y: Floats, event: Floats | None, weights: Floats) -> Scorer:
        weights = weights / weights.mean()
        if event is None:
            return Scorer(y, weights)
        before, after = uncensored_share(y, event, weights)
        limit = float(y[after < _FOLLOW_UP].min(initial=np.inf))
        beyond = y >= limit
        before[beyond] = before[beyond].max(initial=0.0)
        return Scorer(np.minimum(y, limit), weights * np.maximum(event, beyond) / before, limit)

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
