"""What a fit says of its tuning: where it was judged, why it was refitted, and a grid's edge."""

from __future__ import annotations

import numpy as np

from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.plan import Plan
from qdsl.errors import listing
from qdsl.methods.estimation import Block, Estimate

_UNEVEN = 20  # the largest standard deviation of a candidate, over the median one


def tuning_notes(plan: Plan, result: Estimate) -> list[str]:
    notes, terms = [], plan.recipe.layout.terms
    if len(result.blocks) == 1 and (judged := result.blocks[0].tuned.judged):
        low, high = sorted(map(plan.mirror.tau, judged))
        where = f"tau = {low:g}" + (f" to {high:g}" if high > low else "")
        notes.append(f"the models were compared at {where}, where the events tell them apart")
    relaxed = [(block, why) for block in result.blocks if (why := block.tuned.relaxation)]
    added = {term for block, why in relaxed for term in block.task.problem.term_of[why.added]}
    if added:
        names = listing([terms[term] for term in sorted(added)])
        notes.append(f"{names} joined the path's choice, on clear evidence")
    if shrunken := [(block, why.spread) for block, why in relaxed if not np.isnan(why.spread)]:
        least = min(spread for _, spread in shrunken)
        notes.append(
            f"the selected terms are refitted{_where(plan, [block for block, _ in shrunken])}, "
            f"because the penalty left as little as {least:.0%} of their quantiles' spread"
        )
    if others := [block for block, why in relaxed if np.isnan(why.spread) and not len(why.added)]:
        notes.append(
            f"the selected terms are refitted{_where(plan, others)}, because at the reported "
            "levels the penalised fit is not the model that was judged"
        )
    return notes


def tuning_warnings(plan: Plan, result: Estimate) -> list[str]:
    warnings = _uneven_units(plan)
    for edge in ("sparse", "dense", "size"):
        if blocks := [block for block in result.blocks if block.tuned.edge == edge]:
            start = f"`{plan.procedure.tuning}` is best{_where(plan, blocks)}"
            warnings.append(f"{start} {_edge_in_words(plan, edge, blocks[0])}")
    edges = {edge for block in result.blocks for edge in block.tuned.multiplier_edges}
    for number, is_largest in sorted(edges):
        end, beyond = ("largest", "larger") if is_largest else ("smallest", "smaller")
        warnings.append(
            f"`{plan.procedure.tuning}` is best at the edge of its grid, the {end} `multiplier` "
            f"of block {number + 1}: a {beyond} one may do better"
        )
    return warnings


def _uneven_units(plan: Plan) -> list[str]:
    """No path can make up for a pivotal lambda that one column's units have set."""
    problem, tuning = plan.problem, plan.procedure.tuning
    is_pivotal = tuning is not None and tuning.rule == "pivotal"
    has_first_stage = (
        plan.procedure.adaptive and getattr(plan.procedure.penalty, "init", "") != "rq"
    )
    if problem.standardize or not (is_pivotal or has_first_stage):
        return []
    columns = np.flatnonzero(problem.penalised)
    deviations = problem.deviation[columns]
    if deviations.max() < _UNEVEN * np.median(deviations):
        return []
    name = plan.recipe.layout.names[columns[deviations.argmax()]]
    return [
        f"`{name}` has {deviations.max() / np.median(deviations):,.0f} times the spread of most "
        "candidates, so it sets the pivotal lambda, which then shuts them out; rescale it, or "
        "remove `standardize=false`"
    ]


def _edge_in_words(plan: Plan, edge: str, block: Block) -> str:
    procedure, dense = plan.procedure, edge == "dense"
    if edge == "size":
        return "at the edge of its path, the largest model that it may choose among so few rows"
    if np.isnan(block.tuned.winner.lambda_):
        return "at the edge of its grid, the largest size: a larger `max_size` may do better"
    name = "budget" if procedure.by_budget else "lambda"
    end, beyond = ("largest", "larger") if dense == procedure.by_budget else ("smallest", "smaller")
    return f"at the edge of its grid, the {end} `{name}`: a {beyond} one may do better"


def _where(plan: Plan, blocks: list[Block]) -> str:
    if not plan.procedure.local:
        return ""
    taus = np.array([block.task.levels.taus[-1] for block in blocks])
    return f" at {describe_levels(plan.mirror.taus(taus))}"
