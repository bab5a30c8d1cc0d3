"""R's functions that make, reorder and convert vectors."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError
from qdsl.files.value_labels import value_labels
from qdsl.frontends.scripts import objects
from qdsl.frontends.scripts.binding import Item, builtin, builtins
from qdsl.frontends.scripts.indexing import taken
from qdsl.frontends.scripts.objects import (
    Fields,
    Matrix,
    Vector,
    check_size,
    elementwise,
    flat,
    floats,
    is_factor,
    is_text,
    joined,
    labels,
    names_of,
    vector,
)
from qdsl.frontends.scripts.operators import binary, logical
from qdsl.frontends.scripts.scope import Function

_SEQ_DIGITS = 12  # as in a formula, so that levels are the numbers they look like


def c(*items: Item) -> Vector:
    pieces, names = [flat(item.value) for item in items], []
    result = joined(pieces).reset_index(drop=True)
    if not any(item.name or names_of(x) is not None for item, x in zip(items, pieces, strict=True)):
        return result
    for item, piece in zip(items, pieces, strict=True):
        if item.name:
            names += [f"{item.name}{i + 1 if len(piece) > 1 else ''}" for i in range(len(piece))]
        else:
            names += [""] * len(piece) if names_of(piece) is None else labels(piece.index)
    return vector(result, names)


def seq(
    from_: Vector | None = None,
    to: float | None = None,
    by: float | None = None,
    length_out: int | None = None,
) -> Vector:
    if from_ is not None and to is None and by is None and length_out is None:
        return seq_len(len(from_) if len(from_) != 1 else int(floats(from_)[0]))
    start = 1.0 if from_ is None else floats(from_).item()
    if length_out is not None:
        if to is not None and by is not None:
            raise QdslError("`seq()` takes either `by` or `length.out`")
        count = length_out
        step = (1.0 if by is None else by) if to is None else (to - start) / max(count - 1, 1)
    elif to is None:
        raise QdslError("`seq()` needs `to` or `length.out`")
    elif by is None:
        return binary(":", vector(start), vector(to))
    elif by == 0 or (to - start) / by < 0:
        raise QdslError(f"steps of {by:g} never lead from `from` to `to`")
    else:
        count, step = math.floor((to - start) / by + 1e-10) + 1, by
    check_size(count)
    values = start + step * np.arange(count)
    digits = max(_SEQ_DIGITS, 6 - math.floor(math.log10(abs(step) or 1)))
    return vector(np.where(abs(values) < 1e3, values.round(min(digits, 300)), values))


def seq_len(length_out: int) -> Vector:
    check_size(length_out)
    return vector(np.arange(1, length_out + 1))


def rep(
    x: Vector, times: Vector | None = None, *, each: int = 1, length_out: int | None = None
) -> Vector:
    counts = np.ones(1, dtype=int) if times is None else floats(times).astype(int)
    check_size(len(x) * each * (int(counts[0]) if len(counts) == 1 else 1) + counts.sum())
    places = np.repeat(np.arange(len(x)), each)
    places = np.tile(places, counts[0]) if len(counts) == 1 else np.repeat(places, counts)
    if length_out is not None:
        check_size(length_out)
        places = np.resize(places, length_out)
    return _part(x, places)


def _part(x: Vector, places: Any) -> Vector:
    result = taken(x, np.asarray(places))
    return result if names_of(x) is not None else result.reset_index(drop=True)


def length(x: Any) -> int:
    if isinstance(x, Fields):
        return len(x.parts)
    return int(x.shape[1] if type(x) is pd.DataFrame else x.size)


def order(*keys: Item, decreasing: bool = False) -> Any:
    frame = pd.DataFrame({i: flat(key.value).array for i, key in enumerate(keys)})
    return frame.sort_values(list(frame), ascending=not decreasing, kind="stable").index + 1


def sort(x: Vector, decreasing: bool = False) -> Vector:
    return x.dropna().sort_values(ascending=not decreasing, kind="stable")


def rev(x: Vector) -> Vector:
    return _part(x, np.arange(len(x))[::-1])


def unique(x: Any) -> Any:
    if not isinstance(x, pd.DataFrame):
        return flat(x).drop_duplicates().reset_index(drop=True)
    return x.drop_duplicates()


def which(x: Vector) -> Vector:
    return _numbered(x, np.flatnonzero(logical(x).fillna(False).to_numpy(bool)))


def which_min(x: Vector) -> Vector:
    return _numbered(x, np.nanargmin(floats(x), keepdims=True))


def which_max(x: Vector) -> Vector:
    return _numbered(x, np.nanargmax(floats(x), keepdims=True))


def _numbered(x: Vector, places: Any) -> Vector:
    return vector(places + 1, None if names_of(x) is None else x.index[places])


def is_na(x: Any) -> Any:
    return Matrix(x.isna()) if isinstance(x, pd.DataFrame) else flat(x).isna()


def complete_cases(x: Any) -> Any:
    return (
        pd.DataFrame(x if isinstance(x, pd.DataFrame) else flat(x)).notna().all(axis=1).to_numpy()
    )


def ifelse(test: Any, yes: Vector, no: Vector) -> Any:
    def choose(condition: Vector) -> Vector:
        condition, n = logical(condition), len(condition)
        first, second = np.arange(n) % len(yes), len(yes) + np.arange(n) % len(no)
        places = np.where(condition.fillna(False).to_numpy(bool), first, second)
        both = joined([objects.as_text(x) if is_factor(x) else x for x in (yes, no)])
        return taken(both, np.where(condition.isna().to_numpy(), -1, places))

    return elementwise(choose, test)


def pmin(*items: Item) -> Any:
    return elementwise(lambda *xs: reduce(np.minimum, map(floats, xs)), *(i.value for i in items))


def pmax(*items: Item) -> Any:
    return elementwise(lambda *xs: reduce(np.maximum, map(floats, xs)), *(i.value for i in items))


def as_numeric(x: Vector) -> Any:
    """A factor gives the positions of its levels, or if it was labelled its codes."""
    if is_factor(x) and x.name not in value_labels(x):
        return np.where(x.isna(), np.nan, x.cat.codes + 1)
    return floats(x)


def as_integer(x: Vector) -> Any:
    return np.trunc(as_numeric(x))


def as_character(x: Vector) -> Vector:
    return objects.as_text(x).reset_index(drop=True)


def as_logical(x: Vector) -> Any:
    return binary("!=", vector(floats(x)), vector(0))


def as_vector(x: Vector) -> Vector:
    return as_character(x) if is_text(x) else x.reset_index(drop=True)


def identity(x: Any) -> Any:
    return x


FUNCTIONS: dict[str, Function] = {
    **builtins(c, seq, rep, length, order, sort, rev, unique, which, which_min, which_max, is_na),
    **builtins(complete_cases, ifelse, pmin, pmax, as_numeric, as_integer, as_character),
    **builtins(as_logical, as_vector),
    "seq_len": builtin(seq_len),
    "seq_along": builtin(lambda along_with: seq_len(length(along_with))),
    "unname": builtin(as_vector),
    "I": builtin(identity),
}
