"""One file for each rule that chooses a point of a penalty's path."""

from __future__ import annotations

from functools import cache

from qdsl.ir.options import Tuning
from qdsl.methods.discovery import classes_by
from qdsl.methods.paths import open_path
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Task
from qdsl.methods.tuning.multipliers import tune_multipliers
from qdsl.methods.tuning.rule import Tuned, TuningRule, only


def rule_of(tuning: Tuning) -> TuningRule:
    return _rules()[tuning.rule](tuning)


def tune(task: Task, procedure: Procedure) -> Tuned:
    """The choice for one block of levels."""
    if procedure.tuning is not None:
        if len(procedure.multipliers) > 1:
            return tune_multipliers(rule_of(procedure.tuning), task, procedure)
        return rule_of(procedure.tuning).tune(task, procedure)
    assert procedure.settings is not None
    return only(task, open_path(task, procedure).fit(procedure.settings[0]))


@cache
def _rules() -> dict[str, type[TuningRule]]:
    return classes_by("name", __name__)
