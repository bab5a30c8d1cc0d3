"""Python keywords and config keys, turned into the syntax that a formula would have held."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any

from qdsl.errors import QdslError
from qdsl.ir.limits import MAX_LEVELS
from qdsl.ir.model import Model
from qdsl.syntax.lambdas import is_by_level
from qdsl.syntax.options import COLUMN_OPTIONS, add_options, check_name, read_value
from qdsl.syntax.sets import SET_OPTIONS, as_syntax
from qdsl.syntax.tau_sets import has_interval
from qdsl.syntax.tree import Apply, Argument, Bracketed, Infix, Name, Number, Syntax, Text
from qdsl.syntax.values import check_count


def with_options(model: Model, options: Mapping[str, object]) -> Model:
    """`model` with more options, checked as in a formula. Values of None are skipped."""
    given = [_argument(str(key), value) for key, value in options.items() if value is not None]
    return replace(model, options=add_options(model.options, given)) if given else model


def _argument(key: str, value: Any) -> Argument:
    name = "lambda" if key == "lambda_" else key
    check_name(name, None)
    if name in COLUMN_OPTIONS:
        syntax = Text(None, value) if isinstance(value, str) else Syntax(None)
    elif name in SET_OPTIONS:
        syntax = as_syntax(value)
    elif name == "subset" and not isinstance(value, str):
        hint = 'write it as in a formula, such as "age >= 50", or take those rows of the table'
        raise QdslError("`subset` must be a condition, given as text", hint=hint)
    elif name == "lambda" and is_by_level(value):
        lists = [Argument(None, _syntax(list(part), name)) for part in (value.index, value)]
        syntax = Apply(None, Name(None, "by_tau"), lists)
    else:
        syntax = _syntax(value, name)
    return Argument(None, syntax, Name(None, name), "in" if name == "tau" else "=")


def _syntax(value: object, name: str) -> Syntax:
    is_scalar = getattr(value, "ndim", None) == 0
    if is_scalar or isinstance(value, str | bytes | Mapping) or not isinstance(value, Collection):
        return _single(value, name)
    members = list(islice(value, MAX_LEVELS + 1))
    check_count(len(members), Syntax(None), name)
    items = [_single(item, name) for item in members]
    if any(has_interval(item) for item in items):
        return items[0] if len(items) == 1 else Infix(None, ["+"] * (len(items) - 1), items)
    return Apply(None, Name(None, "c"), [Argument(None, item) for item in items])


def _single(value: object, name: str) -> Syntax:
    if isinstance(value, str):
        return read_value(str(value), name)
    if isinstance(value, Mapping) and name == "tau":
        if set(value) != {"from", "to"}:
            hint = "give the step as the option `grid`" if "by" in value else None
            raise QdslError("an interval of `tau` has the keys `from` and `to` only", hint=hint)
        ends = [Argument(None, _scalar(value[end], name)) for end in ("from", "to")]
        return Bracketed(None, "[", ends)
    return _scalar(value, name)


def _scalar(value: object, name: str) -> Syntax:
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool):
        return Name(None, "true" if value else "false")
    if isinstance(value, str):
        return read_value(value, name)
    if not isinstance(value, Real | Decimal):
        hint = "write it as text, as in a formula"
        if name == "tau":
            hint = 'give a number, a flat list, or intervals as "[0.1, 0.3] + [0.7, 0.9]"'
        raise QdslError(f"`{name}` cannot take a value of type {type(value).__name__}", hint=hint)
    try:
        finite = math.isfinite(value)
    except (OverflowError, ValueError):
        finite = False
    if not finite:
        raise QdslError(f"`{name}` must be a finite number")
    return Number(None, value if isinstance(value, int) else float(value))
