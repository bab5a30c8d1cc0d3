"""Competing risks (Peng and Fine 2009): the bounds for quantiles of a cumulative incidence.

A row's w is tau. Its d is one over its chance of being uncensored if it failed of the cause, and
otherwise 0. So the levels do not depend on each other, and only those rows' times enter the fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.methods.survival.kaplan_meier import KaplanMeier, censoring_weights
from qdsl.solvers.bounds import Bounds, LevelSolver, Step, Sweep
from qdsl.solvers.program import Sample, Solution

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, kw_only=True)
class CauseBounds(Bounds):
    exit: Floats  # (n,) when each row failed or was censored
    failed: Floats  # (n,) of any cause
    groups: Bools  # (G, n) sets of rows whose quantile has a free coefficient of its own

    def widths(self, sample: Sample) -> Floats:
        return super().widths(sample) * censoring_weights(self.exit, self.failed, sample.weights)

    def take_rows(self, rows: Ints) -> CauseBounds:
        own = {"exit": self.exit[rows], "failed": self.failed[rows], "groups": self.groups[:, rows]}
        return replace(super().take_rows(rows), **own)  # type: ignore[arg-type, return-value]

    @property
    def in_words(self) -> str:
        return "w is tau, and an event counts by one over its chance of being seen (Peng-Fine)"

    def solve(
        self, sample: Sample, taus: Floats, solve_level: LevelSolver, sweep: Sweep | None = None
    ) -> Solution:
        """A group whose incidence never reaches tau stops counting, so that the rest has a fit."""
        widths = self.widths(sample)
        if self.slopes is not None or not self._short(sample, widths, taus[-1]).any():
            return super().solve(sample, taus, solve_level, sweep)
        short = np.array([self._short(sample, widths, tau) for tau in taus])

        def without_short(k: int, low: Floats, high: Floats) -> Step | None:
            # Their bounds lift the fit over all of them, and then pull no more.
            return None if short[k].all() else solve_level(k, np.where(short[k], 0.0, low), high)

        solution = super().solve(sample, taus, without_short)
        slopes = np.where(short, widths, taus[:, None])[: solution.n_levels]
        return replace(solution, hazard=slopes)

    def _short(self, sample: Sample, widths: Floats, tau: float) -> Bools:
        short, spare = np.zeros(len(widths), bool), sample.weights * (widths - tau)
        while (found := self.groups @ np.where(short, 0.0, spare) < 0).any():
            # The worst first: the rows that it takes along may be all that another one lacks.
            shares = (
                self.groups @ (~short * spare) / (self.groups @ (~short * sample.weights) + 1e-300)
            )
            short |= self.groups[np.where(found, shares, np.inf).argmin()]
        return short


def as_if_followed(y: Floats, event: Floats, competing: Floats, weights: Floats) -> Floats:
    """`y`, where a row that failed of another cause has a time at which to be censored.

    These are censored times to the cause, infinite for such rows (Ruan and Gray 2008), so ranks,
    held-out losses and pilots need know of no cause. The draws are an even sequence, not random.
    """
    curve = KaplanMeier.of(y, event + competing, weights)
    seen = np.minimum.accumulate(curve.in_view)
    draws = seen[curve.place_of] * ((curve.place_of + 0.5) * _GOLDEN % 1)
    later = curve.times[(-seen).searchsorted(-draws, "right") - 1]
    return np.where(competing > 0, np.maximum(later, y), y)
