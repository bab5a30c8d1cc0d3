"""Groups whose events have all passed below a censored fit, or that never had one.

Such a group is like a separated cell in logistic regression. Its quantile lies somewhere beyond
its follow-up, its rows stop counting, and the other coefficients are still determined.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.compiler.indicators import has_dummy_values
from qdsl.compiler.plan import Plan
from qdsl.design.variables import Dummies
from qdsl.errors import listing
from qdsl.methods.survival.support import events_reaching
from qdsl.solvers.program import Solution


@dataclass(frozen=True)
class ExhaustedGroup:
    name: str
    columns: Ints  # whose coefficients it leaves undetermined
    first: int  # the level, in the order of solving, from which on it has no event left
    eventless: bool


def exhausted_groups(plan: Plan, solution: Solution) -> list[ExhaustedGroup]:
    """Among the levels of factors and the two sides of dummies, of the terms in `solution`."""
    problem, sample = plan.problem, plan.problem.sample
    if sample.event is None:
        return []
    counted = (sample.weights > 0).astype(float)
    # For each group: its rows, its events, and those of them that each level's fit has not passed.
    flags = np.vstack([counted, counted * sample.event, events_reaching(sample, solution)])
    groups = []
    for name, columns, counts in _groups(plan, np.union1d(problem.free, solution.columns), flags):
        if counts[0] > 0.5 and counts[-1] < 0.5:
            first = int(np.flatnonzero(counts > 0.5)[-1]) - 1
            groups.append(ExhaustedGroup(name, columns, max(first, 0), bool(counts[1] < 0.5)))
    return groups


def group_warnings(plan: Plan, groups: list[ExhaustedGroup], taus: Floats) -> list[str]:
    consequence = (
        "the quantiles there lie beyond the follow-up, so such a group's coefficient is only a "
        "bound and has no standard error; the other coefficients stand"
    )
    eventless = [group.name for group in groups if group.eventless]
    warnings = [f"no event is seen in {listing(eventless)}: {consequence}"] if eventless else []
    if passed := sorted((group for group in groups if not group.eventless), key=lambda g: g.first):
        first = plan.mirror.tau(taus[passed[0].first])
        warnings.append(
            f"the events run out in {listing([group.name for group in passed])}, "
            f"{'the first ' if len(passed) > 1 else ''}from tau = {first:g} on: {consequence}"
        )
    return warnings


def _groups(plan: Plan, used: Ints, flags: Floats) -> Iterator[tuple[str, Ints, Floats]]:
    """Each group's name, the columns that it decides, and the sums of `flags` over its rows."""
    problem, layout, totals = plan.problem, plan.recipe.layout, flags.sum(axis=1)
    used = used[(problem.deviation[used] <= 0.5 + 1e-9) & (used >= problem.has_intercept)]
    small = used[~layout.large[used]]
    values = np.asarray(problem.sample.X[:, small]) * problem.scale[small] + problem.centre[small]
    lowest = np.zeros(problem.p)
    lowest[small] = values.min(axis=0).round()
    factors = {v.label: v for v in plan.recipe.predictors.variables if isinstance(v, Dummies)}
    large = [column for column in used[layout.large[used]] if _term(plan, column) in factors]
    columns = np.union1d(small[has_dummy_values(values)], large).astype(np.int64)
    if len(columns) == 0:
        return
    sums = np.asarray(flags @ problem.sample.X[:, columns]) * problem.scale[columns]
    sums += np.outer(totals, problem.centre[columns] - lowest[columns])
    for term in np.unique(layout.term_of[columns]):
        own, label = np.flatnonzero(layout.term_of[columns] == term), layout.terms[term]
        names = [layout.names[column] for column in columns[own]]
        for place, name in zip(own, names, strict=True):
            is_named = label in factors or len(own) > 1
            value = "" if is_named else f" = {lowest[columns[place]] + 1:g}"
            yield name + value, columns[[place]], sums[:, place]
        if label in factors:
            named = set(names)
            rest = [label + s for s in factors[label].suffixes() if label + s not in named]
        else:
            rest = [f"{label} = {lowest[columns[own[0]]]:g}"] if len(own) == 1 else []
        if len(rest) == 1 and problem.has_intercept:
            yield rest[0], np.append(0, columns[own]), totals - sums[:, own].sum(axis=1)


def _term(plan: Plan, column: int) -> str:
    return plan.recipe.layout.terms[plan.recipe.layout.term_of[column]]
