"""The program on one band's rows, with all the others as a linear term.

rho_tau(r) = |r| / 2 + (tau - 1/2) r, and outside the band |r| is the side times r. So every level
is a median regression on the band plus a linear term, which enters as rows far above the fit. That
objective is nowhere above the true one, so its optimum is the true one if no side has changed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.partitioned.bands import Held, Totals
from qdsl.partitioned.pilot import Pilot
from qdsl.solvers.choice import make_solver
from qdsl.solvers.program import Costs, Sample

_FAR_SHARE = 0.01  # of the rows carry the linear term, so that the solver's subsample sees it


@dataclass(frozen=True)
class Answer:
    """At the levels of one band."""

    fits: Floats  # (L, p) for the reader's rows
    bounds: Floats  # (L,) the optimum of the reduced program, as a sum over all rows
    gaps: Floats  # (L,) how far below `bounds` its true optimum may lie
    unique: Bools
    fallbacks: int


@dataclass(frozen=True)
class Reduction:
    pilot: Pilot
    totals: Totals
    columns: Ints  # those that are fitted
    backend: Literal["simplex", "highs", "cvxpy"]

    @property
    def mean(self) -> Floats:
        """Of the columns, on which the rule for tied optima needs them centred."""
        mean = self.totals.sums[:-1] / self.totals.weight
        mean[0] = 0.0
        return mean * self.pilot.reader.recipe.predictors.has_intercept

    def _standard(self, sums: Floats) -> Floats:
        """Rows x, or sums of rows, on the solver's scale."""
        columns = self.columns
        return (sums[..., columns] - sums[..., :1] * self.mean[columns]) / self.pilot.scale[columns]

    def solve(self, held: Held, taus: Floats) -> Answer | None:
        """None if the band's rows do not hold the fit in place."""
        n_near, p = sum(map(len, held.rows)), len(self.pilot.scale)
        n_far = 1 + int(_FAR_SHARE * n_near)
        X, (y, weights) = (
            np.empty((n_near + n_far, len(self.columns))),
            np.ones((2, n_near + n_far)),
        )
        start, middle, depths = 0, held.band.middle, [np.zeros(1)]
        for piece in held.rows:
            rows = slice(start, start := start + len(piece))
            X[rows], y[rows], weights[rows] = self._standard(piece), piece[:, p], piece[:, -1]
            depths.append(np.abs(piece[:, p] - piece[:, :p] @ middle))
        unit = float(weights[:n_near].mean()) if n_near else 1.0
        weights[:n_near] /= unit
        depth = 10 * self.pilot.size + 1000 * float(np.median(np.concatenate(depths)))
        whole = held.band.below and held.band.above
        fits, (bounds, gaps) = np.zeros((len(taus), p)), np.zeros((2, len(taus)))
        unique, fallbacks, free = np.zeros(len(taus), bool), 0, np.zeros(X.shape[1])
        for k, tau in enumerate(taus):
            linear = (held.signed / 2 + (tau - 0.5) * self.totals.sums) * (not whole)
            far = linear[:-1] * (2 / (n_far * unit))
            X[n_near:] = self._standard(far)
            y[n_near:] = far @ middle + depth * np.linalg.norm(X[-1])
            solver = make_solver(Sample(X, y, weights), self.backend, free > 0, False)
            solution = solver.solve(np.array([tau if whole else 0.5]), Costs.of(free, 1))
            values = solution.dense(X.shape[1])[0]
            if y[-1] - X[-1] @ values < 1e-3 * depth * np.linalg.norm(X[-1]):
                return None
            fits[k, self.columns] = values / self.pilot.scale[self.columns]
            fits[k, 0] -= fits[k] @ self.mean
            residuals = y[:n_near] - X[:n_near] @ values
            losses = np.abs(residuals) / 2 + (tau - 0.5) * whole * residuals
            bounds[k] = unit * weights[:n_near] @ losses + linear[-1] - linear[:-1] @ fits[k]
            gaps[k] = solution.gap * max(unit * len(y) * solution.loss[0], bounds[k])
            unique[k] = solution.unique is None or solution.unique[0]
            fallbacks += solution.fallbacks
        return Answer(fits, bounds, gaps, unique, fallbacks)
