"""From a model to its procedure: defaults filled in, and what has no method refused."""

from __future__ import annotations

from dataclasses import replace

from qdsl.compiler.levels import censored_levels, plain_levels, tau_set
from qdsl.compiler.penalties import traits
from qdsl.compiler.refusals import refuse_unworkable
from qdsl.ir.model import Model
from qdsl.ir.options import Tuning
from qdsl.ir.penalties import L0, AdaptiveLasso, Fused, NoPenalty, Penalty
from qdsl.methods.procedure import Procedure


def resolve(model: Model) -> Procedure:
    """Needs no data."""
    options, local = model.options, model.block("local") is not None
    selects = local or model.block("global") is not None
    penalty = options.penalty or (AdaptiveLasso() if selects else NoPenalty())
    refuse_unworkable(model, penalty)
    penalised = not isinstance(penalty, NoPenalty)
    settings, tuning = _settings(model, penalty), None
    if penalised and (options.tune or settings is None or len(settings) > 1):
        tuning = options.tune or Tuning(traits(penalty).tuning)
        if tuning.rule == "gic":
            tuning = Tuning("gic(refit)")
    if model.censored:
        levels, unpenalised = censored_levels(options, penalised), censored_levels(options, False)
        if isinstance(penalty, AdaptiveLasso) and tuning and tuning.rule == "gic(deviance)":
            penalty = _as_published(penalty)
    else:
        levels = unpenalised = plain_levels(options)
    return Procedure(
        levels=levels,
        unpenalised_levels=unpenalised,
        penalty=penalty,
        tuning=tuning,
        settings=settings,
        by_budget=isinstance(penalty, Fused) and options.lambda_ is None,
        local=local,
        screen=options.screen,
        refit=bool(options.refit),
        exact=tau_set(options).intervals if options.grid == "exact" else (),
        backend="simplex" if options.solver in (None, "auto") else options.solver,
        noncrossing=bool(options.noncrossing),
        seed=options.seed or 0,
    )


def _settings(model: Model, penalty: Penalty) -> tuple[float, ...] | None:
    """The values that the user gave, from the sparsest model to the densest."""
    given, descending = model.options.lambda_, True
    if isinstance(penalty, Fused) and penalty.budget is not None:
        given, descending = penalty.budget, False
    if isinstance(penalty, L0) and penalty.size is not None:
        given = float(penalty.size)
    if given is None:
        return None
    return tuple(sorted(set(given), reverse=descending)) if isinstance(given, tuple) else (given,)


def _as_published(penalty: AdaptiveLasso) -> AdaptiveLasso:
    """The censored paper's criterion brings the rest of its procedure with it."""
    if penalty.increment is None and penalty.init == "lasso":
        penalty = replace(penalty, increment="cv")
    return replace(penalty, below=penalty.below or "separate")
