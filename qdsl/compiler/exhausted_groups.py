"""Groups whose events have all passed below a censored fit, or that never had one.

Such a group is like a separated cell in logistic regression. Its quantile lies somewhere beyond
its follow-up, its rows stop counting, and the other coefficients are still determined.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.groups import Group, groups_among
from qdsl.compiler.plan import Plan
from qdsl.errors import listing
from qdsl.methods.survival.support import events_reaching
from qdsl.solvers.program import Solution


@dataclass(frozen=True)
class ExhaustedGroup:
    group: Group
    first: int  # the level, in the order of solving, from which on it has no event left
    eventless: bool


def exhausted_groups(plan: Plan, solution: Solution) -> list[ExhaustedGroup]:
    """Among those of the free columns and of the columns in `solution`."""
    problem, sample = plan.problem, plan.problem.sample
    if sample.event is None:
        return []
    counted, reaching, found = sample.weights > 0, events_reaching(sample, solution), []
    used = np.union1d(problem.free, solution.columns)
    for group in groups_among(plan.recipe, problem, used, plan.aliased):
        rows = np.flatnonzero(group.indicator(problem) * counted)
        if len(rows) and not reaching[-1, rows].any():
            first = int(np.flatnonzero(np.append(True, reaching[:, rows].any(axis=1)))[-1])
            found.append(ExhaustedGroup(group, first, not sample.event[rows].any()))
    return found


def only_bounded(plan: Plan, columns: Ints, coefficients: Floats, contrasts: Floats) -> Bools:
    """(K, q) whether a contrast of `coefficients` (K, m) moves with an exhausted group's quantile.

    Those are the coefficients of `columns`, in the data's units and the user's order.
    """
    problem, mirror = plan.problem, plan.mirror
    known = np.isfinite(coefficients[mirror.order]).all(axis=1)
    bounded = np.zeros((len(coefficients), len(contrasts)), bool)
    if problem.sample.event is None or not known.any():
        return bounded
    given = mirror.values(coefficients)[known]
    values, unused = given * problem.scale[columns], np.zeros(len(given), np.int64)
    if problem.has_intercept:
        values[:, 0] += given @ problem.centre[columns] - problem.y_centre
    for each in exhausted_groups(
        plan, Solution(columns, values, np.zeros(len(given)), unused, 0.0)
    ):
        direction = each.group.direction(problem.p)
        bounded[each.first :] |= np.abs(contrasts @ direction[columns]) > 1e-7
    return bounded[mirror.order]


def group_warnings(plan: Plan, groups: list[ExhaustedGroup], taus: Floats) -> list[str]:
    consequence = (
        "the quantiles there lie beyond the follow-up, so such a group's coefficient is only a "
        "bound and has no standard error; the other coefficients stand"
    )
    eventless = [each.group.name for each in groups if each.eventless]
    warnings = [f"no event is seen in {listing(eventless)}: {consequence}"] if eventless else []
    if passed := sorted((group for group in groups if not group.eventless), key=lambda g: g.first):
        first = plan.mirror.tau(taus[passed[0].first])
        warnings.append(
            f"the events run out in {listing([each.group.name for each in passed])}, "
            f"{'the first ' if len(passed) > 1 else ''}from tau = {first:g} on: {consequence}"
        )
    return warnings
