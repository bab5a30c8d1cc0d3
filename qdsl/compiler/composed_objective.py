"""The penalties of a composed model in words, for `explain`."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from qdsl.arrays import Bools
from qdsl.compiler.composing import shares_of
from qdsl.compiler.plan import Plan
from qdsl.compiler.sizes import with_sizes
from qdsl.errors import listing
from qdsl.ir.penalties import Share
from qdsl.methods.penalties import method_of


def composed_objective(plan: Plan) -> str:
    """What follows the loss."""
    shares = shares_of(plan.model)
    parts = [method_of(share.penalty).objective for share in shares]
    if plan.recipe.composition is None or "count" in plan.procedure.parts:
        return parts[0]
    if len(shares) == 1 and shares[0] == Share(shares[0].penalty):
        return parts[0]
    numbered = enumerate(parts, 1)
    return " ".join(re.sub(r"(?<![a-z])lambda", f"lambda_{k}", part) for k, part in numbered)


def composition_sections(plan: Plan, columns: Callable[[Bools], str]) -> list[tuple[str, str]]:
    composition, penalised = plan.recipe.composition, plan.recipe.layout.penalised
    if composition is None:
        return []
    sized = with_sizes(plan.model, plan.problem.n, plan.problem.n_candidates)
    shares, sections = shares_of(sized), []
    tuned = [method_of(share.penalty) for share in shares if share.lambda_ is None]
    converts = len({method.lambda_unit for method in tuned}) > 1
    for number, share in enumerate(
        shares if shares != tuple(Share(s.penalty) for s in shares[:1]) else (), 1
    ):
        own = columns(penalised & (composition.block_of == number - 1))
        text = f"{share.penalty} on {own}; lambda_{number} = {_lambda(share, converts)}"
        sections.append((f"block {number}", text))
    norm = "norms" in plan.procedure.parts
    if composition.names:
        widths = np.bincount(composition.groups)
        text = f"{listing(composition.names)}, of {widths.min()} to {widths.max()} columns"
        text += "; in place of its sum_j |b_j|, each has sqrt(size) * ||b_g||" * norm
        if shared := np.count_nonzero(np.bincount(composition.members) > 1):
            text += f"; columns in several groups ({shared:,}) have copies that add up"
        sections.append(("groups", text))
    if norm and composition.bends.any():
        sections.append(("curves", "each candidate is its line, and a group for the rest"))
    if (weighted := penalised & (composition.weights != 1)).any():
        sections.append(("weights", f"lambda has another factor on {columns(weighted)}"))
    return sections


def _lambda(share: Share, converts: bool) -> str:
    if share.lambda_ is not None:
        return f"{share.lambda_:g}"
    base = method_of(share.penalty).converted_lambda if converts else "lambda"
    if share.multipliers == (1.0,):
        return base
    values = ", ".join(f"{value:g}" for value in share.multipliers)
    return (
        f"{values} * {base}"
        if len(share.multipliers) == 1
        else f"m * {base}, m tuned among {values}"
    )
