"""One file for each value of `se`."""

from functools import cache

from qdsl.inference.kinds.kind import Kind
from qdsl.methods.discovery import classes_by


@cache
def kind_named(se: str) -> type[Kind]:
    kind: type[Kind] = classes_by("name", __name__)[se]
    return kind
