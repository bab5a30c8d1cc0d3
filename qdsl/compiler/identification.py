"""What to say where the censoring leaves levels unidentified, and which term is the cause."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan
from qdsl.compiler.start import on_interval
from qdsl.design.response import counted
from qdsl.design.transforms import BackTransform
from qdsl.errors import QdslError
from qdsl.methods.curves.fitting import estimate_with_curves
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.estimation import Estimate
from qdsl.methods.survival.support import (
    events_above,
    level_of_most_events,
    on_fit,
    supported,
    thin_levels,
)
from qdsl.methods.task import Task

_ATTEMPTS = 6  # to find an interval that fits; each costs a fit
_MARGIN = 0.9
_LOWEST = 1e-4
_MANY_BEYOND = 0.25  # of the rows


def identification_warnings(plan: Plan, result: Estimate) -> list[str]:
    """Raises if no level is left."""
    levels, event, taus = plan.procedure.levels, plan.outcome.event, result.taus
    if event is None:
        return []
    asked, mirror = levels.taus[levels.reported], plan.mirror
    rate = f"{event.mean():.0%} of the rows are events"
    if len(taus) == 0:
        raise QdslError(
            f"the censoring leaves tau = {mirror.tau(asked[0]):g} and all {mirror.beyond} it "
            f"not identified: {rate}, and none is left {mirror.beyond} the fit there",
            plan.model.options.span_of("tau"),
            _way_out(plan),
        )
    warnings = [_withheld(plan, result, term) for term in result.withheld]
    if len(taus) < len(asked):
        warnings.append(
            f"the censoring leaves levels {mirror.beyond} tau = {mirror.tau(taus[-1]):g} "
            f"not identified ({rate}, and none is left {mirror.beyond} the fit there); "
            f"the fit has the {mirror.leading} {len(taus)} of {len(asked)} levels"
        )
    if (thin := thin_levels(plan.problem.sample, result.solution)).any():
        counts = events_above(plan.problem.sample, result.solution)[thin]
        warnings.append(
            f"from tau = {mirror.tau(taus[thin][0]):g} on, levels rest on few events "
            f"{mirror.beyond} the fit ({counts.max()} or fewer), and are unreliable; "
            "`events_above` in `glance()` counts them"
        )
    if _has_no_path(plan, result):
        warnings.append(
            "the penalty has no path: with some candidates the censoring leaves no level "
            "identified; merge groups with few events, or use `select=forward`"
        )
    return warnings


def follow_up_notes(plan: Plan, result: Estimate) -> list[str]:
    """Coefficients can run far off where many rows' quantiles pass every time that was seen."""
    if (end := plan.follow_up) is None:
        return []
    sample, mirror = plan.problem.sample, plan.mirror
    limit = mirror.sign * (end if plan.offset is None else end - plan.offset)
    beyond = result.solution.fitted(sample.X) > limit - plan.problem.y_centre + on_fit(sample)
    shares = beyond @ sample.weights / sample.weights.sum()
    if not (many := shares > _MANY_BEYOND).any():
        return []
    first, value = int(many.argmax()), BackTransform.of(plan.recipe, "model")(np.array(end))
    where = f"below the lowest value seen, {value:g}, and are those of the latent response"
    if not mirror.left:
        where = f"beyond the last follow-up, {value:g}, and are extrapolations"
    note = (
        f"at tau = {mirror.tau(result.taus[first]):g}, {shares[first]:.0%} of the fitted quantiles"
    )
    if first == len(shares) - 1:
        return [f"{note} lie {where}"]
    return [f"{note} lie {where}; at {mirror.tau(result.taus[-1]):g}, {shares[-1]:.0%}"]


def _has_no_path(plan: Plan, result: Estimate) -> bool:
    uninformed = any(block.tuned.winner.uninformed for block in result.blocks)
    return uninformed and len(_selected(plan, result)) == 0


def _unpenalised(plan: Plan) -> Task:
    return plan.procedure.without_penalty().task(LowRankBasis.of(plan.problem).problem)


def _selected(plan: Plan, result: Estimate) -> Ints:
    problem, columns = plan.problem, result.solution.columns
    return np.unique(problem.term_of[columns[problem.penalised[columns]]])


def _reach(task: Task, terms: Ints) -> int:
    return supported(task, task.refit(np.flatnonzero(np.isin(task.problem.term_of, terms))))


def _withheld(plan: Plan, result: Estimate, term: int) -> str:
    task, mirror = _unpenalised(plan), plan.mirror
    reach = min(_reach(task, np.append(_selected(plan, result), term)), len(task.levels) - 1)
    first = mirror.tau(min(task.levels.taus[reach], result.taus[-1]))
    return (
        f"`{plan.recipe.layout.terms[term]}` has a clear effect but is left out: with it, the "
        f"censoring leaves tau = {first:g} and all {mirror.beyond} it not identified; "
        f"ask for {mirror.safer} levels, or merge groups with few events"
    )


def _way_out(plan: Plan) -> str:
    if (interval := _working_interval(plan)) is None:
        events = counted(int(np.count_nonzero(np.asarray(plan.outcome.event))), "event")
        return f"this model has no fit on {events} at {plan.mirror.safer} levels either"
    lower, upper = plan.mirror.taus(np.array(interval))
    return f"ask for {plan.mirror.safer} levels: the events support `tau in [{lower:g}, {upper:g}]`"


def _working_interval(plan: Plan) -> tuple[float, float] | None:
    """An interval on which this very model has been fitted, in the order of solving."""
    asked = plan.procedure.levels.taus[plan.procedure.levels.reported]
    top = min(level_of_most_events(plan.problem), asked[0])
    for _ in range(_ATTEMPTS):
        if (top := _rounded_down(top)) < _LOWEST:
            return None
        lower = _rounded_down(top / 5)
        if (start := plan.model.options.start) is not None:
            lower = max(lower, plan.mirror.tau(start))
        if lower >= top:
            return None
        procedure = on_interval(plan.model, plan.procedure, plan.problem, (lower, top))
        try:
            taus = estimate_with_curves(plan.problem, procedure).taus
        except QdslError:
            return None
        if len(taus) == procedure.levels.reported.sum():
            return lower, top
        top = _MARGIN * taus[-1] if len(taus) else lower
    return None


def _rounded_down(tau: float) -> float:
    """To the default grid, or below its third step to one digit."""
    step = 0.01 if tau >= 0.03 else 10.0 ** np.floor(np.log10(max(tau, 1e-12)))
    return round(float(np.floor(tau / step + 1e-9) * step), 12)
