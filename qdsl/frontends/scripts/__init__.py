"""Scripts. One pass checks every statement and turns it into a value; a second computes them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from qdsl.errors import QdslError, Span
from qdsl.frontends.batch import RunError, placed, placing
from qdsl.frontends.scripts import (
    arithmetic,
    devices,
    factor_functions,
    generics,
    genomics,
    graphics,
    models,
    quantreg,
    results,
    sampling,
    scoring,
    session,
    shaping,
    studies,
    table_functions,
    vectors,
    wording,
)
from qdsl.frontends.scripts.advice import unknown_function, unknown_functions
from qdsl.frontends.scripts.assignment import assign, assigned_name
from qdsl.frontends.scripts.differences import at_statement
from qdsl.frontends.scripts.lazy_values import Kind, Skipped, Value, nothing
from qdsl.frontends.scripts.model_frames import uses_variables
from qdsl.frontends.scripts.scope import Scope, composed
from qdsl.results.fit import Fit
from qdsl.syntax.rewriting import is_template
from qdsl.syntax.scripts import Statement, parse_what_parses
from qdsl.syntax.tree import Apply, Name

_DATA = (
    vectors,
    arithmetic,
    factor_functions,
    wording,
    sampling,
    shaping,
    table_functions,
    session,
)
_MODELS = (models, quantreg, results, studies, generics, devices, graphics, scoring, genomics)
FUNCTIONS = {name: each for module in _DATA + _MODELS for name, each in module.FUNCTIONS.items()}
_MOST_LISTED = 30

Step = tuple[Span | None, Value]


def prepare(text: str, file: Path) -> Callable[[], dict[str, Fit]]:
    """Check a whole script, and return the function that runs it."""
    statements, errors, unparsed = parse_what_parses(text, str(file))
    if not (statements or errors):
        raise QdslError(f"{file} has no statements", hint='start with `d <- read.csv("d.csv")`')
    scope, steps = Scope(file, FUNCTIONS), []
    scope.failed.update(map(composed, unparsed))
    for statement in statements:
        scope.next_statement()
        faults = [
            unknown_function(f, FUNCTIONS) for f in unknown_functions(statement.value, FUNCTIONS)
        ]
        try:
            if not faults:
                with at_statement(statement.span):
                    steps.append((statement.span, _step(scope, statement)))
                continue
        except Skipped:
            pass
        except Exception as error:  # the other statements are still checked
            faults = [placed(error, statement.span)]
        errors += faults
        with suppress(QdslError):
            scope.failed.update([assigned_name(statement.target)] if statement.target else [])
    if errors:
        raise _as_one(errors)
    return partial(_run, steps, scope)


def _as_one(errors: list[QdslError]) -> QdslError:
    """In the script's order, with each message once."""
    ordered = sorted(errors, key=lambda error: error.span.start if error.span else 0)
    first = {(error.message, error.hint): error for error in reversed(ordered)}
    distinct = [error for error in ordered if first[error.message, error.hint] is error]
    if len(distinct) == 1:
        return distinct[0]
    closing = f"the script has {len(distinct)} things to mend, and nothing was run"
    return QdslError("\n\n".join([*map(str, distinct[:_MOST_LISTED]), closing]))


def _step(scope: Scope, statement: Statement) -> Value:
    target = statement.target
    if target is not None:
        assigned_name(target)
    value = scope.value(statement.value)
    if value.formula and value.kind is Kind.FORMULA:
        is_whole = not (is_template(value.formula) or uses_variables(scope, value.formula))
        if is_whole or target is None:
            value.get()
    if target is None:
        match statement.value:
            case Apply(function=Name(text="load")) if value.kind is Kind.FIT:
                hint = 'write `m <- load("m.qfit")`'
                raise QdslError("a loaded model needs a name", statement.span, hint)
        return value if value.kind is Kind.NOTHING else generics.printing(scope, value)
    if value.kind is Kind.NOTHING:
        hint = "leave out the assignment"
        raise QdslError("this gives no value to assign", statement.value.span, hint)
    with placing(target.span):
        whole = assign(scope, target, value)
    if statement.shown:
        return generics.printing(scope, whole)
    return nothing() if value.kind is Kind.FORMULA else whole


def _run(steps: list[Step], scope: Scope) -> dict[str, Fit]:
    errors, n_skipped = [], 0
    steps = steps + [(None, step) for step in devices.closing(scope)]
    for span, value in steps:
        try:
            with at_statement(span):
                value.get()
        except Skipped:
            n_skipped += 1
        except Exception as error:  # whatever stops one model must not lose the others
            errors.append(placed(error, span))
    scope.workspace.console.close()
    variables = scope.variables.items()
    fits = {name: each.known for name, each in variables if each.kind is Kind.FIT and each.ready}
    if errors:
        n_done = len(steps) - len(errors) - n_skipped
        outcome = f"of {len(steps)} statements, {len(errors)} failed, "
        outcome += f"{n_skipped} could not run as a result, and {n_done} ran"
        raise RunError(errors, fits, outcome)
    return fits
