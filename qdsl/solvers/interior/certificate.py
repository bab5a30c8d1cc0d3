"""A duality gap that counts the dual point's infeasibility, in the units of the objective.

Comparing the two objectives proves nothing unless `A'u = Qb + c`, and a small error in that
equation is no comfort where columns nearly repeat one another. So the error is first moved onto
rows that have room for it, and what is left is priced by the change of u that would remove it.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.solvers.interior.structure import InteriorProgram, LinearMap

_PERFECT_FIT = 1e-4  # an objective under this share of sum |y| is mostly cancellation
_FEASIBLE = 1e-8  # beyond this, the factorisation may be blind to the direction of the error

Metric = tuple[Floats, LinearMap]  # weights on the rows, and what the structure makes of them


def row_widths(program: InteriorProgram) -> Floats:
    """The widths of the boxes. A constraint gets a typical one."""
    widths, constraints = program.high - program.low, np.isinf(program.high)
    if constraints.any():
        boxes = widths[~constraints & (widths > 0)]
        widths[constraints] = np.median(boxes) if len(boxes) else 1.0
    return widths


def even_metric(program: InteriorProgram) -> Metric:
    """Each row weighs by its width, per unit of y where a quadratic term makes that matter."""
    weights, y = row_widths(program), program.y
    if program.quadratic is not None:
        weights /= float(np.abs(y - y.mean()).mean()) or 1.0
    return weights, program.structure.factorise(weights)


def row_losses(program: InteriorProgram, residuals: Floats) -> Floats:
    """The loss of each row. That of a constraint leaves out its violation."""
    high = np.where(np.isinf(program.high), program.low, program.high)
    return np.maximum(high * residuals, program.low * residuals)


def objective(program: InteriorProgram, values: Floats, residuals: Floats) -> float:
    linear = 0.0 if program.linear is None else float(program.linear @ values)
    return float(row_losses(program, residuals).sum()) + program.curvature(values) + linear


def smallest_objective(program: InteriorProgram) -> float:
    """What a gap is measured against where the objective itself is about zero."""
    widths = np.where(np.isinf(program.high), 0.0, program.high - program.low)
    return _PERFECT_FIT * float(widths @ np.abs(program.y)) or 1.0


def certified_gap(
    program: InteriorProgram,
    values: Floats,
    dual: Floats,
    even: Metric,
    roomy: Metric | None = None,
) -> float:
    """The relative gap of any `values`, such as a polished point's, against `dual`.

    `even` weighs the rows by their widths. `roomy` favours rows whose dual is inside its box.
    """
    structure, residuals = program.structure, program.y - program.structure.times(values)
    shift = np.zeros(len(values))  # of the b in the dual's equation, from `values`

    def correction(metric: Metric) -> tuple[Floats, Floats]:
        step = metric[1](structure.transposed_times(dual) - program.slope(values + shift))
        return step, metric[0] * structure.times(step)

    if roomy is not None:
        shift, change = correction(roomy)
        dual = dual - change
    dual = np.clip(dual, program.low, program.high)
    step, change = correction(even)
    slackness = row_losses(program, residuals) - dual * residuals
    # The optimum's residuals are unknown, but no larger than these in total.
    sizes = np.abs(residuals)
    infeasibility = 2 * float(np.abs(change) @ (sizes + sizes.mean()))
    constraints = np.isinf(program.high)
    violation = float(np.maximum(residuals[constraints], 0.0) @ (1 + dual[constraints]))
    gap = np.abs(slackness).sum() + program.curvature(shift + step) + infeasibility + violation
    size = max(abs(objective(program, values, residuals)), smallest_objective(program))
    return float(gap / size) if np.isfinite(gap) and infeasibility <= _FEASIBLE * size else np.inf
