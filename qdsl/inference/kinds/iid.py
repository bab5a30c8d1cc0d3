"""One density for all rows, from the sparsity of the residuals (Koenker and Bassett 1978)."""

from collections.abc import Iterator

import numpy as np

from qdsl.arrays import Floats
from qdsl.inference.kinds.kind import Kind
from qdsl.inference.sandwich import common_density, sparsity_count
from qdsl.inference.target import Target


class Iid(Kind):
    name = "iid"
    needs_rows = False
    advice_for_groups = " (`score` and `ker` err less there)"

    @staticmethod
    def densities(target: Target) -> Iterator[Floats]:
        n = target.problem.n
        for level, (tau, size) in enumerate(
            zip(target.taus, target.present.sum(axis=1), strict=True)
        ):
            residuals = target.residuals(level)
            nonzero, count = residuals[residuals != 0], sparsity_count(tau, n, size)
            yield np.full(
                n, common_density(nonzero, n - len(nonzero), count, n, size, target.rounding)
            )
