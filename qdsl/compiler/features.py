"""What a model has, in the words of the table of what goes together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qdsl.compiler.grids import tau_set
from qdsl.errors import Span
from qdsl.ir.model import Model
from qdsl.ir.terms import blocks, splines
from qdsl.methods.penalties.method import Method


class Feature(NamedTuple):
    text: str = ""
    span: Span | None = None


def features_of(model: Model, methods: Sequence[Method[Any]]) -> dict[str, Feature]:
    """`methods` are those of its penalties. Each part of the objective is a feature too."""
    options, at, taus = model.options, model.options.span_of, tau_set(model.options)
    facts = {
        "censored": model.censored,
        "uncensored": not model.climbs,
        "penalised": methods,
        "unpenalised": not methods,
        "unsearched": not options.select,
        "unranked": not (methods or options.select),
        "unselected": not (methods or options.select or options.screen),
        "fixed": any(isinstance(method.given(options), float) for method in methods),
        "one_level": len(taus.points) == 1,
        "no_interval": not (taus.intervals or model.climbs),
        "outside_solver": options.solver in ("highs", "cvxpy"),
    }
    found = {name: Feature() for name, holds in facts.items() if holds}
    for name in ("lambda_", "tune", "start", "grid"):
        if getattr(options, name) is not None:
            found[name.rstrip("_")] = Feature(name.rstrip("_"), at(name))
    if options.refit:
        found["refit"] = Feature("refit", at("refit"))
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
    for block in reversed(blocks(model.terms)):
        found[block.kind] = Feature(f"{block.kind}()", block.span)
        for spline in splines(block) if block.kind == "global" else ():
            found["candidate_curve_by" if spline.by else "candidate_curve"] = Feature(
                "", spline.span
            )
    for spline in splines(model.terms):
        if spline.df == "auto" or spline.shape:
            found["constrained_curve"] = Feature("df=auto" if spline.df == "auto" else "shape=")
    return found
