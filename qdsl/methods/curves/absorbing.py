"""A large factor beside the curves is held sparse while they are smoothed and solved."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.problem import Problem
from qdsl.solvers.roughness import RoughnessOptimum, RoughnessProgram
from qdsl.sparse.matrix import DENSE, MixedMatrix

_FEWEST_LEVELS = 150


def absorbed(problem: Problem) -> Problem:
    """With the widest term sparse and no longer centred, if it is the indicators of a factor."""
    X, widths = problem.sample.X, np.bincount(problem.term_of - problem.term_of.min())
    if widths.max() < _FEWEST_LEVELS or not problem.has_intercept or problem.shared.any():
        return problem
    from scipy.sparse import csr_array

    own = problem.term_of - problem.term_of.min() == widths.argmax()
    if any(len(curve.shape) or own[curve.columns].any() for curve in problem.curves):
        return problem
    rows, columns = np.nonzero((X > 0) & own)
    places = np.cumsum(own)[columns] - 1
    sparse = csr_array((1 / problem.scale[columns], (rows, places)), (len(X), own.sum()))
    probe = own * (1.5 + np.sin(np.arange(problem.p)))
    shift = probe @ (problem.centre / problem.scale)
    if (np.diff(rows) == 0).any() or not np.allclose(X @ probe, sparse @ probe[own] - shift):
        return problem
    mixed = MixedMatrix(X[:, ~own], sparse, np.where(own, 0, DENSE))
    return replace(problem, sample=replace(problem.sample, X=cast(Floats, mixed)))


class AbsorbedSolver:
    """As `RoughnessSolver`, for a problem from `absorbed`. The factor has no penalty."""

    def __init__(self, problem: Problem, penalty_weights: Floats) -> None:
        from qdsl.solvers.factors.quadratic import FactorQuadratic

        X = self._X = cast(MixedMatrix, problem.sample.X)
        self._units = np.where(X.block_of == DENSE, 1.0, problem.scale)
        indicators = MixedMatrix(X.dense, X.sparse.sign(), X.block_of)
        free = ~np.asarray(penalty_weights.any(axis=0))
        self._solver = FactorQuadratic(indicators, problem.sample.weights, free)
        self.offsets = np.where(X.block_of == DENSE, 0.0, problem.centre / problem.scale)

    def solve(self, program: RoughnessProgram, start: Floats) -> RoughnessOptimum:
        y, costs = program.y - self._X @ program.centre, np.zeros(len(start))
        found = self._solver.solve(y, program.low, program.high, costs, program.penalty_weights)
        if found is None:
            return RoughnessOptimum(start, y, program.low, np.inf)
        values = program.centre + found.values * self._units
        return RoughnessOptimum(values, found.residuals, found.dual, found.gap)
