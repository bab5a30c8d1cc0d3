"""R's functions that make text and print it."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError
from qdsl.frontends.scripts.binding import Item, bound, builtin, builtins
from qdsl.frontends.scripts.console import shown
from qdsl.frontends.scripts.factor_functions import counts
from qdsl.frontends.scripts.lazy_values import Kind, Value, later
from qdsl.frontends.scripts.objects import (
    Fields,
    Vector,
    check_size,
    elementwise,
    flat,
    floats,
    is_factor,
    is_text,
    labels,
    vector,
    word_of,
)
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.terminal import tell
from qdsl.syntax.tree import Apply

_PLACEHOLDER = re.compile(r"%%|%[-+ 0#]*\d{0,3}(?:\.\d{1,2})?[difeEgGs]|%")
_QUARTILES = ("Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max.")
_MOST_LEVELS = 6


def _rows(items: tuple[Item, ...]) -> list[tuple[Any, ...]]:
    """The values side by side, with the shorter ones repeated."""
    columns = [values for item in items if (values := flat(item.value).tolist())]
    length = max(map(len, columns), default=0)
    letters = sum(max(len(str(value)) for value in values) for values in columns)
    check_size(length * letters / 4)
    return [tuple(values[i % len(values)] for values in columns) for i in range(length)]


def paste(*items: Item, sep: str = " ", collapse: str | None = None) -> Any:
    rows = _rows(items)
    check_size(len(rows) * (len(sep) * len(items) + len(collapse or "")))
    texts = [sep.join(map(word_of, row)) for row in rows]
    return texts if collapse is None else collapse.join(texts)


def paste0(*items: Item, collapse: str | None = None) -> Any:
    return paste(*items, sep="", collapse=collapse)


def file_path(*items: Item) -> Any:
    return paste(*items, sep="/")


def sprintf(*items: Item) -> Any:
    def filled(pattern: str, *values: Any) -> str:
        waiting = list(values)

        def fill(match: re.Match[str]) -> str:
            if match[0] == "%%":
                return "%"
            if match[0] == "%" or not waiting:
                raise QdslError(f"`sprintf()` cannot fill `{pattern[:60]}` with these values")
            value = waiting.pop(0)
            if match[0][-1] == "s":
                return match[0] % word_of(value)
            return (
                word_of(value) if pd.isna(value) or value in (np.inf, -np.inf) else match[0] % value
            )

        return _PLACEHOLDER.sub(fill, pattern)

    return [filled(*row) for row in _rows(items)]


def format_(x: Any, *, digits: int = 7, nsmall: int = 0, big_mark: str = "") -> Any:
    def written(values: Vector) -> list[str]:
        if is_text(values):
            return [word_of(value) for value in values.tolist()]
        numbers = floats(values)
        shortest = (
            np.format_float_positional(number, digits, fractional=False)
            for number in numbers[np.isfinite(numbers)]
        )
        decimals = max((len(text.partition(".")[2]) for text in shortest), default=0)
        decimals = min(max(decimals, nsmall), 20)
        texts = [f"{n:,.{decimals}f}" if np.isfinite(n) else word_of(n) for n in numbers.tolist()]
        return [text.replace(",", big_mark[:1]) for text in texts]

    return elementwise(written, x)


def _describe(x: Vector) -> Vector:
    missing = {"NA's": int(x.isna().sum())} if x.hasnans else {}
    if x.dtype.kind in "fiu":
        values = floats(x.dropna())
        low, first, middle, third, high = np.quantile(
            values if len(values) else [np.nan], np.linspace(0, 1, 5)
        )
        figures = (low, first, middle, values.mean() if len(values) else np.nan, third, high)
        return vector(pd.Series({**dict(zip(_QUARTILES, figures, strict=True)), **missing}))
    found = counts(Item(None, None, x))  # type: ignore[arg-type]
    return vector(pd.Series({**found.to_dict(), **missing}, dtype=int))


def describe(object_: Any) -> Any:
    """R's `summary` of data. A table gives a line for each column."""
    if isinstance(object_, Fields):
        return object_.parts.get("summary", object_)
    if not isinstance(object_, pd.DataFrame):
        return _describe(object_)
    names, columns = labels(object_.columns), [vector(column) for _, column in object_.items()]
    numeric = {
        n: _describe(x) for n, x in zip(names, columns, strict=True) if x.dtype.kind in "fiu"
    }
    lines = []
    if numeric:
        table = pd.DataFrame(numeric).T.reindex(columns=[*_QUARTILES, "NA's"]).fillna({"NA's": 0})
        table = table if table["NA's"].any() else table.drop(columns="NA's")
        lines.append(table.to_string(float_format=lambda value: word_of(float(value), 6)))
    for name, x in zip(names, columns, strict=True):
        if x.dtype.kind not in "fiu":
            found = [f"{level}: {count:,}" for level, count in _describe(x).items()]
            more = [f"and {len(found) - _MOST_LEVELS:,} more"] * (len(found) > _MOST_LEVELS)
            lines.append(f"{name}  " + ", ".join(found[:_MOST_LEVELS] + more))
    return Fields({}, "\n".join(lines))


def str_(object_: Any) -> Fields:
    def line(x: Vector) -> str:
        kind = {"b": "logi", "i": "int", "u": "int", "f": "num"}.get(x.dtype.kind, "chr")
        kind = f"Factor w/ {len(x.cat.categories)} levels" if is_factor(x) else kind
        return (
            f"{kind}  {' '.join(word_of(v, 4) for v in x.iloc[:6].tolist())}{' ...' * (len(x) > 6)}"
        )

    if not isinstance(object_, pd.DataFrame):
        return Fields({}, shown(object_) if isinstance(object_, Fields) else line(object_))
    lines = [f" $ {name}: {line(vector(column))}" for name, column in object_.items()]
    title = f"{len(object_):,} obs. of {object_.shape[1]:,} variables:"
    return Fields({}, "\n".join([title, *lines]))


def cat(scope: Scope, call: Apply) -> Value:
    console = scope.workspace.console

    def write(*items: Item, sep: str = " ", fill: bool = False) -> None:
        if named := [item for item in items if item.name in ("file", "append")]:
            raise QdslError("`cat()` only prints", named[0].argument.span, "use `write.csv()`")
        words = [word_of(v, console.digits) for item in items for v in flat(item.value).tolist()]
        console.write(sep.join(words) + "\n" * fill)

    compute, inputs = bound(write, scope, call)
    return later(compute, *inputs, kind=Kind.NOTHING)


def message(scope: Scope, call: Apply) -> Value:
    def write(*items: Item) -> None:
        tell("".join(word_of(value) for item in items for value in flat(item.value).tolist()))

    compute, inputs = bound(write, scope, call)
    return later(compute, *inputs, kind=Kind.NOTHING)


FUNCTIONS: dict[str, Function] = {
    **builtins(paste, paste0, file_path, sprintf, format_, str_),
    "cat": cat,
    "message": message,
}
summary_of_data = builtin(describe)
