"""A model joined to its data, ready to solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from qdsl.arrays import Bools, Floats
from qdsl.compiler.composing import with_rule_for_groups
from qdsl.compiler.curves import curves_of
from qdsl.compiler.factors import reason_for_dense, require_room_for_shared
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.resolve import resolve
from qdsl.compiler.responses import response_notes, row_bounds, solved_response
from qdsl.compiler.sizes import waiting_for_sizes, with_sizes
from qdsl.compiler.start import with_start
from qdsl.design import Design, Outcome, Recipe, build
from qdsl.design.large_factors import expanded, largest_factor
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure


@dataclass(frozen=True)
class Plan:
    """Holds the design only on the solvers' scale, so that wide data are not kept twice."""

    model: Model
    procedure: Procedure
    problem: Problem
    recipe: Recipe
    outcome: Outcome
    offset: Floats | None
    complete: Bools  # which rows of the table are used
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    aliased: Mapping[str, Floats]  # as in the design

    @property
    def mirror(self) -> Mirror:
        return Mirror.of(self.model)

    @property
    def follow_up(self) -> float | None:
        """The furthest response of a censored fit, on the side that the censoring hides."""
        if self.outcome.event is None:
            return None
        sign, counted = self.mirror.sign, self.problem.sample.weights > 0
        return sign * float((sign * self.outcome.y[counted]).max())

    @property
    def taus(self) -> Floats:
        """The levels to report. An exact process is represented by its grid."""
        levels = self.procedure.levels
        return self.mirror.taus(levels.taus[levels.reported])


def design_for(model: Model, procedure: Procedure, frame: pd.DataFrame) -> Design:
    selects = procedure.selects
    design = build(model, frame, penalised=selects)
    if selects and not design.recipe.layout.penalised.any():
        raise QdslError(
            f"no column is left {'to select' if procedure.select else 'for the penalty to act on'}",
            model.options.span_of("select" if procedure.select else "penalty"),
            "the intercept, `s()`, `keep()` and constant columns are never candidates",
        )
    return design


def make_plan(model: Model, procedure: Procedure, frame: pd.DataFrame) -> Plan:
    return plan_of(model, procedure, design_for(model, procedure, frame))


def plan_of(model: Model, procedure: Procedure, design: Design) -> Plan:
    return with_procedure(scaled_plan(model, procedure, design), model, procedure)


def with_procedure(plan: Plan, model: Model, procedure: Procedure) -> Plan:
    """All that depends on the levels, the penalty or the tuning. The rest a study shares."""
    if procedure.penalised and waiting_for_sizes(model):
        procedure = resolve(with_sizes(model, plan.problem.n, plan.problem.n_candidates))
    procedure, notes = with_start(model, procedure, plan.problem)
    procedure, more = with_rule_for_groups(model, procedure, plan.problem)
    require_room_for_shared(plan.problem, len(procedure.levels))
    return replace(plan, model=model, procedure=procedure, notes=(*plan.notes, *notes, *more))


def scaled_plan(model: Model, procedure: Procedure, design: Design) -> Plan:
    layout, outcome = design.recipe.layout, design.outcome
    y = solved_response(model, design)
    dense = layout.large.any() and reason_for_dense(model, procedure, design.recipe, len(y))
    problem = Problem.of(
        expanded(design.X) if dense else design.X,
        y,
        penalised=layout.penalised,
        event=outcome.event,
        weights=outcome.weights,
        clusters=design.clusters,
        curves=curves_of(design.recipe, Mirror.of(model).sign),
        shared=layout.shared,
        term_of=layout.term_of,
        has_intercept=layout.has_intercept,
        standardize=model.options.standardize is not False,
        overwrite=True,
    )
    problem = replace(problem, bounds=row_bounds(design, problem))
    if design.recipe.composition:
        problem = replace(problem, composition=design.recipe.composition)
    if design.clusters is not None:
        problem = replace(problem, groups=largest_factor(design.X))
    if design.folds is not None or design.refill or design.recipe.screened_out:
        screened_out = design.recipe.screened_out
        problem = replace(
            problem, folds=design.folds, refill=design.refill, screened_out=screened_out
        )
    return Plan(
        model,
        procedure,
        problem,
        design.recipe,
        outcome,
        design.offset,
        design.complete,
        (*design.notes, *response_notes(design)),
        tuple(design.warnings),
        design.aliased,
    )
