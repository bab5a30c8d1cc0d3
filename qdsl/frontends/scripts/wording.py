"""R's functions that make text and print it."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError, QdslWarning
from qdsl.frontends.scripts.arithmetic import quantiles
from qdsl.frontends.scripts.binding import Item, bound, builtin, builtins
from qdsl.frontends.scripts.console import shown
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.factor_functions import counts
from qdsl.frontends.scripts.lazy_values import Kind, Value, later
from qdsl.frontends.scripts.objects import (
    Fields,
    Vector,
    as_text,
    check_size,
    doubt_exponents,
    doubt_labels,
    elementwise,
    flat,
    floats,
    is_factor,
    is_labelled,
    is_list,
    is_logical,
    is_text,
    labels,
    scientific,
    shaped,
    vector,
    word_of,
)
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.terminal import tell
from qdsl.syntax.tree import Apply

_PLACEHOLDER = re.compile(r"%%|%[-+ 0#]*\d{0,3}(?:\.\d{1,2})?[difeEgGs]|%")
_QUARTILES = ("Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max.")
_MOST_LEVELS = 6


def _rows(columns: list[list[Any]]) -> list[tuple[Any, ...]]:
    """The values side by side, with the shorter ones repeated."""
    length = max(map(len, columns), default=0)
    letters = sum(max(len(str(value)) for value in values) for values in columns)
    check_size(length * letters, "characters", 4)
    return [tuple(values[i % len(values)] for values in columns) for i in range(length)]


def _words(x: Vector) -> list[str]:
    if is_labelled(x):
        doubt_labels(x)
    return as_text(x).fillna("NA").tolist()


def paste(*items: Item, sep: str = " ", collapse: str | None = None) -> Any:
    columns = [_words(item.values("paste()")) for item in items]
    rows = _rows([words or [""] for words in columns]) if any(columns) else []
    check_size(len(rows) * (len(sep) * len(items) + len(collapse or "")), "characters")
    texts = [sep.join(row) for row in rows]
    return texts if collapse is None else collapse.join(texts)


def paste0(*items: Item, collapse: str | None = None) -> Any:
    return paste(*items, sep="", collapse=collapse)


def file_path(*items: Item) -> Any:
    return paste(*items, sep="/") if all(len(flat(item.value)) for item in items) else []


def sprintf(*items: Item) -> Any:
    def filled(pattern: str, *values: Any) -> str:
        waiting = list(values)

        def fill(match: re.Match[str]) -> str:
            if match[0] == "%%":
                return "%"
            if match[0] == "%" or not waiting:
                raise QdslError(f"`sprintf()` cannot fill `{pattern[:60]}` with these values")
            return _filled(match[0], waiting.pop(0))

        return _PLACEHOLDER.sub(fill, pattern)

    vectors = [item.values("sprintf()") for item in items]
    if any("%s" in re.sub(r"[-\d.]", "", str(pattern)) for pattern in vectors[0]):
        for x in vectors:
            doubt_exponents(x)
    columns = [x.tolist() for x in vectors]
    return [filled(*row) for row in _rows(columns)] if all(columns) else []


def _filled(placeholder: str, value: Any) -> str:
    if placeholder[-1] == "s":
        return placeholder % word_of(value)
    if pd.isna(value) or value in (np.inf, -np.inf):
        word = "+Inf" if "+" in placeholder and word_of(value) == "Inf" else word_of(value)
        return re.sub(r"\.\d+|[+ #]|(?<!\d)0", "", placeholder[:-1] + "s") % word
    if placeholder[-1] in "di" and not isinstance(value, str) and value % 1:
        raise QdslError(f"`{placeholder}` takes whole numbers, not {value:g}", hint="use `%f`")
    return placeholder % value


def format_(x: Any, *, digits: int = 7, nsmall: int = 0, big_mark: str = "") -> Any:
    def written(values: Vector) -> list[str]:
        if is_text(values) or is_logical(values):
            texts = _words(values)
        else:
            texts = _formatted(values, min(max(digits, 1), 15), nsmall, big_mark[:1])
        width = max(map(len, texts), default=0)
        return [text.ljust(width) if is_text(values) else text.rjust(width) for text in texts]

    if not is_list(x):
        return elementwise(written, x)
    return shaped(vector([text for _, column in x.items() for text in written(vector(column))]), x)


def _formatted(values: Vector, digits: int, nsmall: int, big_mark: str) -> list[str]:
    """All with the decimals that any needs, or with exponents if that is shorter."""
    numbers = floats(values)
    finite = numbers[np.isfinite(numbers)]
    parts = [scientific(number, digits).partition("e") for number in finite]
    figures = [len(mantissa.partition(".")[2]) for mantissa, _, _ in parts]
    decimals = max((n - int(e) for n, (_, _, e) in zip(figures, parts, strict=True)), default=0)
    fixed, short = f".{max(decimals, 0)}f", f".{max(figures, default=0)}e"
    widths = [max((len(f"{n:{form}}") for n in finite), default=0) for form in (fixed, short)]
    form = f",.{min(max(decimals, nsmall, 0), 20)}f"
    if widths[0] > widths[1] and ((finite % 1).any() or abs(finite).max() >= 2**31):
        form = short
    elif widths[0] > widths[1] and values.dtype.kind == "f":
        unlike_r(f"{finite.max():.0f} is written out, not with an exponent")
    texts = [f"{n + 0.0:{form}}" if np.isfinite(n) else word_of(n) for n in numbers.tolist()]
    return [text.replace(",", big_mark) for text in texts]


def _describe(x: Vector) -> Vector:
    missing = {"NA's": int(x.isna().sum())} if x.hasnans else {}
    if x.dtype.kind in "fiu":
        values = floats(x.dropna())
        low, first, middle, third, high = quantiles(
            values if len(values) else np.array([np.nan]), np.linspace(0, 1, 5)
        )
        figures = (low, first, middle, values.mean() if len(values) else np.nan, third, high)
        return vector(pd.Series({**dict(zip(_QUARTILES, figures, strict=True)), **missing}))
    with warnings.catch_warnings(action="ignore", category=QdslWarning):  # each has its name
        found = counts(Item(None, None, x))  # type: ignore[arg-type]
    return vector(pd.Series({**found.to_dict(), **missing}, dtype=int))


def describe(object_: Any) -> Any:
    """R's `summary` of data. A table gives a line for each column."""
    if isinstance(object_, Fields):
        return object_.parts.get("summary", object_)
    if not isinstance(object_, pd.DataFrame):
        if object_.dtype.kind not in "fiu" and not is_factor(object_):
            unlike_r("`summary()` of text or truths counts their values, as `table()` does")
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


def _printed(item: Item, digits: int = 15) -> list[str]:
    if type(item.value) is pd.DataFrame:
        unlike_r("a table is written cell by cell. To show it, use `print()`")
    doubt_exponents(values := flat(item.value), digits)
    return [word_of(value, digits) for value in values.tolist()]


def cat(scope: Scope, call: Apply) -> Value:
    console = scope.workspace.console

    def write(*items: Item, sep: str = " ", fill: bool = False) -> None:
        if named := [item for item in items if item.name in ("file", "append")]:
            raise QdslError("`cat()` only prints", named[0].argument.span, "use `write.csv()`")
        for x in filter(is_factor, (flat(item.value) for item in items)):
            doubt_labels(x)
        parts = [_printed(item, console.digits) for item in items]
        if len(parts) > 1 and not all(parts):
            unlike_r("`cat()` puts no separator beside an empty vector")
        text = sep.join(word for part in parts for word in part)
        if fill and len(text) > 80:
            unlike_r("`fill` ends the line, and breaks no long one")
        console.write(text + "\n" * fill)

    compute, inputs = bound(write, scope, call)
    return later(compute, *inputs, kind=Kind.NOTHING)


def message(scope: Scope, call: Apply) -> Value:
    def write(*items: Item) -> None:
        tell("".join(word for item in items for word in _printed(item)))

    compute, inputs = bound(write, scope, call)
    return later(compute, *inputs, kind=Kind.NOTHING)


FUNCTIONS: dict[str, Function] = {
    **builtins(paste, paste0, file_path, sprintf, format_, str_),
    "cat": cat,
    "message": message,
}
summary_of_data = builtin(describe)
