"""What was asked for, and what about the model bears on the choice of a method."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qdsl.arrays import Ints
from qdsl.compiler.plan import Plan
from qdsl.inference.short_groups import has_short_groups, rows_per_group
from qdsl.methods.effective_rows import weighted_count

_ENOUGH_FOR_NID = 1000  # effective rows, from which uneven weights do it no harm


@dataclass(frozen=True)
class Traits:
    """Known before any fit. The defaults are those of a fit in partitions."""

    in_memory: bool = False
    without_formula: str | None = None  # what leaves the estimator no sandwich
    has_posterior: bool = False  # a penalised curve is sure to be in it, and no slope is shared
    constrained: bool = False  # some curve is penalised or has a shape
    large_factor: bool = False
    sparse: bool = False
    short_groups: bool = False
    rows_per_group: float = math.inf  # of the largest factor, if it is a large one
    continuous: bool = False  # the quantile levels are a grid over an interval
    loses_fusions: bool = False  # the refit frees slopes that the penalty made equal
    cluster: str | None = None  # the model's own option
    evenness: float = 1.0  # of the weights: effective rows over rows; 1 where they are many

    @staticmethod
    def of(plan: Plan) -> Traits:
        problem, cluster = plan.problem, plan.model.options.cluster
        reasons = {
            "a censored response": problem.censored,
            "`const()`": problem.shared.any(),
            "`noncrossing=true`": plan.procedure.noncrossing,
            "fused slopes under `refit=pattern`": plan.procedure.pattern and plan.procedure.fuses,
        }
        return Traits(
            in_memory=True,
            without_formula=next((reason for reason, holds in reasons.items() if holds), None),
            has_posterior=not (problem.penalised[problem.bends].all() or problem.shared.any()),
            constrained=problem.constrained,
            large_factor=bool(plan.recipe.layout.large.any()),
            sparse=problem.sparse,
            short_groups=has_short_groups(plan),
            rows_per_group=rows_per_group(plan),
            continuous=plan.procedure.levels.continuous,
            loses_fusions=plan.procedure.fuses and not plan.procedure.pattern,
            cluster=None if cluster is None else cluster.name,
            evenness=evenness_of(weighted_count(problem.sample.weights), problem.n),
        )

    @property
    def without_dense_formula(self) -> str | None:
        """What leaves the estimator no sandwich of a dense, unpenalised design."""
        if self.constrained:
            return "a curve with `df=auto` or `shape`"
        return "a large factor" if self.sparse else self.without_formula


def evenness_of(effective_rows: float, rows: int) -> float:
    return effective_rows / rows if effective_rows < _ENOUGH_FOR_NID else 1.0


@dataclass(frozen=True)
class Request:
    traits: Traits
    se: str | None = None  # None leaves it to `defaults`
    draws: int | None = None
    cluster: str | None = None
    groups: Ints | None = None  # the cluster of each row used
    selects: bool = False  # the fit chose its terms from the data
    split: bool = False
    confidence: float = 0.95

    @property
    def label(self) -> str | None:
        """What must stand beside every p-value after selection."""
        if not self.selects:
            return None
        return "sample split" if self.split else "ignores selection"
