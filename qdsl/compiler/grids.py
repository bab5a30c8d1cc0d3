"""From a tau set to the levels that are solved."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from qdsl.arrays import Floats
from qdsl.compiler.mirror import Mirror
from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_LEVELS
from qdsl.ir.model import Model
from qdsl.ir.options import Options, TauSet
from qdsl.methods.task import Levels

DEFAULT_STEP = 0.01
DEFAULT_START = 0.1
_FEWEST_LEVELS = 9
_UPPER_TAIL = 0.9
_TAIL_HAZARD = 0.01  # the most in one step above that level


def tau_set(options: Options) -> TauSet:
    return options.tau or TauSet(points=(0.5,))


def plain_levels(options: Options) -> Levels:
    taus = tau_set(options)
    if not taus.intervals:
        return Levels.of(np.array(taus.points))
    grids = []
    for lower, upper in taus.intervals:
        step = _given_step(options) or min(DEFAULT_STEP, (upper - lower) / (_FEWEST_LEVELS - 1))
        grids += [_steps(lower, upper, step, options), np.array([upper])]
    return Levels.of(_within_limit(np.unique(np.concatenate(grids)), options), continuous=True)


def censored_levels(options: Options, penalised: bool) -> Levels:
    """The reported levels, with a grid that leads up to them and across any gaps between them."""
    reported = plain_levels(options)
    step, lowest = _given_step(options) or DEFAULT_STEP, float(reported.taus[0])
    start = (options.start or min(DEFAULT_START, lowest)) if penalised else min(step, lowest)
    if start > lowest:
        raise QdslError(
            f"`start={start:g}` lies above the lowest level, {lowest:g}",
            options.span_of("start"),
            f"the fit has to begin at {lowest:g} or below",
        )
    leading = _steps(start, float(reported.taus[-1]), step, options)
    for lower, upper in tau_set(options).intervals:
        leading = leading[(leading < lower) | (leading > upper)]
    taus = np.union1d(leading, reported.taus)
    taus = _within_limit(taus if _given_step(options) else _finer_near_one(taus), options)
    return Levels(taus, np.isin(taus, reported.taus), reported.continuous)


def levels_of(model: Model, penalised: bool) -> Levels:
    """Those that are solved, in the order of solving."""
    options = Mirror.of(model).options(model.options)
    return censored_levels(options, penalised) if model.climbs else plain_levels(options)


def _finer_near_one(taus: Floats) -> Floats:
    """A step overshoots by half the square of its hazard, and equal steps in tau hold ever more."""
    parts = [taus]
    for lower, upper in pairwise(taus[taus >= _UPPER_TAIL - 1e-9]):
        count = int(np.ceil(np.log((1 - lower) / (1 - upper)) / _TAIL_HAZARD))
        parts.append(1 - np.geomspace(1 - lower, 1 - upper, count + 1)[1:-1])
    return np.unique(np.concatenate(parts))


def _given_step(options: Options) -> float | None:
    return None if options.grid == "exact" else options.grid


def _steps(lower: float, upper: float, step: float, options: Options) -> Floats:
    """From `lower` up to but not including `upper`."""
    count = min(int(np.ceil((upper - lower) / step - 1e-6)), MAX_LEVELS + 1)
    steps = (lower + step * np.arange(count, dtype=np.float64)).round(12)
    steps[:1] = lower
    return _within_limit(steps, options)


def _within_limit(taus: Floats, options: Options) -> Floats:
    if len(taus) > MAX_LEVELS:
        raise QdslError(
            f"the grid has more than {MAX_LEVELS:,} levels",
            options.span_of("grid") or options.span_of("tau"),
            "use a larger step for `grid`",
        )
    return taus
