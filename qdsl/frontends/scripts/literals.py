"""Values written back as syntax, for the options and formulas that read only that."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from qdsl.errors import QdslError, Span
from qdsl.frontends.scripts.objects import Vector
from qdsl.syntax import tree
from qdsl.syntax.rewriting import parts
from qdsl.syntax.tree import Apply, Argument, Name, Syntax


def is_literal(node: Syntax) -> bool:
    match node:
        case Apply(function=Name(text="c")) | tree.Prefix(operator="-") | tree.Group():
            return all(map(is_literal, parts(node)))
    return isinstance(node, tree.Number | tree.Text)


def as_syntax(values: Vector, span: Span | None) -> Syntax:
    def one(value: Any) -> Syntax:
        if pd.isna(value):
            raise QdslError("a missing value cannot stand here", span)
        if isinstance(value, bool):
            return Name(span, str(value).lower())
        if value in (math.inf, -math.inf):
            return Name(span, "Inf") if value > 0 else tree.Prefix(span, "-", Name(span, "Inf"))
        return (
            tree.Number(span, value)
            if isinstance(value, int | float)
            else tree.Text(span, str(value))
        )

    items = [one(value) for value in values.tolist()]
    return items[0] if len(items) == 1 else as_call("c", span, *items)


def as_call(function: str, span: Span | None, *arguments: Syntax) -> Apply:
    listed = [Argument(each.span, each) for each in arguments]
    return Apply(span, Name(span, function), listed)
