"""Shared slopes, non-crossing and the fused penalties as stacked programs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.solvers.fusion import Fusion
from qdsl.solvers.program import Sample
from qdsl.solvers.stacked.objective import StackedProgram
from qdsl.solvers.stacked.stack import Links, Stack

_BIG_M = 100.0  # the first price of a crossing, against the weight of a row

# Rows of up to three variables each, where -1 is none, and their values.
_LinkRows = tuple[Ints, Floats]


def coupled_program(
    sample: Sample, taus: Floats, shared: Bools, noncrossing: bool, curvature: Floats | None
) -> StackedProgram:
    """Without costs or the rows' bounds. `curvature` is (p,), at each level."""
    stack = Stack.of(sample.X, np.tile(shared, (len(taus) - 1, 1)), noncrossing)
    program = _with_observations(stack, sample)
    if curvature is not None:
        program.curvature = stack.pooled(np.tile(curvature, (len(taus), 1)))
    return program


def fused_program(
    sample: Sample, taus: Floats, shared: Bools, noncrossing: bool, fusion: Fusion, slack: bool
) -> tuple[StackedProgram, Floats]:
    """The program, and each link's weight in the penalty. With `slack` the last is a budget's."""
    shape = len(taus), len(shared)
    levels = np.broadcast_to(fusion.level_weights, shape)
    differences = np.broadcast_to(fusion.difference_weights, (len(taus) - 1, shape[1]))
    stack = Stack.of(sample.X, shared | np.isinf(differences), noncrossing, np.isinf(levels))
    index, none = stack.variable_of, np.full(shape, -1)
    families = (levels, index, none), (differences, index[1:], index[:-1])
    parts: list[tuple[_LinkRows, Floats]] = []
    count = stack.n_variables
    for weights, plus, minus in families:
        counted = (weights > 0) & (plus != minus)
        pairs = np.column_stack([plus[counted], minus[counted]])
        if fusion.norm == "lasso":
            parts.append((_rows(pairs, (1.0, -1.0)), weights[counted]))
            continue
        # A column's largest term is one more variable, which bounds each of them from both sides.
        columns, place = np.unique(np.nonzero(counted)[1], return_inverse=True)
        triples = np.unique(np.column_stack([pairs, count + place]), axis=0)
        parts += [(_rows(triples, (s, -s, 1.0)), np.zeros(len(triples))) for s in (1.0, -1.0)]
        bounds = count + np.arange(len(columns))
        parts.append((_rows(bounds[:, None], (1.0,)), weights[:1, columns].ravel()))
        count += len(columns)
    if slack:
        parts.append((_rows(np.array([[count]]), (1.0,)), np.ones(1)))
    variables = np.vstack([rows[0] for rows, _ in parts])
    values = np.vstack([rows[1] for rows, _ in parts])
    present, budget_weight = variables >= 0, np.concatenate([weights for _, weights in parts])
    links = Links(
        np.nonzero(present)[0].copy(), variables[present], values[present], len(budget_weight)
    )
    stack = replace(stack, links=links, n_extra=count + slack - stack.n_variables)
    program, bounding = _with_observations(stack, sample), np.flatnonzero(budget_weight == 0)
    program.high[stack.first_link + bounding] = len(taus) * len(sample.y)
    program.constraints = np.append(program.constraints, stack.first_link + bounding)
    return program, budget_weight


def _rows(variables: Ints, values: tuple[float, ...]) -> _LinkRows:
    padding = (0, 0), (0, 3 - len(values))
    tiled = np.tile(values, (len(variables), 1))
    return np.pad(variables, padding, constant_values=-1), np.pad(tiled, padding)


def _with_observations(stack: Stack, sample: Sample) -> StackedProgram:
    program = StackedProgram.of(stack, sample)
    if stack.steps:
        steps = np.arange(1, len(stack.mix), 2)[:, None]
        program.constraints = (steps * len(sample.y) + np.flatnonzero(sample.weights)).ravel()
        program.high[program.constraints] = _BIG_M * sample.weights.max()
    return program
