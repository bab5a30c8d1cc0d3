"""The plans of many models on one table. Those that share a design share its building."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qdsl.compiler.plan import Plan, design_for, make_plan, scaled_plan, with_procedure
from qdsl.compiler.resolve import resolve
from qdsl.design.clusters import fold_column
from qdsl.ir.model import Model

# The options that a design knows nothing of, but for a column of folds and whether it selects.
_OF_THE_PROCEDURE: dict[str, Any] = dict.fromkeys(
    "tau grid penalty lambda_ tune refit screen noncrossing start solver seed select".split()  # noqa: SIM905
)


def design_key(model: Model) -> object:
    bare = replace(model, options=replace(model.options, **_OF_THE_PROCEDURE))
    return str(bare), fold_column(model)


class SharedPlans:
    """Threads may share one. A pickled one holds the table alone."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._plans: dict[object, Plan] = {}
        self._locks: dict[object, threading.Lock] = {}
        self._last: Plan | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedPlans, (self.frame,)

    def plan(self, model: Model) -> Plan:
        procedure = resolve(model)
        key = design_key(model), procedure.selects
        with self._locks.setdefault(key, threading.Lock()):
            if fresh := key not in self._plans:
                design = design_for(model, procedure, self.frame)
                self._plans[key] = self._held_once(scaled_plan(model, procedure, design))
        if self._plans[key].recipe.layout.large.any() and not fresh:
            return make_plan(model, procedure, self.frame)  # the procedure decides if it is sparse
        return with_procedure(self._plans[key], model, procedure)

    def _held_once(self, plan: Plan) -> Plan:
        """Models of several outcomes mostly have one matrix, and then keep one copy of it."""
        last, problem = self._last, plan.problem
        if last and not (last.problem.sparse or problem.sparse):
            X = last.problem.sample.X
            if np.array_equal(X, problem.sample.X):
                plan = replace(plan, problem=replace(problem, sample=replace(problem.sample, X=X)))
        self._last = plan
        return plan
