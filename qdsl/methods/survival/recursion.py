"""Peng and Huang's (2008) recursion: the bounds of a response that is censored from the right.

A row's w is the hazard that it has accumulated. From one level to the next it gains the rise of
H(tau) = -log(1 - tau), for the share of the row that lay above the last fit. Under
delayed entry it gains only once its fitted quantile has passed its entry.

That step is unbounded where the events cannot balance the hazard given to the censored rows. From
there on the step is implicit: a censored row gains the rise only if it stays above the new fit.
The last dual point is then feasible, so only the events can say where to stop.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.survival.kaplan_meier import KaplanMeier
from qdsl.runtime.progress import track
from qdsl.solvers.bounds import Bounds, LevelSolver, Step, Sweep
from qdsl.solvers.program import Sample, Solution, stack

_WHOLE = 1 - 1e-7  # of a row's share, given the solvers' tolerances
_JUST_UNDER = 1 - 1e-9  # a row that enters at the time of an event is not at risk of it

_Solved = tuple[Step, Floats]  # with the hazard that the rows have then


@dataclass(frozen=True, kw_only=True)
class Recursion(Bounds):
    """The state from which the next level is solved."""

    hazard: Floats  # (n,) so far
    at_risk: Floats  # (n,) the share of each row that gains `rise`, once it has entered
    rise: float = 0.0
    followed: Floats | None = None  # y less the entry, which no shift of the response changes
    waiting: Floats | None = None  # of `rise`, the hazard that passes before each row enters

    @staticmethod
    def of(y: Floats, event: Floats, weights: Floats, entry: Floats | None = None) -> Recursion:
        start = Recursion(hazard=np.zeros(len(y)), at_risk=np.ones(len(y)))
        if entry is None:
            return start
        # There is no fit below the first level, so the curve of all rows stands in for it.
        curve = KaplanMeier.of(y, event, weights, entry)
        waiting = np.append(0.0, np.cumsum(curve.hazard))[curve.times.searchsorted(entry, "right")]
        return replace(start, followed=_JUST_UNDER * (y - entry), waiting=waiting)

    def starting(self, tau: float, neglects_censoring: bool = False) -> Recursion:
        return replace(self, rise=tau if neglects_censoring else _rise(0.0, tau))

    def after(self, sample: Sample, solution: Solution, tau: float, next_tau: float) -> Recursion:
        assert solution.hazard is not None and solution.at_risk is not None
        residuals = sample.y - sample.X[:, solution.columns] @ solution.values[-1]
        return self._next(solution.hazard[-1], solution.at_risk[-1], residuals, tau, next_tau)

    def entry(self, y: Floats) -> Floats | None:
        return None if self.followed is None else y - self.followed

    def boxes(self, sample: Sample, taus: Floats) -> tuple[Floats, Floats]:
        raise AssertionError("these are known only level by level: see `coupling.py`")

    def fixed(self, slopes: Floats) -> Bounds:
        return Bounds(slopes)

    def take_rows(self, rows: Ints) -> Recursion:
        by_row = {name: part for name, part in vars(self).items() if np.ndim(part) == 1}
        return replace(self, **{name: part[rows] for name, part in by_row.items()})

    @property
    def sequential(self) -> bool:
        return True

    @property
    def in_words(self) -> str:
        since = "" if self.followed is None else " since the row's entry"
        return f"w the accumulated hazard{since} (Peng-Huang)"

    def solve(
        self, sample: Sample, taus: Floats, solve_level: LevelSolver, sweep: Sweep | None = None
    ) -> Solution:
        """The levels in turn, until an implicit step leaves no event above the fit."""
        parts, first, state, explicit = list[Solution](), 0, self, True
        if sweep is not None and self.followed is None:
            swept = sweep(self.hazard + self.rise * self.at_risk, self.widths(sample))
            if (first := swept.n_levels) == len(taus):
                return swept
            parts, explicit = [swept], False
            state = self.after(sample, swept, taus[first - 1], taus[first]) if first else self
        for k in track(range(first, len(taus)), "levels"):
            solved = state._explicit(sample, k, solve_level) if explicit else None
            explicit = solved is not None
            if (solved := solved or state._implicit(sample, k, solve_level)) is None:
                break
            step, hazard = solved
            parts.append(replace(step.solution, hazard=hazard[None], at_risk=step.above[None]))
            if k + 1 < len(taus):
                state = state._next(hazard, step.above, step.residuals, taus[k], taus[k + 1])
        none = np.empty((0, len(sample.y)))
        hazard = np.vstack([none, *(part.hazard for part in parts if part.hazard is not None)])
        at_risk = np.vstack([none, *(part.at_risk for part in parts if part.at_risk is not None)])
        return replace(stack(parts), hazard=hazard, at_risk=at_risk)

    def _next(
        self, hazard: Floats, above: Floats, residuals: Floats, tau: float, next_tau: float
    ) -> Recursion:
        waiting = None if self.followed is None else np.where(residuals < self.followed, 0, np.inf)
        rise = _rise(tau, next_tau)
        return replace(self, hazard=hazard, at_risk=above, rise=rise, waiting=waiting)

    @property
    def _gain(self) -> Floats | float:
        return self.rise if self.waiting is None else np.maximum(self.rise - self.waiting, 0.0)

    def _explicit(self, sample: Sample, k: int, solve_level: LevelSolver) -> _Solved | None:
        hazard, weights = self.hazard + self._gain * self.at_risk, sample.weights
        step = solve_level(k, weights * (hazard - self.widths(sample)), weights * hazard)
        return None if step is None else (step, hazard)

    def _implicit(self, sample: Sample, k: int, solve_level: LevelSolver) -> _Solved | None:
        event, weights = self.widths(sample) > 0, sample.weights
        high = self.hazard + self._gain * np.where(event, self.at_risk, 1.0)
        step = solve_level(k, weights * np.where(event, high - 1, self.hazard), weights * high)
        if step is None or not (step.above[event & (weights > 0)] > _WHOLE).any():
            return None
        return step, np.where(event, high, self.hazard + self._gain * step.above)


def _rise(tau: float, next_tau: float) -> float:
    return float(np.log1p(-tau) - np.log1p(-next_tau))
