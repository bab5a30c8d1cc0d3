"""Peng and Huang's (2008) recursion: the bounds of a response that is censored from the right.

A row's w is the hazard that it has accumulated. From one level to the next it gains the rise of
H(tau) = -log(1 - tau), for the share of the row that lay above the last fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.progress import track
from qdsl.solvers.bounds import Bounds, LevelSolver, Sweep
from qdsl.solvers.program import Sample, Solution, stack


@dataclass(frozen=True, kw_only=True)
class Recursion(Bounds):
    """The state from which the next level is solved."""

    hazard: Floats  # (n,) so far
    at_risk: Floats  # (n,) the share of each row that gains `rise`
    rise: float = 0.0

    @staticmethod
    def of(sample: Sample) -> Recursion:
        return Recursion(hazard=np.zeros(len(sample.y)), at_risk=np.ones(len(sample.y)))

    def starting(self, tau: float, neglects_censoring: bool = False) -> Recursion:
        return replace(self, rise=tau if neglects_censoring else _rise(0.0, tau))

    def after(self, sample: Sample, solution: Solution, tau: float, next_tau: float) -> Recursion:
        assert solution.hazard is not None and solution.at_risk is not None
        hazard, at_risk = solution.hazard[-1], solution.at_risk[-1]
        return replace(self, hazard=hazard, at_risk=at_risk, rise=_rise(tau, next_tau))

    def fixed(self, slopes: Floats) -> Bounds:
        return Bounds(slopes)

    def take_rows(self, rows: Ints) -> Recursion:
        return replace(self, hazard=self.hazard[rows], at_risk=self.at_risk[rows])

    @property
    def sequential(self) -> bool:
        return True

    def solve(
        self, sample: Sample, taus: Floats, solve_level: LevelSolver, sweep: Sweep | None = None
    ) -> Solution:
        event, weights, state = self.widths(sample), sample.weights, self
        if sweep is not None:
            return sweep(self.hazard + self.rise * self.at_risk, event)
        parts, hazards, above = list[Solution](), list[Floats](), list[Floats]()
        for k in track(range(len(taus)), "levels"):
            if k:
                state = state.after(sample, parts[-1], taus[k - 1], taus[k])
            hazard = state.hazard + state.rise * state.at_risk
            if (step := solve_level(k, weights * (hazard - event), weights * hazard)) is None:
                break
            parts.append(replace(step.solution, hazard=hazard[None], at_risk=step.above[None]))
            hazards.append(hazard)
            above.append(step.above)
        shape = len(parts), len(event)
        hazard, at_risk = np.reshape(hazards, shape), np.reshape(above, shape)
        return replace(stack(parts), hazard=hazard, at_risk=at_risk)


def _rise(tau: float, next_tau: float) -> float:
    return float(np.log1p(-tau) - np.log1p(-next_tau))
