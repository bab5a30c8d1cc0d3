"""Where a penalised censored fit begins. It assumes that no row is censored below that level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.compiler.grids import DEFAULT_STEP, censored_levels, levels_of
from qdsl.compiler.mirror import Mirror
from qdsl.ir.model import Model
from qdsl.ir.options import TauSet
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.survival.kaplan_meier import KaplanMeier

# How far early censoring may move the levels, against the lowest one that is reported.
_TOLERATED, _AIM = 0.1, 0.02


def with_start(model: Model, procedure: Procedure, problem: Problem) -> tuple[Procedure, list[str]]:
    """With a lower default `start` if many rows are censored early, and a note that says so."""
    sample, levels = problem.sample, procedure.levels
    if not model.climbs or not procedure.penalised or model.options.start is not None:
        return procedure, []
    curve = KaplanMeier.of(sample.y, sample.event, sample.weights)
    # Starting at s fits the time by which a share s has had the event. Kaplan and Meier's
    # estimate says which quantile that is.
    seen, true = np.cumsum(curve.hazard * curve.at_risk), 1 - curve.survival
    step = model.options.grid if isinstance(model.options.grid, float) else DEFAULT_STEP
    starts = np.append(np.arange(step, levels.taus[0] - 1e-9, step).round(12), levels.taus[0])
    errors = np.interp(starts, seen, true - seen) / levels.taus[levels.reported][0]
    if delayed := problem.bounds.entry(sample.y) is not None:
        errors[:] = np.inf
    if errors[-1] <= _TOLERATED or len(starts) == 1:
        return procedure, []
    start, mirror = float(starts[errors <= _AIM].max(initial=starts[0])), Mirror.of(model)
    options = replace(mirror.options(model.options), start=start)
    why = "rows enter late" if delayed else f"many rows are censored {mirror.early}"
    note = f"start={mirror.tau(start):g}, because {why}"
    return replace(procedure, levels=censored_levels(options, True)), [note]


def on_interval(
    model: Model, procedure: Procedure, problem: Problem, interval: tuple[float, float]
) -> Procedure:
    """The procedure of a censored model with other levels, given in the order of solving."""
    mirror = Mirror.of(model)
    lower, upper = mirror.taus(np.array(interval)).tolist()
    model = replace(model, options=replace(model.options, tau=TauSet((), ((lower, upper),))))
    levels, plain = levels_of(model, procedure.penalised), levels_of(model, False)
    procedure = replace(procedure, levels=levels, unpenalised_levels=plain)
    return with_start(model, procedure, problem)[0]
