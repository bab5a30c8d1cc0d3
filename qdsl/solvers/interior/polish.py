"""From a point near the optimum to one on it, by Mehrotra and Ye's (1993) projection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.solvers.interior.certificate import certified_gap, even_metric, objective, row_widths
from qdsl.solvers.interior.structure import InteriorPoint, InteriorProgram


def polished(
    program: InteriorProgram, point: InteriorPoint, snap: Callable[[Floats, Bools], Floats]
) -> InteriorPoint:
    """One whole Newton step, which fits the rows that pin the optimum to the last digits.

    `snap` is given the values and those rows, and makes exact what they imply, such as zeros.
    """
    structure, even = program.structure, even_metric(program)
    roomy = point.weights, structure.factorise(point.weights)
    held = held_rows(program, point)
    pull = structure.transposed_times(point.dual + point.weights * point.residuals)
    step, best = roomy[1](pull - program.slope(point.values)), replace(point, gap=np.inf)
    for values in (snap(point.values + step, held), snap(point.values, held)):
        gap = certified_gap(program, values, point.dual, even, roomy)
        if gap < best.gap:
            residuals = program.y - structure.times(values)
            value = objective(program, values, residuals)
            best = replace(point, values=values, residuals=residuals, objective=value, gap=gap)
        if gap <= point.gap:
            break
    return best


def held_rows(program: InteriorProgram, point: InteriorPoint) -> Bools:
    """Those that are nearer to their kink than their dual is to a bound, each in its own unit."""
    room = np.minimum(point.dual - program.low, program.high - point.dual)
    sizes = np.abs(point.residuals)
    typical = max(float(np.median(sizes)), 1e-3 * float(np.abs(program.y).mean())) or 1.0
    return sizes * row_widths(program) < room * typical
