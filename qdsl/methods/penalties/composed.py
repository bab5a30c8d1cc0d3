"""The method of a model whose blocks, weights or groups treat its candidates differently."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qdsl.ir.model import Model
from qdsl.ir.penalties import Composed, Penalty
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.penalties.path import Path
from qdsl.methods.penalties.summed import SummedPath
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Task


class ComposedMethod(Method[Composed]):
    """`methods` are those of its distinct penalties."""

    def __init__(self, penalty: Composed, methods: dict[Penalty, Method[Any]]) -> None:
        super().__init__(penalty)
        self.methods, each = methods, methods.values()
        tuned = [methods[share.penalty] for share in penalty.shares if share.lambda_ is None]
        rules = {method.tuning for method in each}
        self.tuning = rules.pop() if len(rules) == 1 else "cv"
        self.parts = frozenset().union(*(method.parts for method in each))
        if penalty.grouped and any(method.selects for method in each):
            self.parts |= {"norms"}
        self.convex = all(method.convex for method in each)
        self.adaptive = len(tuned) == len(penalty.shares) and all(m.adaptive for m in each)
        self.on_score_scale = len({method.lambda_unit for method in tuned}) > 1

    def path(self, task: Task, procedure: Procedure) -> Path:
        problem, shares = task.problem, self.penalty.shares
        assert problem.composition is not None
        blocks = []
        for penalty, method in self.methods.items():
            own = np.array([share.penalty == penalty for share in shares])
            columns = np.flatnonzero(own[problem.composition.block_of] & problem.penalised)
            blocks.append(method.lowered(task, columns))
        fixed = tuple(np.nan if share.lambda_ is None else share.lambda_ for share in shares)
        return SummedPath(task, blocks, fixed, self.on_score_scale)

    def published(self) -> Composed:
        shares = self.penalty.shares
        published = (replace(s, penalty=self.methods[s.penalty].published()) for s in shares)
        return replace(self.penalty, shares=tuple(published))

    def refusals(self, model: Model) -> Iterator[Refusal]:
        for method in self.methods.values():
            yield from method.refusals(model)

    def tunes_lower_levels_apart(self) -> bool:
        return any(method.tunes_lower_levels_apart() for method in self.methods.values())

    def stages(self, problem: Problem) -> list[str]:
        stages = (stage for method in self.methods.values() for stage in method.stages(problem))
        return list(dict.fromkeys(stages))
