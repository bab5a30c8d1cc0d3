"""Names replaced within syntax: a script's constants, and the `.` of `update()`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_DEPTH, MAX_LENGTH
from qdsl.syntax.tree import (
    Apply,
    Argument,
    Bracketed,
    Formula,
    Group,
    Index,
    Infix,
    Member,
    Name,
    Prefix,
    Syntax,
    too_deep,
)
from qdsl.syntax.values import ungrouped

_MOST_NODES = MAX_LENGTH // 10


def substituted(node: Syntax, value_of: Callable[[Name], Syntax]) -> Syntax:
    """`node` with each name, except those of functions and arguments, put through `value_of`."""
    if isinstance(node, Name):
        return value_of(node)
    return with_parts(node, lambda part: substituted(part, value_of))


def with_parts(node: Syntax, change: Callable[[Syntax], Syntax]) -> Syntax:
    """`node` with its operands or arguments put through `change`."""
    match node:
        case Prefix():
            return replace(node, operand=change(node.operand))
        case Group():
            return replace(node, inner=change(node.inner))
        case Infix():
            return replace(node, operands=list(map(change, node.operands)))
        case Apply() | Bracketed():
            return replace(
                node, arguments=[replace(a, value=change(a.value)) for a in node.arguments]
            )
    return node


def parts(node: Syntax) -> list[Syntax]:
    """What stands directly within `node`, unless that is a formula."""
    match node:
        case Prefix(operand=child) | Group(inner=child) | Member(owner=child):
            return [child]
        case Infix():
            return node.operands
        case Apply() | Bracketed():
            return [argument.value for argument in node.arguments]
        case Index():
            return [node.owner, *(argument.value for argument in node.arguments if argument)]
    return []


def updated(old: Formula, new: Formula | None, options: Sequence[Argument]) -> Formula:
    """R's `update`: `.` is the same side of `old`, and new options replace their namesakes."""
    left, right = old.left, old.right
    if new is not None:
        options = [*new.options, *options]
        right = _with_dot(new.right, right)
        if new.left is not None:
            left = new.left if left is None else _with_dot(new.left, left)
    names = {option.name.text for option in options if option.name}
    kept = [option for option in old.options if not (option.name and option.name.text in names)]
    return Formula((new or old).span, left, right, [*kept, *options])


def is_template(formula: Formula) -> bool:
    """Whether it has a meaning only as the second argument of `update`: `. ~ . + x`."""
    return formula.left is None or any(_is_dot(node) for node, _ in walk(formula.left))


def _is_dot(node: Syntax) -> bool:
    return isinstance(node, Name) and node.text == "." and not node.quoted


def _with_dot(new: Syntax, old: Syntax) -> Syntax:
    if _is_dot(ungrouped(new)):
        return old
    whole = Group(old.span, old) if isinstance(old, Infix | Prefix) else old
    result = substituted(new, lambda name: whole if _is_dot(name) else name)
    match result, old:  # flat, so that adding term after term never nests
        case Infix(operators=["+" | "-", *_]) as outer, Infix(operators=["+" | "-", *_]) as inner:
            if outer.operands[0] is whole:
                operands = inner.operands + outer.operands[1:]
                result = Infix(outer.span, inner.operators + outer.operators, operands)
    for count, (_, depth) in enumerate(walk(result)):
        if depth > 2 * MAX_DEPTH:  # brackets count here too
            raise too_deep(new.span)
        if count > _MOST_NODES:
            raise QdslError("the updated formula is too long", new.span, "use `.` fewer times")
    return result


def walk(root: Syntax) -> Iterator[tuple[Syntax, int]]:
    """Every node, with its depth."""
    waiting = [(root, 0)]
    while waiting:
        node, depth = waiting.pop()
        yield node, depth
        waiting += [(child, depth + 1) for child in parts(node)]
