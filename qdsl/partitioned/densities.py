"""The curvature of `ker` and `iid`, which depends on the residuals and so takes more passes."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.files.partitions import Partitions
from qdsl.inference import sandwich
from qdsl.partitioned.blocks import Reader, gram
from qdsl.partitioned.pilot import Pilot
from qdsl.partitioned.points import Points, brackets, merged, quantiles, summarised

_QUARTILES = np.array([0.25, 0.75])


@dataclass(frozen=True)
class Residuals:
    reader: Reader
    fits: Floats  # (K, p)
    unit: float  # the mean weight
    rounding: float

    def of(self, columns: Floats, y: Floats) -> Floats:
        residuals = y - self.fits @ columns
        return np.where(np.abs(residuals) > self.rounding, residuals, 0.0)

    def whole(self, number: int, frame: pd.DataFrame, weighted: bool) -> Floats:
        """(K, n) for one partition."""
        pieces = [np.empty((len(self.fits), 0))]
        for columns, y, weights, _ in self.reader.blocks(number, frame):
            factors = weights / self.unit if weighted else 1.0
            pieces.append(self.of(columns, y) * factors)
        return np.concatenate(pieces, axis=1)

    def points(self, cuts: list[Floats], number: int, frame: pd.DataFrame) -> list[Points]:
        pairs = zip(self.whole(number, frame, weighted=True), cuts, strict=True)
        return [summarised(residuals, own, degree=2) for residuals, own in pairs]

    def curvature(self, widths: Floats, number: int, frame: pd.DataFrame) -> Floats:
        sums = np.zeros((len(widths), *self.fits.shape[1:] * 2))
        for columns, y, weights, _ in self.reader.blocks(number, frame):
            weights = weights / self.unit
            for k, residuals in enumerate(self.of(columns, y)):
                sums[k] += gram(
                    columns, weights * sandwich.kernel_density(residuals, weights, widths[k])
                )
        return sums

    def nearest(self, limits: Floats, number: int, frame: pd.DataFrame) -> list[tuple[Floats, int]]:
        """The residuals that are not zero and within a limit, and how many are zero."""
        pairs = zip(self.whole(number, frame, weighted=False), limits, strict=True)
        return [(r[(r != 0) & (np.abs(r) <= limit)], int((r == 0).sum())) for r, limit in pairs]


@dataclass(frozen=True, eq=False)
class Densities:
    """Keeps of the sample only where to look among the residuals of all rows."""

    data: Partitions
    residuals: Residuals
    taus: Floats
    n: int
    standard: Floats  # (p, m) from the reader's columns to the standardised ones
    gram: Floats  # X'WX on that scale, for weights of mean 1
    cuts: list[Floats]  # by level, around the quartiles of the weighted residuals
    limits: Floats  # by level, a size that enough residuals are likely to be under
    known: dict[str, Floats] = field(default_factory=dict)

    def hessians(self, se: str) -> Floats:
        if se not in self.known:
            self.known[se] = self._by_kernel() if se == "ker" else self._by_sparsity()
        return self.known[se]

    def _by_kernel(self) -> Floats:
        summarise = partial(self.residuals.points, self.cuts)
        found = self.data.each(lambda number: partial(summarise, number), "spread of the residuals")
        widths = sandwich.kernel_spans(self.taus, self.n)
        for k in range(len(widths)):
            x, counts = merged([each[k] for each in found])
            deviation = float(counts @ (x - counts @ x / self.n) ** 2 / (self.n - 1)) ** 0.5
            widths[k] *= sandwich.kernel_scale(deviation, *quantiles(x, counts, _QUARTILES))
        curvature = partial(self.residuals.curvature, widths)
        sums = self.data.each(lambda number: partial(curvature, number), "densities")
        return self.standard.T @ np.sum(sums, axis=0) @ self.standard

    def _by_sparsity(self) -> Floats:
        limits, m = self.limits.copy(), len(self.gram)
        nearest = partial(self.residuals.nearest, limits)
        counts = [sandwich.sparsity_count(tau, self.n, m) for tau in self.taus]
        while True:
            found = self.data.each(lambda number: partial(nearest, number), "residuals")
            kept = [np.concatenate([each[k][0] for each in found]) for k in range(len(counts))]
            short = np.array(list(map(len, kept))) < counts
            if not (short := short & np.isfinite(limits)).any():
                break
            limits[short] = np.inf
        zeros = np.sum([[count for _, count in each] for each in found], axis=0)
        densities = [
            sandwich.common_density(own, n_zeros, count, self.n, m, self.residuals.rounding)
            for own, n_zeros, count in zip(kept, zeros, counts, strict=True)
        ]
        return np.multiply.outer(densities, self.gram)


def densities_of(
    data: Partitions,
    pilot: Pilot,
    residuals: Residuals,
    taus: Floats,
    standard: Floats,
    gram: Floats,
) -> Densities:
    m, n = pilot.n_random or len(pilot.y), pilot.n_rows
    sampled = residuals.of(pilot.X[:m].T, pilot.y[:m])
    cuts = [brackets(own * pilot.weights[:m] / residuals.unit, _QUARTILES) for own in sampled]
    limits = np.full(len(taus), np.inf)
    for k, own in enumerate(sampled):
        sizes = np.abs(own[own != 0])
        expected = sandwich.sparsity_count(taus[k], n, len(gram)) * m / n
        if (place := int(expected + 6 * expected**0.5 + 10)) < len(sizes):
            limits[k] = np.partition(sizes, place)[place]
    return Densities(data, residuals, taus, n, standard, gram, cuts, limits)
