"""What floating point does to a fit, beyond what its solver can see."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.methods.estimation import Estimate
from qdsl.methods.problem import Problem
from qdsl.solvers.conditioning import rounding_of_offsets
from qdsl.solvers.vertex import response_size

_SWAMPING = 1e10  # typical sizes of y


def with_rounding(problem: Problem, result: Estimate) -> Estimate:
    """Its gap counts the way back to the data's units, where raw powers of a year cancel."""
    solution = result.solution
    lost = rounding_of_offsets(problem.sample, solution, problem.centre / problem.scale)
    return replace(result, solution=replace(solution, gap=solution.gap + lost)) if lost else result


def far_response_warnings(problem: Problem) -> list[str]:
    sample = problem.sample
    limit = _SWAMPING * response_size(sample, most=2000)
    if max(sample.y.max(), -sample.y.min()) <= limit:
        return []
    far = np.abs(sample.y[(np.abs(sample.y) > limit) & (sample.weights > 0)])
    if len(far) == 0:
        return []
    return [
        f"in {len(far):,} of the rows the response is of size {far.max():.3g}, which swamps every "
        "loss and tuning criterion; if that is a code for a missing value, mark it as missing"
    ]
