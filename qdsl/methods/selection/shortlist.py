"""The stages that come before any penalty: the screen, and then the forward search."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.methods.procedure import Procedure
from qdsl.methods.selection.screening import screen
from qdsl.methods.task import Task


def shortlist(task: Task, procedure: Procedure) -> Ints:
    """The ascending columns that are left: the free ones, and those of the terms that pass."""
    rule = procedure.screen
    columns = np.arange(task.problem.p) if rule is None else screen(task, rule)
    if procedure.select is None:
        return columns
    from qdsl.methods.selection.forward import forward

    return np.union1d(task.problem.free, forward(task, procedure.select, columns))
