"""What was fitted, on what, and how."""

from __future__ import annotations

import numpy as np

from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.record import Record, TuningPath
from qdsl.design.variables import Dummies
from qdsl.presentation.summary.factors import large_factor_lines
from qdsl.presentation.summary.layout import Remark
from qdsl.presentation.summary.selecting import rule_line
from qdsl.presentation.words import count, number, ranges, runs, shorten, some_of

_LONGEST_FORMULA = 170
_MOST_REFERENCES = 12
_VERY_FEW = 1  # selected terms
_MANY_CANDIDATES = 10


def heading(record: Record) -> tuple[tuple[str, str], ...]:
    path, references = record.path, reference_levels(record)
    return (
        ("formula", shorten(str(record.model), _LONGEST_FORMULA)),
        ("data", _data(record)),
        *(("factor", line) for line in large_factor_lines(record)),
        *rule_line(record),
        *([("penalty", _penalty(record, path))] if path else []),
        *([("reference", references)] if references else []),
        ("solver", _solver(record)),
        *(("note", note) for note in (*record.notes, *_ties(record))),
        *(("warning", warning) for warning in record.warnings),
    )


def advice(record: Record) -> list[Remark]:
    if not (record.tuning or "").startswith("gic"):
        return []
    size, layout = len(record.selected_terms(record.coefficients)), record.recipe.layout
    if size == 0 or (size <= _VERY_FEW and layout.penalised.sum() >= _MANY_CANDIDATES):
        return [Remark("GIC keeps only clear signals. For prediction, try `tune=cv`.")]
    return []


def response_scale(record: Record) -> str:
    """What the coefficients are in the units of."""
    name = record.recipe.response_name
    return f"log({name})" if record.recipe.log_time else name


def _ties(record: Record) -> list[str]:
    if record.unique is None or record.unique.all():
        return []
    where = ranges(record.taus, runs(~record.unique))
    where = where.replace("parts of", "some levels in") if "parts" in where else f"tau = {where}"
    extreme = Mirror.of(record.model).safest
    return [f"the optimum is not unique at {where}; this one has the {extreme} mean fit"]


def reference_levels(record: Record) -> str:
    """The level that each factor in use is compared with."""
    layout, predictors = record.recipe.layout, record.recipe.predictors
    used = {layout.terms[term] for term in np.unique(layout.term_of[~layout.penalised])}
    used.update(record.selected_terms(record.coefficients))
    references = {
        f"{shorten(variable.label, 40)} = {shorten(variable.levels[0], 30)}": None
        for term in predictors.coded
        if predictors.label(term) in used
        for number, skip in zip(term.variables, term.skips, strict=True)
        if skip and isinstance(variable := predictors.variables[number], Dummies)
        if variable.levels != ("False", "True")
    }
    return some_of(list(references), _MOST_REFERENCES, 80)


def _data(record: Record) -> str:
    text = count(record.n_obs, "row")
    if record.n_events is not None:
        others = (
            Mirror.of(record.model).censored if record.model.climbs else "censored or competing"
        )
        share = 1 - record.n_events / record.n_obs
        text += f", {count(record.n_events, 'event')} ({share:.0%} {others})"
    text += f"; {describe_levels(record.taus)}" + (", every breakpoint" if record.exact else "")
    if record.recipe.log_time:
        text += f"; coefficients on {response_scale(record)}"
    return text


def _penalty(record: Record, path: TuningPath) -> str:
    text = f"{record.penalty or 'none'}, "
    text += f"tuned by {record.tuning}" if record.tuning else "not tuned"
    text += " at each level apart" if record.tuning and record.local else ""
    for name in ("lambda", "budget", *(x for x in path.table if x.startswith("multiplier"))):
        values = path.table[name][list(path.chosen)] if name in path.table else np.empty(0)
        if len(values := values[~np.isnan(values)]):
            low, high = number(values.min()), number(values.max())
            text += f"; {name} = {low}" if low == high else f"; {name} from {low} to {high}"
    if (record.tuning or "").startswith("pivotal") and len(record.taus) > 1 and not record.local:
        text += " at the most central level, and scales with sqrt(tau(1-tau)) at the others"
    text += "; refitted without the penalty" * record.refitted
    return text + ", keeping the zeros and fusions" * (record.model.options.refit == "pattern")


def _solver(record: Record) -> str:
    parts, path = [record.solver], record.path
    if path is not None and "converged" in path.table:
        chosen = list(path.chosen)
        outcome = "converged in" if path.table["converged"][chosen].all() else "not converged after"
        parts.append(f"{outcome} {count(int(path.table['iterations'][chosen].max()), 'iteration')}")
    if np.isnan(record.gap):
        parts.append("this method has no duality gap")
    else:
        parts.append(f"duality gap {number(record.gap, 2)}")
    if record.fallbacks:
        parts.append(f"{count(record.fallbacks, 'fallback')} to HiGHS")
    return "; ".join(parts)
