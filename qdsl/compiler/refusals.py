"""Combinations that have no method, and options that would have no effect.

Each is refused before any data is touched, naming the nearest model that works.
"""

from __future__ import annotations

from collections.abc import Iterator

from qdsl.compiler.levels import tau_set
from qdsl.compiler.penalties import traits
from qdsl.errors import QdslError, Span
from qdsl.ir.model import Model
from qdsl.ir.penalties import L0, AdaptiveLasso, Fused, NoPenalty, Penalty

Refusal = tuple[str, Span | None, str]


def refuse_unworkable(model: Model, penalty: Penalty) -> None:
    """`penalty` is the model's own, or the one that its blocks imply."""
    with_penalty = _without_penalty if isinstance(penalty, NoPenalty) else _with_penalty
    for rules in (with_penalty, _of_grid, _of_coupling):
        for refusal in rules(model, penalty):
            raise QdslError(*refusal)


def _without_penalty(model: Model, penalty: Penalty) -> Iterator[Refusal]:
    options = model.options
    given = {
        "lambda_": options.lambda_ is not None,
        "tune": options.tune is not None,
        "start": options.start is not None,
        "refit": bool(options.refit) and options.screen is None,
    }
    for name in (name for name, is_given in given.items() if is_given):
        yield (
            f"`{name.rstrip('_')}` needs a penalty, and this model has none",
            options.span_of(name),
            "add one, such as `penalty=lasso`, or remove the option",
        )
    block = model.block("local") or (None if options.screen else model.block("global"))
    if block:
        yield (
            f"`{block.kind}()` marks candidates for a penalty, but `penalty=none`",
            block.span,
            "remove one of the two",
        )


def _with_penalty(model: Model, penalty: Penalty) -> Iterator[Refusal]:
    options, known, at = model.options, traits(penalty), model.options.span_of
    rule = options.tune.rule if options.tune else None
    name, nearest = f"`{penalty}`", f"use {known.nearest}"
    if not known.weighted_lasso:
        if model.censored:
            yield f"{name} has no method for a censored response", at("penalty"), nearest
        if options.grid == "exact" and not options.refit:
            hint = "use a step such as `grid=0.01`, or add `refit=true`"
            yield f"{name} has no exact process over tau", at("grid"), hint
        if rule == "pivotal":
            yield f"{name} has no pivotal lambda", at("tune"), f"use `tune={known.tuning}`"
    if rule == "gic(deviance)" and not model.censored:
        yield "`gic(deviance)` is for a censored response", at("tune"), "use `tune=gic(path)`"
    if options.start is not None and not model.censored:
        yield "`start` is for a censored response", at("start"), "remove it"
    if rule == "pivotal" and options.lambda_ is not None:
        yield "`tune=pivotal` works out lambda itself", at("lambda_"), "remove one of the two"
    fixed = isinstance(options.lambda_, float)
    match penalty:
        case AdaptiveLasso():
            yield from _of_adaptive(model, penalty)
        case Fused():
            fixed |= isinstance(penalty.budget, float)
            yield from _of_fused(model, penalty)
        case L0():
            fixed = penalty.size is not None
            yield from _of_subset(model, penalty)
    if fixed and rule:
        hint = "remove `tune`, or give several candidates with `c(...)`"
        yield "one fixed value leaves nothing to tune", at("tune"), hint


def _of_adaptive(model: Model, penalty: AdaptiveLasso) -> Iterator[Refusal]:
    for argument in ("increment", "below"):
        if getattr(penalty, argument) is not None and not model.censored:
            yield f"`{argument}=` is for a censored response", penalty.span, "remove it"
    if penalty.increment is not None and penalty.init == "rq":
        yield "`increment=` belongs to `init=lasso`", penalty.span, "remove one of the two"
    if penalty.below == "shared" and model.block("local"):
        yield "`local()` shares no lambda between levels", penalty.span, "remove `below=shared`"


def _of_fused(model: Model, penalty: Fused) -> Iterator[Refusal]:
    options, taus = model.options, tau_set(model.options)
    if penalty.budget is not None and options.lambda_ is not None:
        message = "`budget` and `lambda` set the same thing"
        yield message, options.span_of("lambda_"), "remove one of the two"
    if len(taus.points) == 1:
        hint = "give several, as in `tau=seq(0.1, 0.9, by=0.1)`, or use `penalty=alasso`"
        yield f"`{penalty}` works across levels, and there is only one", penalty.span, hint
    if block := model.block("local"):
        hint = "use `global()`, or `penalty=alasso`"
        yield f"`{penalty}` ties the levels that `local()` keeps apart", block.span, hint
    if options.solver == "simplex":
        hint = "use `solver=highs`"
        yield "the simplex kernel solves one level at a time", options.span_of("solver"), hint


def _of_subset(model: Model, penalty: L0) -> Iterator[Refusal]:
    options = model.options
    if options.lambda_ is not None:
        yield "`l0` has a size, not a lambda", options.span_of("lambda_"), "use `l0(size=5)`"
    if options.noncrossing and not options.refit:
        message = "`l0` cannot keep its quantiles from crossing"
        yield message, options.span_of("noncrossing"), "add `refit=true`"
    if options.solver not in (None, "auto") and not options.refit:
        hint = "remove `solver`, or add `refit=true`"
        yield "`l0` is fitted by hard thresholding", options.span_of("solver"), hint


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
    if options.tune and options.tune.rule == "pivotal":
        yield "the pivotal lambda changes with tau, so its process is not traced", span, step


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
    if options.solver == "simplex":
        yield "the simplex kernel solves one level at a time", span, "use `solver=highs`"
