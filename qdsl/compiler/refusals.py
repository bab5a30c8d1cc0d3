"""Combinations that have no method, and options that would have no effect.

Each is refused before any data is touched, naming the nearest model that works.
"""

from __future__ import annotations

from collections.abc import Iterator

from qdsl.compiler.curve_refusals import of_curves
from qdsl.compiler.grids import tau_set
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.penalties import NoPenalty, Penalty
from qdsl.methods.penalties import method_of
from qdsl.methods.penalties.method import Refusal
from qdsl.methods.tuning import rule_of


def refuse_unworkable(model: Model, penalty: Penalty) -> None:
    """`penalty` is the model's own, or the one that its blocks imply."""
    with_penalty = _without_penalty if isinstance(penalty, NoPenalty) else _with_penalty
    for rules in (with_penalty, _of_grid, _of_coupling, of_curves):
        for refusal in rules(model, penalty):
            raise QdslError(*refusal)


def _without_penalty(model: Model, penalty: Penalty) -> Iterator[Refusal]:
    options = model.options
    given = {
        "lambda_": options.lambda_ is not None,
        "tune": options.tune is not None,
        "start": options.start is not None,
        "refit": bool(options.refit) and not (options.screen or options.select),
    }
    for name in (name for name, is_given in given.items() if is_given):
        yield (
            f"`{name.rstrip('_')}` needs a penalty, and this model has none",
            options.span_of(name),
            "add one, such as `penalty=lasso`, or remove the option",
        )
    block = model.block("local") or (None if options.screen else model.block("global"))
    if block and not options.select:
        yield (
            f"`{block.kind}()` marks candidates for a penalty, but `penalty=none`",
            block.span,
            "remove one of the two",
        )


def _with_penalty(model: Model, penalty: Penalty) -> Iterator[Refusal]:
    options, method, at = model.options, method_of(penalty), model.options.span_of
    if model.censored and not method.censored:
        message = f"`{penalty}` has no method for a censored response"
        yield message, at("penalty"), f"use {method.nearest}"
    if options.grid == "exact" and not (method.weighted_lasso or options.refit):
        hint = "use a step such as `grid=0.01`, or add `refit=true`"
        yield f"`{penalty}` has no exact process over tau", at("grid"), hint
    if options.tune:
        yield from rule_of(options.tune).refusals(model, method)
    if options.start is not None and not model.censored:
        yield "`start` is for a censored response", at("start"), "remove it"
    yield from method.refusals(model)
    if options.tune and isinstance(method.given(options), float):
        hint = "remove `tune`, or give several candidates with `c(...)`"
        yield "one fixed value leaves nothing to tune", at("tune"), hint


def _of_grid(model: Model, penalty: Penalty) -> Iterator[Refusal]:
    options, span = model.options, model.options.span_of("grid")
    if options.grid is None:
        return
    exact = options.grid == "exact"
    step = "use a step such as `grid=0.01`"
    if exact and model.censored:
        yield "a censored fit is defined on a grid, so it has no exact process", span, step
    if not tau_set(options).intervals and not model.censored:
        yield "`grid` divides an interval, and there is none", span, "write `tau in [0.1, 0.9]`"
    if not exact:
        return
    if model.block("local") or model.block("const") or options.noncrossing:
        yield "`local()`, `const()` and `noncrossing` need a fixed set of levels", span, step
    if options.solver in ("highs", "cvxpy"):
        yield "only the simplex kernel traces the exact process", span, "remove `solver`"


def _of_coupling(model: Model, penalty: Penalty) -> Iterator[Refusal]:
    options, const = model.options, model.block("const")
    if not (const or options.noncrossing):
        return
    name = "`const()`" if const else "`noncrossing=true`"
    span = const.span if const else options.span_of("noncrossing")
    instead = "remove `const()`" if const else "use the `rearrange` option of `predict`"
    if model.censored:
        yield (
            f"{name} fits the levels together, and a censored fit takes them in turn",
            span,
            instead,
        )
    if model.block("local"):
        yield f"{name} ties the levels that `local()` keeps apart", span, "use `global()`"
