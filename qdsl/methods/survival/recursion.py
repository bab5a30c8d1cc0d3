"""Peng and Huang's (2008) recursion: the bounds of a response that is censored from the right.

A row's w is the hazard that it has accumulated. From one level to the next it gains the rise of
H(tau) = -log(1 - tau), for the share of the row that lay above the last fit.

That step is unbounded where the events cannot balance the hazard given to the censored rows. From
there on the step is implicit: a censored row gains the rise only if it stays above the new fit.
The last dual point is then feasible, so only the events can say where to stop.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.progress import track
from qdsl.solvers.bounds import Bounds, LevelSolver, Step, Sweep
from qdsl.solvers.program import Sample, Solution, stack

_WHOLE = 1 - 1e-7  # of a row's share, given the solvers' tolerances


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
        """The levels in turn, until an implicit step leaves no event above the fit."""
        parts, first, state, explicit = list[Solution](), 0, self, True
        if sweep is not None:
            swept = sweep(self.hazard + self.rise * self.at_risk, self.widths(sample))
            if swept.n_levels == len(taus):
                return swept
            parts, first, explicit = [swept], swept.n_levels, False
        for k in track(range(first, len(taus)), "levels"):
            if k:
                state = state.after(sample, parts[-1], taus[k - 1], taus[k])
            solution = state._explicit(sample, k, solve_level) if explicit else None
            explicit = solution is not None
            if (solution := solution or state._implicit(sample, k, solve_level)) is None:
                break
            parts.append(solution)
        none = np.empty((0, len(sample.y)))
        hazard = np.vstack([none, *(part.hazard for part in parts if part.hazard is not None)])
        at_risk = np.vstack([none, *(part.at_risk for part in parts if part.at_risk is not None)])
        return replace(stack(parts), hazard=hazard, at_risk=at_risk)

    def _explicit(self, sample: Sample, k: int, solve_level: LevelSolver) -> Solution | None:
        hazard, weights = self.hazard + self.rise * self.at_risk, sample.weights
        step = solve_level(k, weights * (hazard - self.widths(sample)), weights * hazard)
        return step and _with_hazard(step, hazard)

    def _implicit(self, sample: Sample, k: int, solve_level: LevelSolver) -> Solution | None:
        event, weights = self.widths(sample) > 0, sample.weights
        high = self.hazard + self.rise * np.where(event, self.at_risk, 1.0)
        step = solve_level(k, weights * np.where(event, high - 1, self.hazard), weights * high)
        if step is None or not (step.above[event & (weights > 0)] > _WHOLE).any():
            return None
        return _with_hazard(step, np.where(event, high, self.hazard + self.rise * step.above))


def _with_hazard(step: Step, hazard: Floats) -> Solution:
    return replace(step.solution, hazard=hazard[None], at_risk=step.above[None])


def _rise(tau: float, next_tau: float) -> float:
    return float(np.log1p(-tau) - np.log1p(-next_tau))
