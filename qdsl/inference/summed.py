"""The estimator of a fit that holds sums over its rows, and not the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.compiler.record import Record, RowSums
from qdsl.errors import QdslError
from qdsl.inference.estimates import Estimates


@dataclass(frozen=True)
class Summed:
    record: Record
    sums: RowSums
    places: Ints  # of the levels

    @cached_property
    def estimates(self) -> Estimates:
        sums, coefficients = self.sums, self.record.coefficients
        values = coefficients.values[self.places]
        return Estimates(
            taus=self.record.taus[self.places],
            columns=coefficients.columns,
            present=np.ones(values.shape, bool),
            coefficients=values,
            centre=sums.centre,
            scale=sums.scale,
            n=sums.n,
            n_clusters=None,
            rounding=sums.rounding,
            aliased=np.empty(0, np.int64),
            entangled=np.zeros(values.shape[1], bool),
            pattern=np.ones(values.shape, np.int64).cumsum(axis=0),
        )

    @property
    def rows(self) -> NoReturn:
        raise QdslError("this needs the rows in memory, and they were read in partitions")

    def at_levels(self, places: Ints) -> Summed:
        return replace(self, places=self.places[places])

    def conditioned(self) -> tuple[Summed, None, Summed]:
        return self, None, self

    def meat(self) -> Floats:
        return self.sums.meat

    def jacobians(self, se: str, densities: object) -> Floats:
        if se == "nid":
            return self.sums.hessians[self.places]
        if self.sums.more_hessians is None:
            message = f"`se={se}` reads the partitions again, and a saved fit has lost them"
            raise QdslError(message, hint="use `nid`, or fit again")
        return self.sums.more_hessians(se)[self.places]

    def behind(self, contrasts: Floats) -> Floats:
        """A contrast is taken to rest on as few rows as any of its coefficients does."""
        own, shift = contrasts * self.sums.scale, contrasts[:, :1] * self.sums.centre
        involved = np.abs(own + shift) > 1e-9 * np.abs(shift)
        return np.where(involved, self.sums.rows_behind, np.inf).min(axis=1)
