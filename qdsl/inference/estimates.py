"""The coefficients that inference is about, without the rows behind them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.sparse import MixedMatrix
from qdsl.sparse.operations import unit_rows


@dataclass(frozen=True)
class Estimates:
    """K levels by m columns. A contrast is a row of weights on the m coefficients."""

    taus: Floats
    columns: Ints  # (m,) in the design
    present: Bools  # (K, m) false where `local()` left a column out
    coefficients: Floats  # (K, m) in the data's units; NaN at levels that are not identified
    centre: Floats  # (m,) the solvers saw (x - centre) / scale; zero without an intercept
    scale: Floats
    n: int  # rows of positive weight
    n_clusters: int | None
    rounding: float  # a difference of responses or fitted values under this is no difference
    aliased: Ints  # selected columns of the design that the rows cannot tell from the others
    entangled: Bools  # (m,) the columns that absorb them
    pattern: Ints  # (K, m) 0 for a zero; levels with the same number have one slope
    block_of: Ints | None = None  # (m,) marks sparse columns; contrasts may then be mixed too
    penalised: tuple[int, ...] = ()  # places under a roughness penalty; they use up few rows
    y_centre: float = 0.0  # the solvers saw y less this
    whitening: Floats | None = None  # (m, m) a further change of the solvers' columns

    def units(self, places: Ints) -> Floats:
        """The contrasts that read these coefficients."""
        return unit_rows(places, len(self.columns), self.block_of)

    def on_solver_scale(self, contrasts: Floats) -> Floats:
        """The same contrasts for the solvers' coefficients, up to a shift."""
        if isinstance(contrasts, MixedMatrix) and not self.centre[contrasts.sparse_columns].any():
            scaled, shifts = contrasts / self.scale, self.centre / self.scale
            scaled.dense -= np.asarray(contrasts[:, :1]) * shifts[scaled.dense_columns]
            return scaled
        shifted = (contrasts - contrasts[:, :1] * self.centre) / self.scale
        return shifted if self.whitening is None else shifted @ self.whitening

    def of(self, contrasts: Floats) -> Floats:
        """(K, q) values of the contrasts; NaN where they need a coefficient that is entangled."""
        values = self.coefficients @ contrasts.T
        values[:, self.entangles(contrasts)] = np.nan
        return values

    def entangles(self, contrasts: Floats) -> Bools:
        return abs(contrasts) @ self.entangled.astype(float) > 0

    def involves(self, contrasts: Floats) -> Bools:
        """(K, q) whether a contrast has any coefficient that was estimated at a level."""
        return self.present.astype(float) @ abs(contrasts).T > 0
