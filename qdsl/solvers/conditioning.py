"""Nearly dependent free columns, such as raw powers of a year, are orthogonalised for the solver.

Its tolerances mean little on such columns. The new ones have the same fits, so the same optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Solver
from qdsl.solvers.certificate import factorise, well_conditioned
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.winsorising import winsorised

_ROUNDING = 2e-16
_NEAR_COPY = 1e-6  # of its length that is left of a column


@dataclass(frozen=True)
class OrthogonalDesign:
    """Its columns `kept` are the original ones times `back`; `repeats` are zero."""

    sample: Sample
    kept: Ints
    repeats: Ints  # free columns that are combinations of earlier ones
    back: Floats

    def restore(self, solution: Solution) -> Solution:
        """The solution for the original columns, whose terms may cancel to a few digits."""
        values = solution.dense(self.sample.X.shape[1])
        own = values[:, self.kept]
        # Level by level, so that equal slopes stay exactly equal.
        values[:, self.kept] = np.reshape([self.back @ level for level in own], own.shape)
        lost = _ROUNDING * np.abs(values[:, self.kept]).sum(axis=1)
        sample, loss = self.sample, solution.loss
        if sample.event is not None:  # the terms of a censored loss have both signs
            loss = (
                np.abs(sample.y - solution.fitted(sample.X)) @ sample.weights / (2 * len(sample.y))
            )
        floor = 1e-4 * float(sample.weights @ np.abs(sample.y)) / len(sample.y)
        rounding = lost / np.maximum(loss, floor or 1.0)
        columns = np.flatnonzero(values.any(axis=0))
        return replace(
            solution,
            columns=columns,
            values=values[:, columns],
            gap=solution.gap + float(rounding.max(initial=0.0)),
            unique=np.zeros(len(values), bool) if len(self.repeats) else solution.unique,
        )


def orthogonalise(sample: Sample, free: Ints) -> OrthogonalDesign | None:
    """None where the columns `free` are well conditioned. Each is cleared of those before it."""
    n = len(sample.y)
    if not isinstance(sample.X, np.ndarray):  # it would expand a large factor
        return None
    if not 1 < len(free) <= n or well_conditioned(sample, free):
        return None
    factor = factorise(sample, free)
    back = np.linalg.inv(factor.triangle / np.sqrt(n))
    X, repeats = np.array(sample.X), np.setdiff1d(free, factor.kept)
    if factor.least_singular_value > 1e-4 * np.sqrt(n):  # only the repeats were at fault
        back = np.eye(len(back))
    else:
        X[:, factor.kept] = X[:, factor.kept] @ back
    X[:, repeats] = 0.0
    return OrthogonalDesign(replace(sample, X=X), factor.kept, repeats, back)


def without_near_copies(sample: Sample, free: Ints, others: Ints) -> Ints:
    """`others`, less those that the columns before them determine to single precision."""
    columns = np.append(free, others)
    if len(others) == 0 or well_conditioned(sample, columns):
        return others
    return np.intersect1d(others, factorise(sample, columns, _NEAR_COPY).kept)


def rounding_of_offsets(sample: Sample, solution: Solution, offsets: Floats) -> float:
    """The gap that coefficients lose on columns that lie `offsets` from their centred ones.

    Their last digits then shift the fit. At an optimum that costs only on the rows that it pins.
    """
    shifts = _ROUNDING * np.abs(solution.values) @ np.abs(offsets[solution.columns])
    if shifts.max(initial=0.0) < 1e-12 * solution.loss.min(initial=np.inf):
        return 0.0
    size = float(sample.weights @ np.abs(sample.y)) / len(sample.y) or 1.0
    loss = np.maximum(solution.loss, 1e-4 * size) if sample.event is None else size / 2
    return float((shifts * solution.interpolated / (len(sample.y) * loss)).max())


class Conditioned:
    """A solver from `build`, on the design that the costs call for, with its methods."""

    def __init__(self, sample: Sample, build: Callable[[Sample], Solver], shared: Bools) -> None:
        self._sample, self._shared = sample, shared
        self._build = partial(winsorised, build=build)
        self._free: bytes | None = None
        self._design: OrthogonalDesign | None = None
        self._solver = self._build(sample)

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        self._prepare(costs.by_column.max(axis=0) == 0)
        if self._design is None:
            return self._solver.solve(taus, costs, bounds)
        by_column = costs.by_column.copy()
        by_column[:, self._design.repeats] = np.inf
        solution = self._solver.solve(taus, Costs(by_column, costs.by_level), bounds)
        return self._design.restore(solution)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "solve_fused":  # its penalty is on the original columns
            self._prepare(np.zeros_like(self._shared))
        method = getattr(self._solver, name)
        return self._reweight if name == "reweight" else method

    def _reweight(self, weights: Floats) -> None:
        self._sample = replace(self._sample, weights=weights * (len(weights) / weights.sum()))
        self._solver.reweight(weights)  # type: ignore[attr-defined]

    def _prepare(self, free: Bools) -> None:
        if free.tobytes() == self._free:
            return
        self._free, columns = free.tobytes(), free.nonzero()[0]
        # A shared slope may take in columns that vary by level, but not the other way round.
        design = orthogonalise(self._sample, columns[self._shared[columns].argsort(kind="stable")])
        if design is not None or self._design is not None:
            self._solver = self._build(self._sample if design is None else design.sample)
        self._design = design
