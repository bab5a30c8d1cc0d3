"""A fixed-lambda convex model as a cvxpy problem."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qdsl.arrays import Floats
from qdsl.compiler.plan import Plan
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.terms import splines
from qdsl.methods.groups import group_of
from qdsl.methods.latent import Latent
from qdsl.methods.paths import open_path
from qdsl.methods.penalties import method_of
from qdsl.methods.procedure import Procedure

if TYPE_CHECKING:
    import cvxpy


def require_one_program(model: Model, procedure: Procedure) -> None:
    at = model.options.span_of
    convex = not procedure.penalised or method_of(procedure.penalty).convex
    curve = next((each for each in splines(model.terms) if each.df == "auto" or each.shape), None)
    reasons = [
        (model.censored, "a censored fit is a sequence of programs", model.response.span),
        (not convex, "the penalty is not convex", at("penalty")),
        (procedure.tuning is not None, "lambda is not fixed", at("tune") or at("penalty")),
        (procedure.refit, "`refit` solves a second program", at("refit")),
        (bool(procedure.exact), "`grid=exact` has no fixed levels", at("grid")),
        (procedure.local, "`local()` treats each level apart", None),
        (procedure.screen is not None, "screening is not a convex program", at("screen")),
        (procedure.select is not None, "the forward search is not a convex program", at("select")),
        (curve is not None, "a curve with `df=auto` or `shape` is fitted in stages", None),
    ]
    for applies, reason, span in reasons:
        if applies:
            raise QdslError(
                f"this model is not one convex problem: {reason}",
                span,
                "`to_cvxpy` takes a plain response with no penalty, or with `lasso`, `alasso`, "
                "`ridge`, `enet`, `fused` or `supnorm` at one `lambda` and one multiplier",
            )


def as_cvxpy(plan: Plan, X: Floats) -> cvxpy.Problem:
    """`X` is the design in the data's units, and so is the problem's variable `coef`."""
    from qdsl.solvers.convex import as_problem

    problem, procedure = plan.problem, plan.procedure
    y = plan.outcome.y if plan.offset is None else plan.outcome.y - plan.offset
    data = X, y, problem.sample.weights, procedure.levels.taus
    shared, noncrossing = problem.shared, procedure.noncrossing
    if procedure.settings is None:
        return as_problem(*data, shared=shared, noncrossing=noncrossing)

    composition, back = problem.composition, None
    if composition is not None and (len(composition.members) or composition.bends.any()):
        latent = Latent.of(problem)
        back = latent.back.multiply(1 / problem.scale[:, None]).multiply(latent.problem.scale)
        problem = latent.problem
    path = open_path(procedure.task(problem), procedure)
    objective = path.objective(procedure.settings[0]).on_columns_times(problem.scale)
    return as_problem(
        *data,
        objective.costs,
        curvature=objective.curvature,
        groups=group_of(problem),
        back=back,
        fusion=objective.fusion,
        lambda_=objective.lambda_,
        budget=objective.budget,
        shared=shared,
        noncrossing=noncrossing,
    )
