"""Quantile levels: single, listed, or a union of intervals."""

from __future__ import annotations

from qdsl.errors import QdslError
from qdsl.ir.options import TauSet
from qdsl.syntax.tree import Bracketed, Infix, Syntax
from qdsl.syntax.values import check_count, number, numbers, ungrouped, unnamed

Interval = tuple[float, float]


def level(node: Syntax, what: str) -> float:
    value = number(node, what)
    if 0 < value < 1:
        return value
    hint = None
    if 1 < value < 100:
        hint = f"for {value:g}%, write {value / 100:g}"
    elif value in (0, 1) and what == "tau":
        hint = f"use a level near it, such as {0.99 if value else 0.01}"
    elif value == -1 and what == "tau":  # how quantreg asks for the whole process
        hint = "for every breakpoint, write `tau in [0.01, 0.99], grid=exact`"
    raise QdslError(f"`{what}` must lie strictly between 0 and 1, not {value:g}", node.span, hint)


def has_interval(node: Syntax) -> bool:
    return any(_is_interval(part) for part in _union(node))


def tau_set(node: Syntax, what: str) -> TauSet:
    parts = _union(node)
    if not has_interval(node):
        return TauSet(tuple(sorted(set(numbers(node, what, level)))), span=node.span)
    check_count(len(parts), node, what)
    intervals = _merged([_interval(part, what) for part in parts])
    points = tuple(low for low, high in intervals if low == high)
    if len(points) == len(intervals):
        return TauSet(points, span=node.span)
    if points:
        raise _mixed(node)
    return TauSet(intervals=tuple(intervals), span=node.span)


def _union(node: Syntax) -> list[Syntax]:
    node = ungrouped(node)
    if isinstance(node, Infix) and set(node.operators) == {"+"}:
        return [part for operand in node.operands for part in _union(operand)]
    return [node]


def _is_interval(node: Syntax) -> bool:
    return isinstance(node, Bracketed) and node.bracket == "["


def _mixed(node: Syntax) -> QdslError:
    hint = "use intervals only, or list every level with `c(...)`"
    return QdslError("`tau` cannot mix single levels and intervals", node.span, hint)


def _interval(node: Syntax, what: str) -> Interval:
    if not (isinstance(node, Bracketed) and _is_interval(node)):
        raise _mixed(node)
    if len(node.arguments) != 2:
        hint = "write `tau in [0.3, 0.7]`, or list levels with `tau=c(0.25, 0.5, 0.75)`"
        raise QdslError("an interval has two ends", node.span, hint)
    low, high = (level(end, what) for end in unnamed(node.arguments))
    if low > high:
        raise QdslError("this interval runs backwards", node.span, f"write `[{high}, {low}]`")
    return low, high


def _merged(intervals: list[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return merged
