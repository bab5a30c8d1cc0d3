"""From a response's coding to what the methods see of it: the values to fit, and the row bounds."""

from __future__ import annotations

from decimal import ROUND_CEILING, Context

import numpy as np

from qdsl.arrays import Floats
from qdsl.compiler.groups import groups_among
from qdsl.compiler.mirror import Mirror
from qdsl.design import Design, Outcome, Recipe
from qdsl.ir.model import Model
from qdsl.methods.problem import Problem
from qdsl.methods.survival.causes import CauseBounds, as_if_followed
from qdsl.methods.survival.recursion import Recursion
from qdsl.solvers.bounds import CHECK_LOSS, Bounds


def solved_response(model: Model, design: Design) -> Floats:
    outcome, y = design.outcome, design.outcome.y
    if outcome.event is not None and outcome.competing is not None:
        y = as_if_followed(y, outcome.event, outcome.competing, _weights(outcome))
    return Mirror.of(model).sign * (y if design.offset is None else y - design.offset)


def row_bounds(design: Design, problem: Problem) -> Bounds:
    outcome = design.outcome
    if outcome.event is None:
        return CHECK_LOSS
    if outcome.competing is None:
        return Recursion.of(outcome.y, outcome.event, _weights(outcome), outcome.entry)
    groups = groups_among(design.recipe, problem, problem.free, design.aliased)
    members = np.reshape([group.indicator(problem) > 0 for group in groups], (-1, len(outcome.y)))
    return CauseBounds(exit=outcome.y, failed=outcome.event + outcome.competing, groups=members)


def response_notes(design: Design) -> list[str]:
    """What the quantiles are quantiles of, where that is not plain."""
    outcome, coding = design.outcome, design.recipe.response
    if outcome.competing is not None:
        return [
            f"quantiles of the cumulative incidence of cause {coding.cause}; "
            f"{int(outcome.competing.sum()):,} rows failed of other causes"
        ]
    if outcome.entry is None:
        return []
    first = outcome.entry[_weights(outcome) > 0].min()
    if not np.isfinite(first):
        return []
    return [
        f"quantiles are given survival to the first entry, {time_in_words(design.recipe, first)}"
    ]


def time_in_words(recipe: Recipe, value: float) -> str:
    """To four digits, rounded up, so that an entry at this time is not before `value`."""
    time = float(np.exp(value)) if recipe.log_time else float(value)
    return f"{Context(4, ROUND_CEILING).create_decimal(f'{time:.13g}'):f}"


def _weights(outcome: Outcome) -> Floats:
    return np.ones(len(outcome.y)) if outcome.weights is None else outcome.weights
