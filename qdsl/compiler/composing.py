"""From the blocks of a formula to the one penalty of its procedure."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np

from qdsl.design.composing import is_composed
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.options import Tuning
from qdsl.ir.penalties import AdaptiveLasso, Composed, NoPenalty, Penalty, Share
from qdsl.ir.terms import selecting_blocks, splines
from qdsl.methods.complexity import size_cap
from qdsl.methods.penalties import method_of
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure

MOST_COMBINATIONS = 100  # of multipliers; each has a path of its own


def shares_of(model: Model) -> tuple[Share, ...]:
    """One for each `global()` or `local()`, or for the whole model; none without a penalty."""
    blocks, options = selecting_blocks(model.terms), model.options
    implied = blocks and (not options.select or any(block.penalty for block in blocks))
    default = options.penalty or (AdaptiveLasso() if implied else NoPenalty())
    if isinstance(default, NoPenalty):
        return ()
    shares = [
        Share(b.penalty or default, tuple(np.atleast_1d(b.multiplier or 1.0).tolist()), b.lambda_)
        for b in blocks
    ]
    return tuple(shares) or (Share(default),)


def composed(model: Model, shares: tuple[Share, ...]) -> Penalty:
    """A penalty that has a path of its own reads the multipliers and the groups itself."""
    if not shares:
        return NoPenalty()
    if not is_composed(model) or "costs" not in method_of(shares[0].penalty).parts:
        return shares[0].penalty
    curves = any(map(splines, selecting_blocks(model.terms)))
    return Composed(shares, bool(model.block("group") or model.block("by_set") or curves))


def with_blocks_lambda(model: Model, shares: tuple[Share, ...]) -> Model:
    """Where every block has its own lambda, nothing is shared: NaN, unless they all agree."""
    lambdas = {share.lambda_ for share in shares}
    if not shares or None in lambdas:
        return model
    value = lambdas.pop() if len(lambdas) == 1 else math.nan
    return replace(model, options=replace(model.options, lambda_=value))


def multiplier_choices(shares: tuple[Share, ...]) -> tuple[tuple[float, ...], ...]:
    if (count := math.prod(len(share.multipliers) for share in shares)) > MOST_COMBINATIONS:
        message = f"the multipliers make {count:,} combinations; the limit is {MOST_COMBINATIONS}"
        raise QdslError(message, hint="give fewer values; only the blocks' ratios matter")
    return tuple(product(*(share.multipliers for share in shares))) if shares else ((1.0,),)


def with_rule_for_groups(
    model: Model, procedure: Procedure, problem: Problem
) -> tuple[Procedure, list[str]]:
    """`cv` in place of a default rule that could hardly choose a group, and a note that says so."""
    composition, tuning = problem.composition, procedure.tuning
    if model.options.tune or tuning is None or tuning.rule == "cv" or composition is None:
        return procedure, []
    if not len(composition.groups) or "norms" not in procedure.parts:
        return procedure, []
    widths = np.bincount(composition.groups)
    if np.median(widths[composition.groups]) <= size_cap(problem) / 2:
        return procedure, []
    note = f"tune=cv, because the groups are too large for `{tuning}` to judge on so few rows"
    return replace(procedure, tuning=Tuning("cv")), [note]
