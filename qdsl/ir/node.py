"""The base of everything that is written in a formula."""

from dataclasses import dataclass, field

from qdsl.errors import Span


@dataclass(frozen=True)
class Node:
    """Remembers where it was written, for errors; the position takes no part in equality."""

    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __str__(self) -> str:
        from qdsl.ir.printing import show  # printing imports this module

        return show(self)
