"""The option `lambda`: one value, candidates, or `by_tau(levels, values)`."""

from __future__ import annotations

from typing import Any

from qdsl.errors import QdslError
from qdsl.ir.options import LevelLambdas
from qdsl.syntax.tau_sets import level
from qdsl.syntax.tree import Apply, Syntax
from qdsl.syntax.values import Read, bind, candidates, non_negative, numbers


def lambdas(node: Syntax, what: str) -> float | tuple[float, ...] | LevelLambdas:
    if not (isinstance(node, Apply) and node.function.text == "by_tau"):
        return candidates(node, what)
    readers: dict[str, Read] = {
        "tau": lambda item, name: numbers(item, name, level),
        "lambda": lambda item, name: numbers(item, name, non_negative),
    }
    taus, values = map(bind(node, readers, positional=2, required=2).__getitem__, readers)
    if not len(set(taus)) == len(taus) == len(values):
        hint = "for example `by_tau(c(0.25, 0.75), c(0.1, 0.05))`"
        raise QdslError("`by_tau()` needs distinct levels and a lambda for each", node.span, hint)
    return LevelLambdas(taus, values)


def is_by_level(value: Any) -> bool:
    """Whether this is a Series indexed by level, as `fit.lambda_` is under `local()`."""
    index = getattr(value, "index", None)
    return getattr(value, "ndim", None) == 1 and getattr(index, "name", None) == "tau"
