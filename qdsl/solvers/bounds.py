"""Each row's bounds at each level: all that an engine knows of the response.

The loss of row i is `max(high_i r_i, low_i r_i)`, so its dual value lies between `low_i` and
`high_i`. With w and d as in `program.py`, `high = weight * w` and `low = weight * (w - d)`.

An engine that takes one level at a time hands a `LevelSolver` to `Bounds.solve`. One that takes
the levels together reads `Bounds.boxes`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.progress import track
from qdsl.solvers.program import Costs, Sample, Solution, stack


@dataclass(frozen=True)
class Step:
    """The optimum at one level."""

    solution: Solution
    residuals: Floats
    above: Floats  # 1 for a row above the fit, 0 below it, and a share for one that pins it

    @staticmethod
    def of(
        solution: Solution, residuals: Floats, dual: Floats, low: Floats, high: Floats, tie: float
    ) -> Step:
        above = (residuals >= -tie).astype(float)
        np.divide(dual - low, high - low, out=above, where=high > low)
        return Step(solution, residuals, np.clip(above, 0.0, 1.0))


# From a level's number, `low` and `high` to its optimum; None if it is unbounded.
LevelSolver = Callable[[int, Floats, Floats], Step | None]
# The compiled fast path, from w and d to all levels. Given only the first w, (n,), it accumulates.
Sweep = Callable[[Floats, Floats], Solution]


@dataclass(frozen=True)
class Bounds:
    """Bounds that are known before any level is solved. By default, those of the check loss."""

    slopes: Floats | None = None  # (K, n) w, if that is not tau

    def widths(self, sample: Sample) -> Floats:
        """d."""
        return np.ones(len(sample.y)) if sample.event is None else sample.event

    def boxes(self, sample: Sample, taus: Floats) -> tuple[Floats, Floats]:
        """`low` and `high`, each (K, n)."""
        high = sample.weights * self._slopes(sample, taus)
        return high - sample.weights * self.widths(sample), high

    def solve(
        self, sample: Sample, taus: Floats, solve_level: LevelSolver, sweep: Sweep | None = None
    ) -> Solution:
        """The levels in turn, up to the first that is unbounded."""
        slopes, widths = self._slopes(sample, taus), self.widths(sample)
        if sweep is not None:
            return sweep(slopes, widths)
        parts, above = [], []
        for k in track(range(len(taus)), "levels"):
            high = sample.weights * slopes[k]
            if (step := solve_level(k, high - sample.weights * widths, high)) is None:
                break
            parts.append(step.solution)
            above += [] if sample.event is None else [step.above]
        if sample.event is None:
            return stack(parts)
        at_risk = np.reshape(above, (-1, len(widths)))
        return replace(stack(parts), hazard=slopes[: len(parts)], at_risk=at_risk)

    def duals(self, sample: Sample, solution: Solution) -> Floats:
        """The dual point (K, n) of a solution for a censored sample."""
        assert solution.hazard is not None and solution.at_risk is not None
        return sample.weights * (solution.hazard - self.widths(sample) * (1 - solution.at_risk))

    def starting(self, tau: float, neglects_censoring: bool = False) -> Bounds:
        """The bounds of a fit whose first level is `tau`, perhaps with no row censored below it."""
        return self

    def after(self, sample: Sample, solution: Solution, tau: float, next_tau: float) -> Bounds:
        """The bounds from `next_tau` on, given a solution whose last level is `tau`."""
        return self

    def fixed(self, slopes: Floats) -> Bounds:
        """With the w that a solution has reached, so that other models can be held to them."""
        return replace(self, slopes=slopes)

    def entry(self, y: Floats) -> Floats | None:
        """Under delayed entry, when each row came to be at risk, on the scale of its `y`."""
        return None

    def take_rows(self, rows: Ints) -> Bounds:
        return self if self.slopes is None else replace(self, slopes=self.slopes[:, rows])

    @property
    def sequential(self) -> bool:
        """Whether a level's bounds depend on the fits at the levels below it."""
        return False

    @property
    def in_words(self) -> str:
        """What w is, for `explain`."""
        return "w is tau"

    def _slopes(self, sample: Sample, taus: Floats) -> Floats:
        slopes = taus[:, None] if self.slopes is None else self.slopes[: len(taus)]
        return np.broadcast_to(slopes, (len(taus), len(sample.y)))


CHECK_LOSS = Bounds()


class Solver(Protocol):
    """Bound to one sample; each call starts from where the last one ended."""

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = ...) -> Solution:
        """Solve at ascending `taus`, by default under the check loss."""
        ...
