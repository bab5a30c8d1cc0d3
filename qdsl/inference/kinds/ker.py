"""Powell (1991): a normal kernel on the residuals, which are weighted as in quantreg."""

from collections.abc import Iterator

import numpy as np

from qdsl.arrays import Floats
from qdsl.inference.kinds.kind import Kind
from qdsl.inference.sandwich import kernel_density, kernel_scale, kernel_spans
from qdsl.inference.target import Target


class Kernel(Kind):
    name = "ker"
    needs_rows = False

    @staticmethod
    def densities(target: Target) -> Iterator[Floats]:
        weights = target.problem.sample.weights
        for level, span in enumerate(kernel_spans(target.taus, target.problem.n)):
            residuals = target.residuals(level)
            weighted = weights * residuals
            width = span * kernel_scale(weighted.std(ddof=1), *np.quantile(weighted, [0.25, 0.75]))
            yield kernel_density(residuals, weights, width)
