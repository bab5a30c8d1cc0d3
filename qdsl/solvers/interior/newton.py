"""Mehrotra's predictor and corrector, as Portnoy and Koenker (1997) use them for the check loss.

The residual of a row is split as `above - below`, and its dual value u has the room `floor` down
to `low` and `ceiling` up to `high`. All four stay positive, while `below * floor` and
`above * ceiling` go to zero together. Constraints have no ceiling, and come after the other rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.state import checkpoint
from qdsl.solvers.interior.certificate import (
    Metric,
    certified_gap,
    even_metric,
    objective,
    row_widths,
    smallest_objective,
)
from qdsl.solvers.interior.structure import InteriorPoint, InteriorProgram, LinearMap, Structure

TOLERANCE = 1e-10
_MOST_STEPS = 200
_TO_BOUNDARY = 0.9995
_PATIENCE = 4  # steps after the products have vanished, in which the certificate may catch up
_LEAST_RATE = 1e-10  # larger weights would round a quadratic term out of the normal matrix
_DIVERGED = 1e9  # an objective this many times below its start has no minimum


def minimise(
    program: InteriorProgram, start: Floats | None = None, tolerance: float = TOLERANCE
) -> InteriorPoint:
    """The best point found, from the coefficients `start` or from least squares.

    It does not raise when it falls short: the caller reads `gap` and `unbounded`.
    """
    boxed, bounded = program.high > program.low, np.isfinite(program.high)
    if boxed.all() and bounded[: bounded.sum()].all():
        return _Iterate(program, start).run(tolerance)
    order = np.concatenate([np.flatnonzero(boxed & bounded), np.flatnonzero(~bounded)])
    structure, dual = program.structure, np.where(boxed, 0.0, program.low)
    linear = program.linear
    if dual.any():
        linear = (0.0 if linear is None else linear) - structure.transposed_times(dual)
    rows = _ChosenRows(structure, order, len(dual))
    y, low, high = program.y[order], program.low[order], program.high[order]
    reduced = InteriorProgram(rows, y, low, high, program.quadratic, linear)
    point = _Iterate(reduced, start, float(dual @ program.y)).run(tolerance)
    dual[order] = point.dual
    residuals = program.y - structure.times(point.values)
    return replace(point, residuals=residuals, dual=dual, weights=rows.spread(point.weights))


class _ChosenRows:
    """Some rows of a structure, in another order."""

    def __init__(self, whole: Structure, order: Ints, n_rows: int) -> None:
        self._whole, self._order, self._n_rows = whole, order, n_rows

    def spread(self, rows: Floats) -> Floats:
        spread = np.zeros(self._n_rows)
        spread[self._order] = rows
        return spread

    def times(self, values: Floats) -> Floats:
        return self._whole.times(values)[self._order]

    def transposed_times(self, rows: Floats) -> Floats:
        return self._whole.transposed_times(self.spread(rows))

    def factorise(self, weights: Floats) -> LinearMap:
        return self._whole.factorise(self.spread(weights))


class _Iterate:
    def __init__(
        self, program: InteriorProgram, start: Floats | None, constant: float = 0.0
    ) -> None:
        self._program, self._constant = program, constant
        structure, y, low = program.structure, program.y, program.low
        self._boxes = boxes = slice(int(np.isfinite(program.high).sum()))
        widths, self._even = row_widths(program), even_metric(program)
        if start is None:
            start = self._even[1](structure.transposed_times(self._even[0] * y))
        self.values = start.copy()
        self.residuals = residuals = y - structure.times(start)
        sizes = np.abs(residuals)
        margin = max(0.1 * float(sizes @ widths / widths.sum()), 1e-6 * float(np.abs(y).mean()))
        self.below = np.maximum(-residuals, 0.0) + (margin or 1.0)
        self.above = np.maximum(residuals[boxes], 0.0) + (margin or 1.0)
        # Zero is feasible for a plain response.
        inside = (low < 0) & (program.high > 0) & (program.linear is None)
        self.floor = np.where(inside, -low, widths / 2)
        self.ceiling = np.where(inside, program.high, widths / 2)[boxes]

    def run(self, tolerance: float) -> InteriorPoint:
        program, best, patience = self._program, None, _PATIENCE
        smallest, value = smallest_objective(program), self._objective()
        lowest, size = -_DIVERGED * max(abs(value), smallest), max(abs(value), smallest)
        with np.errstate(all="ignore"):
            for iteration in range(_MOST_STEPS):
                checkpoint()
                products = float(self.below @ self.floor + self.above @ self.ceiling)
                rates = self.below / self.floor
                rates[self._boxes] += self.above / self.ceiling
                if program.quadratic is not None:
                    rates += _LEAST_RATE / self._even[0]
                weights = np.reciprocal(rates, out=rates)
                if not np.isfinite(products + weights.sum()):
                    break
                metric = weights, program.structure.factorise(weights)
                if program.linear is not None or products < 1e3 * tolerance * size:
                    value = self._objective()
                    size = max(abs(value), smallest)
                if value < lowest:
                    return replace(self._point(weights, np.inf, iteration), unbounded=True)
                if products <= tolerance * size:
                    dual = program.low + self.floor
                    gap = certified_gap(program, self.values, dual, self._even, metric)
                    gap *= max(abs(value - self._constant), smallest) / size
                    if best is None or gap < best.gap:
                        best = self._point(weights, gap, iteration)
                    patience -= 1
                    if gap <= tolerance or patience < 0:
                        break
                self._step(metric, products)
        return best or self._point(weights, np.inf, iteration)

    def _objective(self) -> float:
        return objective(self._program, self.values, self.residuals) + self._constant

    def _point(self, weights: Floats, gap: float, iterations: int) -> InteriorPoint:
        program, values = self._program, self.values.copy()
        residuals = program.y - program.structure.times(values)
        dual = np.minimum(program.low + self.floor, program.high)
        return InteriorPoint(values, residuals, dual, weights, self._objective(), gap, iterations)

    def _step(self, metric: Metric, products: float) -> None:
        boxes, below, above = self._boxes, self.below, self.above
        floor, ceiling = self.floor, self.ceiling
        # The predictor aims at products of zero; its changes are kept as shares of each variable.
        _, _, change = self._direction(metric, self.residuals)
        up, down = change / floor, change[boxes] / ceiling
        dual_step, primal_step = self._lengths(
            max(-up.min(), down.max(initial=0.0)), 1 + max(up.max(), -down.min(initial=0.0))
        )
        lower, upper = below * change, above * change[boxes]
        first, second = lower.sum() - upper.sum(), lower @ up + upper @ down
        reached = (1 - primal_step) * products - dual_step * primal_step * (first + second)
        reached += (dual_step - primal_step) * first
        target = min(max(reached / products, 0.0), 1.0) ** 3 * products / (len(below) + len(above))
        # The corrector aims at `target`, less the predictor's error of second order.
        up += 1
        lower *= up
        lower += target
        lower /= floor
        down -= 1
        upper *= down
        upper += target
        upper /= ceiling
        aim = self.residuals + lower
        aim[boxes] -= upper
        step, fitted, change = self._direction(metric, aim)
        np.divide(change, floor, out=up)
        np.divide(change[boxes], ceiling, out=down)
        dual_rate = max(-up.min(), down.max(initial=0.0))
        lower /= below
        lower -= up  # one more than the relative change of `below`
        upper /= above
        upper += down
        dual_step, primal_step = self._lengths(
            dual_rate, 1 - min(lower.min(), upper.min(initial=1.0))
        )
        for variable, ratio in ((below, lower), (above, upper)):
            ratio *= primal_step
            ratio += 1 - primal_step
            variable *= ratio
        change *= dual_step
        floor += change
        ceiling -= change[boxes]
        fitted *= primal_step
        self.residuals -= fitted
        self.values += primal_step * step

    def _direction(self, metric: Metric, aim: Floats) -> tuple[Floats, Floats, Floats]:
        """The changes of b, of `A b` and of u, from the weighted regression of `aim` on A."""
        program, (weights, inverse) = self._program, metric
        rows = weights * aim
        rows += self.floor
        rows += program.low
        step = inverse(program.structure.transposed_times(rows) - program.slope(self.values))
        fitted = program.structure.times(step)
        np.subtract(aim, fitted, out=rows)
        rows *= weights
        return step, fitted, rows

    def _lengths(self, dual_rate: float, primal_rate: float) -> tuple[float, float]:
        """How far to go, where a whole step would shrink some variable by these shares."""
        if self._program.quadratic is not None:  # Q ties b to u, so they move together
            dual_rate = primal_rate = max(dual_rate, primal_rate)
        dual, primal = (_TO_BOUNDARY / max(rate, _TO_BOUNDARY) for rate in (dual_rate, primal_rate))
        return dual, primal
