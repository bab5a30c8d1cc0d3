"""The levels on which the candidates of a censored fit are compared."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.methods.survival.support import supported
from qdsl.methods.task import Task

_EVENTS_ABOVE = 0.2  # the share of the events that must lie above an informative median
_PLENTY = 30  # events above a level, which make it informative whatever their share


def judged_levels(task: Task, movable: bool, published: bool) -> tuple[Task, int]:
    """A task that reports the levels to compare on, and how many levels lead up to the last.

    The model without candidates decides, since fitting noise carries a censored fit higher. If the
    events do not support all of its levels, the comparison stops where most events lie below it. A
    `movable` one always stops there, and an interval then gains as many lower levels as it lost.
    A `published` rule keeps every supported level.
    """
    levels, sample = task.levels, task.problem.sample
    if sample.event is None:
        return task, len(levels)
    null, reported = task.refit(task.problem.free), levels.reported.copy()
    reach = supported(task, null)
    if reach and (movable or reach < len(levels)) and not published:
        assert null.at_risk is not None
        events = sample.weights * sample.event
        # Without censoring a share 1 - tau lies above, so no level is lost.
        needed = _EVENTS_ABOVE * np.minimum(1.0, 2 * (1 - levels.taus[:reach])) * events.sum()
        above = null.at_risk[:reach] @ events
        is_informative = (above >= needed) | (null.at_risk[:reach] @ (events > 0) >= _PLENTY)
        reach = max(int(np.append(is_informative, False).argmin()), 1)
    if movable and reach and (lost := int(reported[reach:].sum())):
        reported[reach:] = False
        if levels.continuous:
            first = min(int(levels.reported.argmax()), reach)
            reported[max(first - lost, min(first, reach // 5)) : first] = True
    if not reported[:reach].any():
        reported[reach // 2 : reach] = True
    return replace(task, levels=replace(levels, reported=reported)), reach
