"""What to say where the censoring leaves levels unidentified, and which term is the cause."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan
from qdsl.errors import QdslError, listing
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.estimation import Estimate
from qdsl.methods.task import Task
from qdsl.methods.tuning.cut_off import is_cut_off

_MOST_SUSPECTS = 20  # each costs a fit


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
            f"not identified: {rate}",
            plan.model.options.span_of("tau"),
            f"ask for {mirror.safer} levels, use fewer unpenalised terms, "
            "or merge groups with few events",
        )
    warnings = [_withheld(plan, result, term) for term in result.withheld]
    if len(taus) < len(asked):
        warnings.append(
            f"the censoring leaves levels {mirror.beyond} tau = {mirror.tau(taus[-1]):g} "
            f"not identified ({rate}); the fit has the {'last' if mirror.left else 'first'} "
            f"{len(taus)} of {len(asked)} levels{_cause(plan, result)}"
        )
    if _has_no_path(plan, result):
        warnings.append(
            "the penalty has no path: with some candidates the censoring leaves no level "
            "identified; merge groups with few events, or use `select=forward`"
        )
    return warnings


def _has_no_path(plan: Plan, result: Estimate) -> bool:
    if any(block.tuned.winner.uninformed for block in result.blocks):
        return len(_selected(plan, result)) == 0
    alone = [block for block in result.blocks if len(block.tuned.candidates) == 1]
    searched = plan.procedure.settings is None and plan.procedure.select is None
    return searched and any(is_cut_off(block.task, block.tuned) for block in alone)


def _unpenalised(plan: Plan) -> Task:
    return plan.procedure.without_penalty().task(LowRankBasis.of(plan.problem).problem)


def _selected(plan: Plan, result: Estimate) -> Ints:
    problem, columns = plan.problem, result.solution.columns
    return np.unique(problem.term_of[columns[problem.penalised[columns]]])


def _reach(task: Task, terms: Ints) -> int:
    return task.refit(np.flatnonzero(np.isin(task.problem.term_of, terms))).n_levels


def _withheld(plan: Plan, result: Estimate, term: int) -> str:
    task, mirror = _unpenalised(plan), plan.mirror
    reach = min(_reach(task, np.append(_selected(plan, result), term)), len(task.levels) - 1)
    first = mirror.tau(min(task.levels.taus[reach], result.taus[-1]))
    return (
        f"`{plan.recipe.layout.terms[term]}` has a clear effect but is left out: with it, the "
        f"censoring leaves tau = {first:g} and all {mirror.beyond} it not identified; "
        f"ask for {mirror.safer} levels, or merge groups with few events"
    )


def _cause(plan: Plan, result: Estimate) -> str:
    """The selected terms without which the fit would reach furthest, if that is further."""
    selected = _selected(plan, result)
    if not 0 < len(selected) <= _MOST_SUSPECTS:
        return ""
    task = _unpenalised(plan)
    reaches = np.array([_reach(task, selected[selected != term]) for term in selected])
    furthest = int(reaches.max())
    if furthest <= _reach(task, selected) or task.levels.reported[:furthest].sum() <= len(
        result.taus
    ):
        return ""
    names = listing([plan.recipe.layout.terms[term] for term in selected[reaches == furthest]])
    top = plan.mirror.tau(task.levels.taus[furthest - 1])
    which = names if (reaches == furthest).sum() == 1 else f"any one of {names}"
    return f", and without {which} it would reach tau = {top:g}"
