"""Under delayed entry, an early event among a few rows at risk moves every quantile."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Ints
from qdsl.compiler.groups import groups_among
from qdsl.compiler.plan import Plan
from qdsl.compiler.responses import time_in_words
from qdsl.design import Outcome
from qdsl.ir.printing import label
from qdsl.methods.survival.kaplan_meier import KaplanMeier

_FEW_AT_RISK = 10


def entry_warnings(plan: Plan, columns: Ints) -> list[str]:
    """For all rows, and for each group that the free columns or `columns` fit apart."""
    problem, entry = plan.problem, plan.recipe.response.entry
    if entry is None:
        return []
    counted = problem.sample.weights > 0
    found = {"the rows": _early_events(plan.outcome, counted, 0)}
    for group in groups_among(
        plan.recipe, problem, np.union1d(problem.free, columns), plan.aliased
    ):
        # A group that is always small is thin at every time, which no later entry mends.
        rows = counted & (group.indicator(problem) > 0)
        found[f"the rows of `{group.name}`"] = _early_events(plan.outcome, rows, 2 * _FEW_AT_RISK)
    if not (early := {whose: events for whose, events in found.items() if events}):
        return []
    whose = max(early, key=early.__getitem__)
    time = time_in_words(plan.recipe, early[whose][0])
    return [
        f"only {early[whose][1]:g} of {whose} are at risk at an early event, which moves every "
        f"quantile; for quantiles given survival to {time}, write pmax({label(entry)}, {time}) "
        "as the entry"
    ]


def _early_events(outcome: Outcome, rows: Bools, least_peak: int) -> tuple[float, float] | None:
    """The time of the last such event, and the fewest rows at risk at any."""
    assert outcome.event is not None and outcome.entry is not None
    if (count := int(rows.sum())) <= least_peak:
        return None
    curve = KaplanMeier.of(
        outcome.y[rows], outcome.event[rows], np.ones(count), outcome.entry[rows]
    )
    at_risk = (curve.at_risk * count).round()
    early = np.flatnonzero((curve.hazard > 0) & (at_risk < min(_FEW_AT_RISK, at_risk.max() / 2)))
    if at_risk.max() < least_peak or len(early := early[early < at_risk.argmax()]) == 0:
        return None
    return float(curve.times[early[-1]]), float(at_risk[early].min())
