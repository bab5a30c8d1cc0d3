"""The options `sets` and `penalty_weights`, from a formula or from Python's own values."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol, TypeVar

from qdsl.errors import QdslError, Span
from qdsl.ir.sets import File, PenaltyWeights, Sets
from qdsl.syntax.tree import Apply, Name, Syntax, Text
from qdsl.syntax.values import non_negative, ungrouped, unnamed, word

SET_OPTIONS = ("sets", "penalty_weights")
_SETS = 'write a file in quotes, or `list(WNT=c("a", "b"))`; in Python, give a mapping'
_WEIGHTS = "write a file in quotes, or `c(a=0.5, b=0)`; in Python, give a mapping or a Series"

T = TypeVar("T")


class Keyed(Protocol):
    """A mapping, a Series or a table."""

    def __getitem__(self, key: Any, /) -> Any: ...


@dataclass
class Given(Syntax):
    """A keyword's value, which may be too large to spell as syntax."""

    value: Any


def as_syntax(value: object) -> Syntax:
    if isinstance(value, str | os.PathLike):
        return Text(None, os.fsdecode(value))
    return Given(None, value)


def sets(node: Syntax, what: str) -> File | Sets:
    if isinstance(node := ungrouped(node), Text):
        return _file(node, what)
    if isinstance(node, Given):
        return sets_of(_pairs(node.value, what, _SETS))
    listed = [(name, tuple(_words(value))) for name, value in _named(node, what, _SETS)]
    return Sets(_once(listed, what, node.span), span=node.span)


def penalty_weights(node: Syntax, what: str) -> File | PenaltyWeights:
    if isinstance(node := ungrouped(node), Text):
        return _file(node, what)
    if isinstance(node, Given):
        return weights_of(_pairs(node.value, what, _WEIGHTS))
    listed = [(name, non_negative(value, name)) for name, value in _named(node, what, _WEIGHTS)]
    return PenaltyWeights(_once(listed, what, node.span), span=node.span)


def sets_of(pairs: Iterable[tuple[Any, Any]]) -> Sets:
    """From a set's name and one member, or several. A missing one is skipped."""
    members: dict[str, dict[str, None]] = {}
    for key, value in pairs:
        is_one = isinstance(value, str) or not isinstance(value, Iterable)
        values = [value] if is_one else sorted(value, key=str) if isinstance(value, set) else value
        if (name := as_name(key)) and (names := list(filter(None, map(as_name, values)))):
            members.setdefault(name, {}).update(dict.fromkeys(names))
    if not members:
        raise QdslError("`sets` holds no set with a member", hint=_SETS)
    return Sets(tuple((name, tuple(own)) for name, own in members.items()))


def weights_of(pairs: Iterable[tuple[Any, Any]]) -> PenaltyWeights:
    weights = []
    for name, value in pairs:
        if isinstance(value, bool) or not (
            isinstance(value, Real) and 0 <= float(value) < math.inf
        ):
            message = f"the penalty weight of `{name}` must be a number, 0 or more, not {value}"
            raise QdslError(message, hint="leave a name out to give it the weight 1")
        weights.append((as_name(name), float(value) + 0.0))
    return PenaltyWeights(_once(weights, "penalty_weights", None))


def as_name(value: Any) -> str:
    """Empty for a missing value. Ids such as Entrez's may have been read as numbers."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    return "" if str(value) in ("None", "nan", "<NA>") else str(value)


def _pairs(value: Any, what: str, hint: str) -> Iterable[tuple[Any, Any]]:
    if isinstance(value, Mapping) or (hasattr(value, "items") and getattr(value, "ndim", 0) == 1):
        return list(value.items())
    names = list(getattr(value, "column_names", getattr(value, "columns", ())))
    if len(names) != 2:
        found = f"a table of {len(names)} columns" if names else f"a {type(value).__name__}"
        raise QdslError(f"`{what}` cannot be {found}", hint=f"{hint}, or a table of two columns")
    first, second = (value[name].to_numpy().tolist() for name in names)
    return zip(first, second, strict=True)


def _file(node: Text, what: str) -> File:
    if not node.value.strip():
        raise QdslError(f"`{what}` is empty", node.span, "give it a value, or leave it out")
    script = node.span.file if node.span else None
    return File(node.value, os.path.dirname(script or ""), span=node.span)


def _named(node: Syntax, what: str, hint: str) -> list[tuple[str, Syntax]]:
    match node:
        case Apply(function=Name(text="c" | "list"), arguments=items):
            if len(named := [(a.name.text, a.value) for a in items if a.name]) == len(items):
                return named
    raise QdslError(
        f"`{what}` must be a file, or a list with a name for each item", node.span, hint
    )


def _words(node: Syntax) -> dict[str, None]:
    is_list = isinstance(node, Apply) and node.function.text == "c"
    items = unnamed(node.arguments) if is_list and isinstance(node, Apply) else [node]
    if not items or not all(names := [word(item) or "" for item in items]):
        raise QdslError("a set is a list of the names of columns", node.span, _SETS)
    return dict.fromkeys(names)


def _once(items: list[tuple[str, T]], what: str, span: Span | None) -> tuple[tuple[str, T], ...]:
    seen = set[str]()
    for name, _ in items:
        if name in seen or not name:
            fault = f"names `{name}` twice" if name else "has an item without a name"
            raise QdslError(f"`{what}` {fault}", span, "give each name once")
        seen.add(name)
    if not items:
        raise QdslError(f"`{what}` is empty", span, "give it a value, or leave it out")
    return tuple(items)
