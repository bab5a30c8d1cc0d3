"""Scripts. One pass checks every statement and turns it into a value; a second computes them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qdsl.errors import QdslError
from qdsl.frontends.batch import RunError, placed, placing
from qdsl.frontends.scripts import models, results, tables
from qdsl.frontends.scripts.scope import Scope, composed
from qdsl.frontends.scripts.values import Kind, Skipped, Value
from qdsl.ir.names import BOOLEANS
from qdsl.results.fit import Fit
from qdsl.syntax.rewriting import is_template
from qdsl.syntax.scripts import Statement, parse_script
from qdsl.syntax.tree import Apply, Name

FUNCTIONS = {**tables.FUNCTIONS, **models.FUNCTIONS, **results.FUNCTIONS}


def prepare(text: str, file: Path) -> Callable[[], dict[str, Fit]]:
    """Check a whole script, and return the function that runs it."""
    statements, scope = parse_script(text, str(file)), Scope(file, FUNCTIONS)
    if not statements:
        raise QdslError(f"{file} has no statements", hint='start with `d <- read.csv("d.csv")`')
    steps = []
    for statement in statements:
        with placing(statement.span):
            steps.append((statement, _step(scope, statement)))
    return partial(_run, steps, scope)


def _step(scope: Scope, statement: Statement) -> Value:
    value, target = scope.value(statement.value), statement.target
    if target is None:
        match statement.value:
            case Apply(function=Name(text="load")):
                hint = 'write `m <- load("m.qfit")`'
                raise QdslError("a loaded model needs a name", statement.span, hint)
        if value.kind is Kind.FORMULA:
            value.get()
        return value if value.kind is Kind.NOTHING else results.printing(value)
    if target.text in (*BOOLEANS, "."):
        raise QdslError(f"`{target.text}` cannot name a variable", target.span)
    if value.kind is Kind.NOTHING:
        hint = f"leave out `{target.text} <-`"
        raise QdslError("this gives no value to assign", statement.value.span, hint)
    scope.variables[composed(target.text)] = value
    if value.kind is Kind.FORMULA:
        if value.formula and not is_template(value.formula):
            value.get()
        return Value.of(Kind.NOTHING, None)
    return value


def _run(steps: list[tuple[Statement, Value]], scope: Scope) -> dict[str, Fit]:
    errors, n_skipped = [], 0
    for statement, value in steps:
        try:
            value.get()
        except Skipped:
            n_skipped += 1
        except Exception as error:  # whatever stops one model must not lose the others
            errors.append(placed(error, statement.span))
    variables = scope.variables.items()
    fits = {name: each.known for name, each in variables if each.kind is Kind.FIT and each.ready}
    if errors:
        n_done = len(steps) - len(errors) - n_skipped
        outcome = f"of {len(steps)} statements, {len(errors)} failed, "
        outcome += f"{n_skipped} could not run as a result, and {n_done} ran"
        raise RunError(errors, fits, outcome)
    return fits
