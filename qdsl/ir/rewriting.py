"""Nodes found or replaced anywhere within a model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

Tree = TypeVar("Tree")
Found = TypeVar("Found")


def _parts(tree: Any) -> dict[str, Any]:
    own = fields(tree) if is_dataclass(tree) else ()
    return {field.name: getattr(tree, field.name) for field in own if field.compare}


def found_in(tree: object, kind: type[Found]) -> Iterator[Found]:
    """The outermost nodes of this kind, from left to right."""
    if isinstance(tree, kind):
        yield tree
    else:
        for part in tree if isinstance(tree, tuple) else _parts(tree).values():
            yield from found_in(part, kind)


def replaced(tree: Tree, kind: type[Found], change: Callable[[Found], object]) -> Tree:
    """`tree` with each node that `found_in` gives put through `change`."""
    result: Any = tree
    if isinstance(tree, kind):
        result = change(tree)
    elif isinstance(tree, tuple):
        result = tuple(replaced(part, kind, change) for part in tree)
    elif parts := _parts(tree):
        result = replace(result, **{name: replaced(x, kind, change) for name, x in parts.items()})
    return result
