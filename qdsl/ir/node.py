"""The base of everything that is written in a formula."""

from dataclasses import dataclass, field
from functools import singledispatch

from qdsl.errors import Span


@singledispatch
def written(node: object) -> str:
    """`node` as a formula has it. `printing`, which knows every node, registers the way."""
    raise TypeError(f"{type(node).__name__} has no written form")


@dataclass(frozen=True)
class Node:
    """Remembers where it was written, for errors; the position takes no part in equality."""

    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __str__(self) -> str:
        return written(self)

    def changed(self, *names: str) -> dict[str, object]:
        """Those of the named fields that differ from their defaults."""
        values = {name: getattr(self, name) for name in names}
        return {name: value for name, value in values.items() if value != getattr(type(self), name)}
