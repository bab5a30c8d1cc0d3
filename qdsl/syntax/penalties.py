"""Penalties, tuning rules and screens: a word, with or without arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qdsl.errors import QdslError, listing
from qdsl.ir.limits import MAX_COLUMNS
from qdsl.ir.node import Node
from qdsl.ir.options import Tuning
from qdsl.ir.penalties import (
    L0,
    AdaptiveLasso,
    Concave,
    ElasticNet,
    Fused,
    Lasso,
    NoPenalty,
    Ridge,
    Screen,
)
from qdsl.syntax.lambdas import one_with_sizes
from qdsl.syntax.tree import Apply, Name, Syntax
from qdsl.syntax.tuning import CV, EBIC, GIC, PIVOTAL, cv, gic
from qdsl.syntax.values import (
    Read,
    above,
    bind,
    candidates,
    non_negative,
    number_or,
    one_of,
    suggestion,
    whole,
)

_LARGEST_GAMMA = 4  # beyond, the weights span more digits than a solver has


@dataclass(frozen=True)
class _Form:
    """How one word is written: what it builds, and its arguments as `bind` takes them."""

    build: Callable[..., Node]
    arguments: Mapping[str, Read] = field(default_factory=dict)
    positional: int = 1
    required: int = 0


def _reader(noun: str, forms: Mapping[str, _Form]) -> Read:
    def read(node: Syntax, what: str) -> Node:
        call = Apply(node.span, node, []) if isinstance(node, Name) else node
        if not isinstance(call, Apply):
            names = listing(list(forms), len(forms))
            raise QdslError(f"`{what}` must be one of {names}", node.span)
        name = call.function.text
        if name not in forms:
            raise QdslError(f"unknown {noun} `{name}`", call.function.span, suggestion(name, forms))
        form = forms[name]
        given = bind(call, form.arguments, form.positional, form.required)
        return form.build(**given, span=node.span)

    return read


def _l0(**given: Any) -> L0:
    best = L0(**given)
    if best.size and best.max_size and best.size > best.max_size:
        raise QdslError("`size` is larger than `max_size`", best.span, "give only one of them")
    return best


def _share(node: Syntax, what: str) -> float:
    value = non_negative(node, what)
    if value > 1:
        raise QdslError(f"`{what}` must be between 0 and 1, not {value:g}", node.span)
    return value


def _gamma(node: Syntax, what: str) -> float:
    value: float = above(0)(node, what)
    if value > _LARGEST_GAMMA:
        raise QdslError(f"`{what}` must be at most {_LARGEST_GAMMA}, not {value:g}", node.span)
    return value


def _qbic(form: str | None = None, **given: Any) -> Tuning:
    return Tuning("qbic(paper)" if form else "qbic", **given)


_size = whole(1, MAX_COLUMNS)
_start = one_of("both", "zero")
_grouping = one_of("group", "pointwise")

penalty = _reader(
    "penalty",
    {
        "lasso": _Form(Lasso),
        "ridge": _Form(Ridge),
        "enet": _Form(ElasticNet, {"l1": _share}),
        "alasso": _Form(
            AdaptiveLasso,
            {
                "pooling": one_of("uniform", "average", "pointwise"),
                "weight": one_of("inverse", "scad", "mcp"),
                "init": one_of("lasso", "rq"),
                "increment": number_or("cv", non_negative),
                "below": one_of("separate", "shared"),
                "gamma": _gamma,
                "a": above(1),
                "first": one_with_sizes(above(0)),
            },
        ),
        "scad": _Form(
            partial(Concave, "scad"), {"pooling": _grouping, "a": above(2), "init": _start}
        ),
        "mcp": _Form(
            partial(Concave, "mcp"), {"pooling": _grouping, "a": above(1), "init": _start}
        ),
        "fused": _Form(Fused, {"norm": one_of("lasso", "sup"), "budget": candidates}),
        "supnorm": _Form(partial(Fused, "sup", False), {"budget": candidates}, positional=0),
        "l0": _Form(_l0, {"size": _size, "max_size": _size, "bandwidth": above(0)}),
        "none": _Form(NoPenalty),
    },
)

tuning = _reader(
    "tuning rule",
    {
        "qbic": _Form(_qbic, {"form": one_of("paper")}),
        "gic": _Form(gic, GIC),
        "ebic": _Form(partial(Tuning, "ebic"), EBIC),
        "bic": _Form(partial(Tuning, "bic")),
        "aic": _Form(partial(Tuning, "aic")),
        "cv": _Form(cv, CV),
        "pivotal": _Form(partial(Tuning, "pivotal"), PIVOTAL),
    },
)

screen = _reader(
    "screen",
    {
        "marginal": _Form(partial(Screen, "marginal"), {"size": _size}, required=1),
        "l0": _Form(partial(Screen, "l0"), {"size": _size}, required=1),
    },
)
