"""A plan in words."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from functools import partial

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.compiler import curves, factors
from qdsl.compiler.composed_objective import composed_objective, composition_sections
from qdsl.compiler.plan import Plan
from qdsl.methods.penalties import method_of
from qdsl.methods.procedure import Procedure
from qdsl.solvers.choice import own_engine


@dataclass(frozen=True, repr=False)
class Explanation:
    """Prints as a table of headings and their text."""

    sections: tuple[tuple[str, str], ...]

    def __str__(self) -> str:
        return "\n".join(
            textwrap.fill(text, 100, initial_indent=f"{heading:<13}", subsequent_indent=" " * 13)
            for heading, text in self.sections
        )

    __repr__ = __str__

    def __contains__(self, text: str) -> bool:
        return any(text in section for pair in self.sections for section in pair)


def describe_levels(taus: Floats) -> str:
    if len(taus) <= 5:
        return "tau = " + ", ".join(f"{tau:g}" for tau in taus)
    return f"{len(taus)} levels of tau from {taus[0]:g} to {taus[-1]:g}"


def describe_solver(procedure: Procedure, shared: bool) -> str:
    """The solver's name."""
    if own := own_engine(procedure.parts):
        return own[0]
    if procedure.backend != "simplex":
        return procedure.backend
    coupled = shared or procedure.noncrossing or "fusion" in procedure.parts
    return "joint simplex" if coupled else "simplex"


def explain_plan(plan: Plan) -> Explanation:
    problem, layout = plan.problem, plan.recipe.layout
    rows = f"{len(problem.sample.y):,} rows, {problem.p:,} columns"
    if plan.outcome.event is not None:
        rows += f", {int(plan.outcome.event.sum()):,} events"
    large = factors.describe_factors(plan.model, plan.procedure, plan.recipe, len(plan.outcome.y))
    sections = [
        ("model", textwrap.shorten(str(plan.model), 500, placeholder=" ...")),
        ("data", rows),
        ("levels", _levels(plan)),
        ("penalised", _columns(plan, layout.penalised)),
        ("unpenalised", _columns(plan, ~layout.penalised)),
        *([("one slope", _columns(plan, layout.shared))] if layout.shared.any() else []),
        *(("large factor", line) for line in large),
        ("objective", _objective(plan)),
        *composition_sections(plan, partial(_columns, plan)),
        *((f"stage {number}", stage) for number, stage in enumerate(_stages(plan), 1)),
        ("solver", _solver(plan)),
        *(("note", note) for note in plan.notes),
        *(("warning", warning) for warning in plan.warnings),
    ]
    return Explanation(tuple(sections))


def _levels(plan: Plan) -> str:
    levels, text = plan.procedure.levels, describe_levels(plan.taus)
    if hidden := int((~levels.reported).sum()):
        first = plan.mirror.tau(levels.taus[0])
        text += f"; {hidden} more from {first:g} on are solved but not reported"
    return text


def _columns(plan: Plan, which: Bools) -> str:
    columns = np.flatnonzero(which)
    names = plan.recipe.layout.names
    if len(columns) <= 12:
        return ", ".join(names[column] for column in columns) or "none"
    first = ", ".join(names[column] for column in columns[:3])
    return f"{len(columns):,} columns: {first}, ..., {names[columns[-1]]}"


def _objective(plan: Plan) -> str:
    procedure = plan.procedure
    text = "mean_i rho_tau(y_i - x_i'b)"
    if plan.problem.censored:
        text = "mean_i max(w_i r_i, (w_i - event_i) r_i)"
    if procedure.penalised:
        text += " " + composed_objective(plan)
        text += ", b_j per standard deviation" if plan.problem.standardize else ""
    if len(plan.problem.bends):
        text += " + the roughness of the curves"
    if plan.problem.censored:
        text += f"; r is the residual, {plan.problem.bounds.in_words}{plan.mirror.in_words}"
    return text + ("; quantiles do not cross on the rows" if procedure.noncrossing else "")


def _stages(plan: Plan) -> list[str]:
    procedure, stages = plan.procedure, []
    if procedure.screen:
        stages.append(f"screen={procedure.screen} keeps the best {procedure.screen.size} terms")
    if procedure.select:
        scope = "at each level apart" if procedure.local else "pooled over the levels"
        stages.append(f"select={procedure.select} admits terms by rank-score tests, {scope}")
    if procedure.penalised:
        stages += method_of(procedure.penalty).stages(plan.problem)
    if procedure.selects or not plan.problem.constrained:
        stages.append(_choice(procedure))
    if procedure.refit:
        kept = "that keeps the zeros and fusions" if procedure.pattern else "of the selected terms"
        stages.append(f"unpenalised refit {kept}")
    elif procedure.adaptive and not procedure.settings and str(procedure.tuning) == "gic(refit)":
        stages.append("sure terms join; a refit replaces a fit that shrinkage has spoilt")
    if procedure.exact:
        stages.append("every breakpoint in tau, by parametric pivoting")
    return stages + curves.curve_stages(plan.recipe, procedure.selects, not procedure.penalised)


def _choice(procedure: Procedure) -> str:
    if not procedure.penalised:
        return "unpenalised fit"
    if procedure.lambda_at:
        return f"{procedure.penalty} at a fixed value for each of {len(procedure.lambda_at)} levels"
    if procedure.tuning is None:
        assert procedure.settings is not None
        if np.isnan(procedure.settings[0]):
            return f"{procedure.penalty} at the blocks' own lambdas"
        return f"{procedure.penalty} at the fixed value {procedure.settings[0]:g}"
    scope = "at each level apart" if procedure.local else "once for all levels"
    if method_of(procedure.penalty).tunes_lower_levels_apart():
        scope += ", and once for those below them"
    return f"{procedure.penalty}, tuned by {procedure.tuning} {scope}"


def _solver(plan: Plan) -> str:
    from qdsl.solvers.simplex.solver import is_tall

    if plan.problem.constrained:
        return curves.SOLVER_IN_WORDS
    if plan.problem.sparse:
        return factors.SOLVER_IN_WORDS
    name = describe_solver(plan.procedure, bool(plan.problem.shared.any()))
    if own := own_engine(plan.procedure.parts):
        return " ".join(own)
    if name == plan.model.options.solver and name != "simplex":
        return f"{name}, as asked"
    if name == "joint simplex":
        from qdsl.solvers.stacked.coupled import IN_WORDS

        return f"{name}, because the levels are tied together; {IN_WORDS}"
    text = "simplex, warm-started, because the levels are separate programs; "
    n, p = plan.problem.sample.X.shape
    if is_tall(n, p):
        return text + "tall strategy: start from a subsample, pivot on the rows near the fit"
    if plan.procedure.penalised and 2 * p > n:
        return text + "wide strategy: pivot on a working set of columns, then check them all"
    return text + "direct strategy: the data are neither tall nor wide"
