"""From the floating-point vertex that an outside solver returns to a `Solution`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.bounds import Bounds, Step
from qdsl.solvers.certificate import Certificate
from qdsl.solvers.program import TIE_TOLERANCE, Costs, Sample, Solution
from qdsl.solvers.ties import settle

_FILL_VALUE = 1e9
_ROUNDING = 1e-11  # coefficients this close, against the size of y, are equal
_ON_FIT = 1e-8  # what rounding leaves of a zero residual when hundreds of columns are active
_PERFECT_FIT = 1e-4  # an objective under this share of sum |y| is mostly cancellation

# From `low`, `high` and the costs on the summed loss to b and the dual u; None if unbounded.
BoxSolver = Callable[[Floats, Floats, Floats], tuple[Floats, Floats] | None]


def response_size(sample: Sample, most: int | None = None) -> float:
    """A typical |y|, which neither outliers nor a mass at zero move, from about `most` rows."""
    rows = slice(None, None, most and 1 + len(sample.y) // most)
    sizes = np.sort(np.abs(sample.y[rows][sample.weights[rows] > 0]))
    sizes = sizes[sizes.searchsorted(0.0, "right") :]
    if len(sizes) == 0:
        return response_size(sample) if most else 1.0
    # What rounding leaves of a zero is small against the largest value, unless that is a code.
    largest = sizes[-1] if sizes[-1] < _FILL_VALUE else sizes[len(sizes) // 2]
    sizes = sizes[sizes.searchsorted(1e-14 * largest, "right") :]
    return float(sizes[(len(sizes) - 1) // 2] + sizes[len(sizes) // 2]) / 2


def _rounding(values: Floats, size: float) -> float:
    """A fit through an outlier has large coefficients, whose last digits spill into the others."""
    return max(_ROUNDING * size, 1e-14 * float(np.abs(values).max(initial=0.0)))


def snap_zeros(values: Floats, size: float) -> Floats:
    return np.where(np.abs(values) > _rounding(values, size), values, 0.0)


def snap_ties(values: Floats, size: float) -> Floats:
    """Make the entries of each column that differ by rounding alone exactly equal."""
    values, rounding = snap_zeros(values, size), _rounding(values, size)
    if len(values) == 1:
        return values
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, axis=0)
    for rank in range(1, len(ranked)):
        tied = ranked[rank] - ranked[rank - 1] <= rounding
        ranked[rank, tied] = ranked[rank - 1, tied]
    np.put_along_axis(values, order, ranked, axis=0)
    return values


def weighted_sum(weights: Floats, sizes: Floats) -> float:
    """The sum of weight times size, where an infinite weight on a zero is free."""
    used = (sizes != 0) & (weights != 0)
    return float(weights[used] @ sizes[used])


def relative_gap(sample: Sample, primal: float, dual: float) -> float:
    """The duality gap of objectives that are sums over the rows."""
    floor = _PERFECT_FIT * float(sample.weights @ np.abs(sample.y))
    return float(abs(primal - dual) / (max(abs(primal), floor) or 1.0))


def describe(sample: Sample, values: Floats, low: Floats, high: Floats, gap: float) -> Solution:
    """The solution with dense coefficients `values`, (K, p), under the boxes (K, n)."""
    columns = np.flatnonzero(values.any(axis=0))
    values = values[:, columns]
    residuals = sample.y - values @ sample.X[:, columns].T
    loss = np.maximum(high * residuals, low * residuals).mean(axis=1)
    on_fit = (np.abs(residuals) <= _ON_FIT * response_size(sample)) & (high > low)
    # Tied rows may lie on the fit as well, but each coefficient is pinned by only one.
    interpolated = np.minimum(on_fit.sum(axis=1), np.count_nonzero(values, axis=1))
    return Solution(columns, values, loss, interpolated, gap)


def certify(
    sample: Sample,
    boxes: tuple[Floats, Floats],
    values: Floats,
    dual: Floats,
    penalty: float,
    hidden: float = 0.0,
) -> Solution:
    """A joint solution, with the gap between its summed loss plus `penalty` and the dual y'u.

    `hidden` is from `Certificate.hidden_gap`.
    """
    low, high = boxes
    solution = describe(sample, values, low, high, np.nan)
    primal = len(sample.y) * solution.loss.sum() + penalty
    bound = (np.clip(dual, low, high) @ sample.y).sum()
    return replace(solution, gap=relative_gap(sample, primal, bound) + hidden)


def solve_in_turn(
    sample: Sample, solve_boxes: BoxSolver, taus: Floats, costs: Costs, bounds: Bounds
) -> Solution:
    """Solve the levels one by one, and settle and certify each."""
    X, y = sample.X, sample.y
    tie, certificate = TIE_TOLERANCE * response_size(sample), Certificate(sample)

    def solve_level(k: int, low: Floats, high: Floats) -> Step | None:
        cost = len(y) * costs.at(k)
        if (answer := solve_boxes(low, high, cost)) is None:
            return None
        dual = np.clip(answer[1], low, high)
        values, unique = settle(X, y, answer[0], dual, low, high, cost)
        residuals = y - X @ values
        loss = np.maximum(high * residuals, low * residuals).sum()
        primal = loss + weighted_sum(cost, np.abs(values))
        hidden = certificate.hidden_gap(float((np.abs(dual @ X) - cost).max()), cost)
        gap = relative_gap(sample, primal, float(y @ dual)) + hidden
        solution = describe(sample, values[None], low[None], high[None], gap)
        solution = replace(solution, unique=np.array([unique]))
        return Step.of(solution, residuals, dual, low, high, tie)

    return bounds.solve(sample, taus, solve_level)
