"""Solving a plan, and putting the answer in the user's terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.compiler import curves, factors
from qdsl.compiler.accuracy import far_response_warnings, with_rounding
from qdsl.compiler.early_entry import entry_warnings
from qdsl.compiler.exhausted_groups import exhausted_groups, group_warnings
from qdsl.compiler.explanation import describe_solver
from qdsl.compiler.identification import follow_up_notes, identification_warnings
from qdsl.compiler.indicators import indicator_columns
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Coefficients, Record, TuningPath
from qdsl.compiler.tuning_remarks import tuning_notes, tuning_warnings
from qdsl.methods.curves.fitting import estimate_with_curves
from qdsl.methods.estimation import Estimate
from qdsl.methods.selection.repeats import repeat_warnings


def solve(plan: Plan) -> Record:
    """Issues no warnings: they are in the record."""
    problem, procedure, event = plan.problem, plan.procedure, plan.outcome.event
    result = with_rounding(problem, estimate_with_curves(problem, procedure))
    warnings = [*plan.warnings, *identification_warnings(plan, result), *_solver_warnings(result)]
    warnings += tuning_warnings(plan, result)
    groups = exhausted_groups(plan, result.solution)
    warnings += group_warnings(plan, groups, result.taus)
    warnings += entry_warnings(plan, result.solution.columns)
    warnings += far_response_warnings(problem)
    warnings += repeat_warnings(problem) if procedure.selects else []
    coefficients = Coefficients(*problem.in_data_units(result.solution), groups=result.groups)
    shared = bool(problem.shared.any())
    record = Record(
        model=plan.model,
        recipe=plan.recipe,
        taus=result.taus,
        coefficients=coefficients,
        deviations=problem.deviation[coefficients.columns],
        path=_path(plan, result) if result.blocks else None,
        n_obs=len(plan.outcome.y),
        n_events=None if event is None else int(event.sum()),
        penalty=str(procedure.penalty) if procedure.penalised else None,
        tuning=str(procedure.tuning) if procedure.tuning else None,
        solver=factors.SOLVER
        if problem.sparse or problem.constrained
        else describe_solver(procedure, shared),
        gap=result.solution.gap,
        fallbacks=result.solution.fallbacks,
        notes=(*plan.notes, *tuning_notes(plan, result), *follow_up_notes(plan, result)),
        warnings=tuple(warnings),
        relaxed=result.relaxed,
        unique=result.solution.unique,
        follow_up=plan.follow_up,
        indicators=indicator_columns(plan, coefficients.columns),
        curve_df=curves.curve_degrees(plan.recipe, result),
    )
    return plan.mirror.record(record)


def with_whole_path(record: Record, plan: Plan) -> Record:
    """On large data a fit skips the points of its path that cannot win. This computes them."""
    if record.path is None or not record.path.abridged:
        return record
    whole = solve(replace(plan, procedure=replace(plan.procedure, whole_path=True)))
    return replace(record, path=whole.path)


def _solver_warnings(result: Estimate) -> list[str]:
    warnings = []
    if not all(block.tuned.winner.details.get("converged", 1) for block in result.blocks):
        warnings.append("the iteration stopped at its limit before it converged")
    if result.solution.gap > 1e-7:
        warnings.append(
            f"the solution is only within {result.solution.gap:.1g} of the optimum; "
            "nearly collinear columns can cause this"
        )
    return warnings


def _path(plan: Plan, result: Estimate) -> TuningPath:
    rows: list[dict[str, float]] = []
    coefficients, chosen, taus = [], [], np.empty(0)
    for block in result.blocks:
        levels, tuned = block.task.levels, block.tuned
        own = levels.taus[levels.reported]
        chosen.append(len(rows) + tuned.chosen)
        for index, candidate in enumerate(tuned.candidates):
            solution = candidate.solution
            solution = solution.at_levels(levels.reported_among(solution.n_levels))
            coefficients.append(Coefficients(*plan.problem.in_data_units(solution), len(taus)))
            rows.append(
                {
                    **({"tau": own[0]} if plan.procedure.local else {}),
                    "lambda": candidate.lambda_,
                    "size": len(tuned.supports[index]) if solution.n_levels else np.nan,
                    "loss": tuned.losses[index],
                    "criterion": tuned.scores[index],
                    **candidate.details,
                }
            )
        taus = np.concatenate([taus, own])
    table = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    abridged = any(block.tuned.abridged for block in result.blocks)
    return TuningPath(table, tuple(coefficients), taus, tuple(chosen), abridged)
