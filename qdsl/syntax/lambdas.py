"""The option `lambda`: one value, candidates, or `by_tau(levels, values)`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qdsl.errors import QdslError
from qdsl.ir.arithmetic import SIZES, Arithmetic
from qdsl.ir.expressions import Column
from qdsl.ir.options import LevelLambdas
from qdsl.syntax.arithmetic import evaluated, is_arithmetic, is_list
from qdsl.syntax.tau_sets import level
from qdsl.syntax.tree import Apply, Bracketed, Name, Number, Syntax
from qdsl.syntax.values import Read, bind, check_count, non_negative, numbers, ungrouped, unnamed


def with_sizes(node: Syntax, what: str, read: Read = non_negative) -> tuple[Any, ...]:
    """As `numbers`, but `n` and `p` may stand in them: those become `Arithmetic`."""

    def values_of(part: Syntax) -> Sequence[Any]:
        match ungrouped(part):
            case Name(text=name):
                if name not in SIZES:
                    hint = "it can use `n` and `p`, the numbers of rows and of candidate columns"
                    raise QdslError(f"`{what}` must be a number, not `{name}`", part.span, hint)
                return [Column(name)]
            case (
                Apply(function=Name(text="c"), arguments=[_, *_] as items)
                | Bracketed(bracket="{", arguments=[_, *_] as items)
            ):
                found: list[Any] = []
                for item in unnamed(items):
                    found += values_of(item)
                    check_count(len(found), part, what)
                return found
            case inner if is_arithmetic(inner):
                return evaluated(inner, values_of)
        return numbers(part, what)

    return tuple(
        read(Number(node.span, x), what) if isinstance(x, float) else Arithmetic(x, span=node.span)
        for x in values_of(node)
    )


def one_with_sizes(read: Read) -> Read:
    def read_one(node: Syntax, what: str) -> Any:
        if is_list(node):
            raise QdslError(f"`{what}` must be one number", node.span)
        return with_sizes(node, what, read)[0]

    return read_one


def lambdas(node: Syntax, what: str) -> Any:
    if not (isinstance(node, Apply) and node.function.text == "by_tau"):
        found = with_sizes(node, what)
        return found if is_list(node) else found[0]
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
