"""R's functions that make, reorder and convert vectors."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError
from qdsl.frontends.scripts import objects
from qdsl.frontends.scripts.binding import Item, builtin, builtins
from qdsl.frontends.scripts.differences import doubt_order, unlike_r
from qdsl.frontends.scripts.indexing import taken
from qdsl.frontends.scripts.objects import (
    Fields,
    Matrix,
    Vector,
    called,
    check_size,
    codes,
    doubt_labels,
    doubt_table,
    elementwise,
    flat,
    floats,
    is_factor,
    is_labelled,
    is_logical,
    is_text,
    joined,
    labels,
    names_of,
    parsed,
    vector,
    without_factors,
)
from qdsl.frontends.scripts.operators import binary, logical
from qdsl.frontends.scripts.scope import Function

_SEQ_DIGITS = 12  # as in a formula, so that levels are the numbers they look like


def c(*items: Item) -> Vector:
    pieces, names = [item.values("c()") for item in items], []
    pieces = [codes(x) if is_labelled(x) else x for x in pieces]
    if pieces and not is_factor(pieces[0]):
        pieces = without_factors(pieces)
    result = joined(pieces).reset_index(drop=True)
    if not any(item.name or names_of(x) is not None for item, x in zip(items, pieces, strict=True)):
        return result
    for item, piece in zip(items, pieces, strict=True):
        if item.name and names_of(piece) is not None:
            names += [f"{item.name}.{name}" for name in labels(piece.index)]
        elif item.name:
            names += [f"{item.name}{i + 1 if len(piece) > 1 else ''}" for i in range(len(piece))]
        else:
            names += [""] * len(piece) if names_of(piece) is None else labels(piece.index)
    return vector(result, names)


def seq(
    from_: Vector | None = None,
    to: float | None = None,
    by: float | None = None,
    length_out: float | None = None,
) -> Vector:
    if from_ is not None and to is None and by is None and length_out is None:
        return seq_len(len(from_)) if len(from_) != 1 else binary(":", vector(1), from_)
    start = 1.0 if from_ is None else floats(from_).item()
    if length_out is not None:
        count = math.ceil(length_out)
        if from_ is None and to is not None:
            start, to = to - (count - 1) * (1.0 if by is None else by), None
        if to is not None and by is not None:
            raise QdslError("`seq()` takes either `by` or `length.out`")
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
    neat = values.round(min(digits, 300))
    is_noise = abs(neat - values) <= 1e-14 * max(abs(start), abs(step) * count)
    result = vector(np.where(is_noise & (abs(values) < 1e3), neat, values))
    result.attrs = {"is_rounded": True} if (result != values).any() else {}
    return result


def seq_len(length_out: int) -> Vector:
    check_size(length_out)
    return vector(np.arange(1, length_out + 1))


def rep(
    x: Vector, times: Vector | None = None, *, each: int = 1, length_out: int | None = None
) -> Vector:
    counts = np.ones(1) if times is None or length_out is not None else np.trunc(floats(times))
    check_size(len(x) * each * counts[0] if len(counts) == 1 else max(counts.sum(), len(x) * each))
    places, whole = np.repeat(np.arange(len(x)), each), counts.astype(int)
    places = np.tile(places, whole[0]) if len(whole) == 1 else np.repeat(places, whole)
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


def _sortable(x: Vector) -> Vector:
    if is_text(x) and not is_factor(x):
        doubt_order(x.unique(), called(x, "text"))
    return x


def order(*keys: Item, decreasing: bool = False) -> Any:
    frame = pd.DataFrame({i: _sortable(key.values("order()")).array for i, key in enumerate(keys)})
    return frame.sort_values(list(frame), ascending=not decreasing, kind="stable").index + 1


def sort(x: Vector, decreasing: bool = False) -> Vector:
    return _sortable(x).dropna().sort_values(ascending=not decreasing, kind="stable")


def rev(x: Vector) -> Vector:
    return _part(x, np.arange(len(x))[::-1])


def unique(x: Any) -> Any:
    if not isinstance(x, pd.DataFrame):
        return flat(x).drop_duplicates().reset_index(drop=True)
    return x.drop_duplicates()


def which(x: Vector) -> Vector:
    if not is_logical(x):
        unlike_r("`which()` takes 1 and 0 for TRUE and FALSE")
    return _numbered(x, np.flatnonzero(logical(x).fillna(False).to_numpy(bool)))


def which_min(x: Vector) -> Vector:
    return _numbered(x, np.nanargmin(as_numeric(x), keepdims=True))


def which_max(x: Vector) -> Vector:
    return _numbered(x, np.nanargmax(as_numeric(x), keepdims=True))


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
        places = np.where(condition.isna().to_numpy(), -1, places)
        if not (places >= len(yes)).any():  # a branch that is never taken gives no type
            return taken(sides[0], places)
        if not ((places >= 0) & (places < len(yes))).any():
            return taken(sides[1], np.where(places < 0, -1, places - len(yes)))
        return taken(joined(sides), places)

    yes, no = (x if len(x) else vector(np.nan) for x in (yes, no))
    sides = without_factors([yes, no])
    return elementwise(choose, test)


def _parallel(with_gaps: np.ufunc, without: np.ufunc) -> Function:
    def apply(*items: Item, na_rm: bool = False) -> Any:
        for item in items:
            doubt_table(item.value, "a parallel extreme")
        extreme = without if na_rm else with_gaps
        first, *others = (item.value for item in items)
        result = elementwise(lambda *xs: reduce(extreme, map(floats, xs)), first, *others)
        if first.size == result.size or result.attrs.get("by_row"):
            return first if not others and is_logical(flat(first)) else result
        return flat(result).reset_index(drop=True)  # names and shape are those of the first

    return builtin(apply)


def as_numeric(x: Vector) -> Any:
    if is_factor(x):
        return codes(x).to_numpy()
    if is_text(x) and x.astype(str).str.casefold().isin(["true", "false"]).any():
        unlike_r("the words TRUE and FALSE become 1 and 0, not NA")
    return parsed(x)


def as_integer(x: Vector) -> Any:
    values = np.trunc(as_numeric(x))
    if (abs(values) >= 2**31).any():
        unlike_r("`as.integer()` keeps numbers beyond 2,147,483,647, and does not make them NA")
    return vector(values).astype(np.int64) if (abs(values) < 2**53).all() else values


def as_character(x: Vector) -> Vector:
    if is_labelled(x):
        doubt_labels(x)
    return objects.as_text(x).reset_index(drop=True)


def as_logical(x: Vector) -> Any:
    words = objects.as_text(x).dropna().str.casefold() if is_text(x) else None
    values = parsed(x) if words is not None and words.isin(["true", "false"]).all() else floats(x)
    return binary("!=", vector(values), vector(0))


def as_vector(x: Vector) -> Vector:
    return as_character(x) if is_text(x) else x.reset_index(drop=True)


def unname(obj: Any) -> Any:
    if isinstance(obj, Matrix):
        return obj.set_axis(range(obj.shape[1]), axis=1).reset_index(drop=True)
    doubt_table(obj, "unname()")
    return flat(obj).reset_index(drop=True)


def identity(x: Any) -> Any:
    return x


FUNCTIONS: dict[str, Function] = {
    **builtins(c, seq, rep, length, order, sort, rev, unique, which, which_min, which_max, is_na),
    **builtins(complete_cases, ifelse, unname, as_numeric, as_integer, as_character),
    **builtins(as_logical, as_vector),
    "seq_len": builtin(seq_len),
    "seq_along": builtin(lambda along_with: seq_len(length(along_with))),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "I": builtin(identity),
}
