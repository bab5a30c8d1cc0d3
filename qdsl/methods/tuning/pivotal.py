"""`pivotal`: Belloni and Chernozhukov's lambda, with no path."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from qdsl.ir.model import Model
from qdsl.methods.paths import open_path
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.pivot import COVERAGE, TEXTBOOK_FACTOR, pivot_quantile, spread_of_score
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Task
from qdsl.methods.tuning.rule import Tuned, TuningRule, only

_DRAWS = 1000
_BEYOND = 5  # draws, at least, beyond the quantile


class Pivotal(TuningRule):
    name = "pivotal"

    def refusals(self, model: Model, method: Method[Any]) -> Iterator[Refusal]:
        options, at = model.options, model.options.span_of
        if not method.weighted_lasso:
            hint = f"use `tune={method.tuning}`"
            yield f"`{method.penalty}` has no pivotal lambda", at("tune"), hint
        if options.lambda_ is not None:
            yield "`tune=pivotal` works out lambda itself", at("lambda_"), "remove one of the two"
        if options.grid == "exact":
            message = "the pivotal lambda changes with tau, so its process is not traced"
            yield message, at("grid"), "use a step such as `grid=0.01`"

    def tune(self, task: Task, procedure: Procedure) -> Tuned:
        """Its lambda is that of the reported level nearest the median."""
        spreads = spread_of_score(task.levels.taus)
        profile = spreads / spreads[task.levels.reported].max()
        path = open_path(replace(task, profile=profile), procedure)
        score = pivotal_score(task, self.tuning.c, self.tuning.alpha)
        return only(task, path.fit(path.from_score(score)))


def pivotal_score(task: Task, factor: float | None = None, alpha: float | None = None) -> float:
    """`factor` times the score that noise exceeds with probability `alpha`."""
    coverage = COVERAGE if alpha is None else 1 - alpha
    draws = max(_DRAWS, round(_BEYOND / (1 - coverage)))
    widest = spread_of_score(task.levels.taus[task.levels.reported]).max()
    return (factor or TEXTBOOK_FACTOR) * pivot_quantile(task, draws, coverage) * float(widest)
