"""What a model has, in the words of the table of what goes together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qdsl.compiler.grids import tau_set
from qdsl.errors import Span
from qdsl.ir.model import Model
from qdsl.ir.penalties import Penalty, Share
from qdsl.ir.terms import blocks, selecting_blocks, selectors, splines
from qdsl.methods.penalties import method_of


class Feature(NamedTuple):
    text: str = ""
    span: Span | None = None


def features_of(model: Model, shares: Sequence[Share], penalty: Penalty) -> dict[str, Feature]:
    """Each part of the objective is a feature too."""
    options, at, taus = model.options, model.options.span_of, tau_set(model.options)
    methods = [method_of(each) for each in dict.fromkeys(share.penalty for share in shares)]
    lambdas = {share.lambda_ for share in shares}
    all_own = bool(shares) and None not in lambdas
    one_value = all_own or any(isinstance(method.given(options), float) for method in methods)
    facts = {
        "censored": model.censored,
        "uncensored": not model.climbs,
        "penalised": methods,
        "unpenalised": not methods,
        "unranked": not (methods or options.select),
        "unselected": not (methods or options.select or options.screen),
        "fixed": one_value and all(len(share.multipliers) == 1 for share in shares),
        "all_own_lambdas": all_own,
        "other_penalty": len(methods) > 1,
        "budget": any(getattr(method.penalty, "budget", None) is not None for method in methods),
        "pivotal": options.tune and options.tune.rule == "pivotal",
        "no_sets": options.sets is None,
        "one_level": len(taus.points) == 1,
        "no_interval": not (taus.intervals or model.climbs),
        "outside_solver": options.solver in ("highs", "cvxpy"),
    }
    found = {name: Feature() for name, holds in facts.items() if holds}
    for name in ("lambda_", "tune", "start", "grid", "sets", "penalty_weights"):
        if getattr(options, name) is not None:
            found[name.rstrip("_")] = Feature(name.rstrip("_"), at(name))
    if options.refit:
        found["refit"] = Feature("refit", at("refit"))
    if options.refit == "pattern":
        found["pattern"] = Feature("refit=pattern", at("refit"))
    for name, holds, feature in (
        ("exact", options.grid == "exact", Feature("grid=exact", at("grid"))),
        ("solver", options.solver not in (None, "auto"), Feature("solver", at("solver"))),
        ("noncrossing", options.noncrossing, Feature("noncrossing=true", at("noncrossing"))),
    ):
        if holds:  # under `refit`, these need only apply to the refit
            found |= dict.fromkeys(
                [name] if options.refit else [name, f"penalised_{name}"], feature
            )
    for method in methods:
        found |= dict.fromkeys(method.parts, Feature(str(method.penalty), method.penalty.span))
    found |= _of_blocks(model)
    if len(lambdas) > 1:
        found["uneven_lambdas"] = found["own_lambda"]
    if shares and "norms" in method_of(penalty).parts:
        found["norms"] = found.get("group") or found.get("by_set") or found["candidate_curve"]
    for spline in splines(model.terms):
        if spline.df == "auto" or spline.shape:
            found["constrained_curve"] = Feature("df=auto" if spline.df == "auto" else "shape=")
    return found


def _of_blocks(model: Model) -> dict[str, Feature]:
    found, selecting = dict[str, Feature](), selecting_blocks(model.terms)
    inside = {id(inner) for block in selecting for inner in blocks(block)}
    for block in reversed(blocks(model.terms)):
        found[block.kind] = Feature(f"{block.kind}()", block.span)
        own = {
            "own_penalty": block.penalty and "penalty",
            "own_lambda": block.lambda_ is not None and "lambda",
            "multiplier": block.multiplier and "multiplier",
            "tuned_multiplier": isinstance(block.multiplier, tuple) and "multiplier",
        }
        found |= {name: Feature(text, block.span) for name, text in own.items() if text}
        if block.kind in ("group", "by_set") and id(block) not in inside:
            found["stray_group"] = found[block.kind]
            if not selecting and splines(block):
                found["stray_curve"] = found[block.kind]
    for spline in (spline for block in selecting for spline in splines(block)):
        names = (
            "candidate_curve",
            spline.by and "candidate_curve_by",
            spline.shape and "candidate_shape",
        )
        found |= {name: Feature("s()", spline.span) for name in names if name}
    for selector in selectors(model.terms):
        if selector.how == "in_set":
            found["in_set"] = Feature("in_set()", selector.span)
    if not found.keys() & {"in_set", "by_set"}:
        found["no_use_of_sets"] = Feature()
    return found
