"""From a model to its procedure: defaults filled in, and what has no method refused."""

from __future__ import annotations

from functools import lru_cache

from qdsl.compiler.composing import composed, multiplier_choices, shares_of, with_blocks_lambda
from qdsl.compiler.grids import levels_of, tau_set
from qdsl.compiler.level_lambdas import with_level_lambdas
from qdsl.compiler.refusals import refuse_unworkable
from qdsl.compiler.sizes import with_stand_ins
from qdsl.design.memory import require_few_coupled_levels
from qdsl.ir.model import Model
from qdsl.ir.options import Forward, Tuning
from qdsl.ir.penalties import NoPenalty, Penalty
from qdsl.methods.penalties import method_of
from qdsl.methods.procedure import Procedure
from qdsl.methods.tuning import rule_of

DEFAULT_ALPHA = 0.05


def resolve(model: Model) -> Procedure:
    """Needs no data. If a lambda does, the plan resolves the model again."""
    return _resolved(id(model), model)


@lru_cache(maxsize=4)  # for loops of small fits; equal models can differ in their spans
def _resolved(identity: int, model: Model) -> Procedure:
    model = with_stand_ins(model)
    options, local = model.options, model.block("local") is not None
    shares = shares_of(model)
    penalty, multipliers = composed(model, shares), multiplier_choices(shares)
    refuse_unworkable(model, shares, penalty)
    options = (model := with_blocks_lambda(model, shares)).options
    penalised = not isinstance(penalty, NoPenalty)
    settings, tuning = _settings(model, penalty) if penalised else None, None
    if penalised and (options.tune or settings is None or len(settings) * len(multipliers) > 1):
        rule = rule_of(options.tune or Tuning(method_of(penalty).tuning))
        tuning, penalty = rule.spelled_out(), rule.completed(penalty)
    levels, unpenalised = levels_of(model, penalised), levels_of(model, False)
    if options.noncrossing:
        require_few_coupled_levels(len(levels), options.span_of("noncrossing"))
    procedure = Procedure(
        levels=levels,
        unpenalised_levels=unpenalised,
        penalty=penalty,
        tuning=tuning,
        settings=settings,
        parts=method_of(penalty).parts if penalised else frozenset(),
        adaptive=penalised and method_of(penalty).adaptive,
        by_budget=penalised and method_of(penalty).by_budget(options),
        multipliers=multipliers,
        local=local,
        screen=options.screen,
        refit=bool(options.refit),
        pattern=options.refit == "pattern",
        union=options.refit == "union",
        width=sum(upper - lower for lower, upper in tau_set(options).intervals),
        exact=tau_set(options).intervals if options.grid == "exact" else (),
        backend="simplex" if options.solver in (None, "auto") else options.solver,
        noncrossing=bool(options.noncrossing),
        seed=options.seed or 0,
        select=options.select and _with_rate(options.select),
    )
    return with_level_lambdas(procedure, model)


def _with_rate(select: Forward) -> Forward:
    return select if select.alpha or select.fdr else Forward(alpha=DEFAULT_ALPHA)


def _settings(model: Model, penalty: Penalty) -> tuple[float, ...] | None:
    """The values that the user gave, from the sparsest model to the densest."""
    method = method_of(penalty)
    given, descending = method.given(model.options), method.larger_is_sparser(model.options)
    if given is None:
        return None
    return tuple(sorted(set(given), reverse=descending)) if isinstance(given, tuple) else (given,)
