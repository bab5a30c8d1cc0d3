"""Responses far beyond the others are drawn in before an engine sees them.

Only the sign of a row's residual decides the optimum. But an engine's tolerances and its duality
gap are relative to the objective, which one fill value of 1e20 would make all its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.program import Sample, Solution
from qdsl.solvers.vertex import response_size

S = TypeVar("S")

_FAR = 1e4  # typical sizes of y


def winsorised(sample: Sample, build: Callable[[Sample], S]) -> S:
    """The solver that `build` gives, with the same methods and the same optima."""
    limit = _FAR * response_size(sample, most=2000)
    if -limit <= sample.y.min() and sample.y.max() <= limit:
        return build(sample)
    return cast(S, _Winsorised(sample, build, limit))


class _Winsorised:
    """A row that the fit reaches is let further out, and the program is solved again."""

    def __init__(self, sample: Sample, build: Callable[[Sample], Any], limit: float) -> None:
        self._sample, self._build, self._limits = sample, build, np.full(len(sample.y), limit)
        self._start()

    def _start(self) -> None:
        y = np.clip(self._sample.y, -self._limits, self._limits)
        self._far = np.flatnonzero(y != self._sample.y)
        self._solver = self._build(replace(self._sample, y=y))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(self._solver, name)
        if name == "reweight":
            return self._reweight
        if name.startswith("solve"):
            return lambda taus, *given, **named: self._solve(name, taus, *given, **named)
        return member

    def _reweight(self, weights: Floats) -> None:
        self._sample = replace(self._sample, weights=weights / weights.mean())
        self._solver.reweight(weights)

    def _solve(self, name: str, taus: Floats, *given: Any, **named: Any) -> Any:
        sample = self._sample
        while True:
            result, far = getattr(self._solver, name)(taus, *given, **named), self._far
            solution: Solution = result[0] if isinstance(result, tuple) else result
            signs, limits = np.sign(sample.y[far]), self._limits[far]
            reached = (signs * solution.fitted(sample.X[far]) > limits / 2).any(axis=0)
            if not reached.any():
                break
            self._limits[far[reached]] *= _FAR
            self._start()
        slopes = taus[: solution.n_levels, None] if solution.hazard is None else solution.hazard
        slopes = np.broadcast_to(slopes, (solution.n_levels, len(sample.y)))[:, far]
        slopes = slopes - (signs < 0) * (1.0 if sample.event is None else sample.event[far])
        beyond = sample.weights[far] * (sample.y[far] - signs * limits) / len(sample.y)
        solution = replace(solution, loss=solution.loss + slopes @ beyond)
        return (solution, *result[1:]) if isinstance(result, tuple) else solution
