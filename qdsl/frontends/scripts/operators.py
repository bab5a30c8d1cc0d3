"""R's operators on vectors and tables. A missing value is neither true nor false."""

from __future__ import annotations

import math
import operator
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qdsl.design.evaluation import Evaluator
from qdsl.design.levels import as_typed, match_labels
from qdsl.errors import QdslError, QdslWarning
from qdsl.frontends.scripts.differences import doubt_order, unlike_r
from qdsl.frontends.scripts.objects import (
    Matrix,
    Vector,
    as_table,
    as_text,
    check_size,
    codes,
    doubt_table,
    elementwise,
    flat,
    floats,
    is_factor,
    is_labelled,
    is_logical,
    is_text,
    joined,
    shaped,
    truths,
    vector,
)
from qdsl.ir.expressions import Chain, Column, Constant


def _power(x: Any, y: Any) -> Any:
    return np.where((x == -np.inf) & (y % 1 > 0), np.nan, np.power(x, y))


_ARITHMETIC: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "%%": np.mod,
    "%/%": lambda x, y: np.where(np.isinf(x), x / y, np.floor_divide(x, y)),
}
COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def binary(sign: str, left: Any, right: Any) -> Any:
    if sign in _ARITHMETIC:
        return elementwise(lambda x, y: _ARITHMETIC[sign](floats(x), floats(y)), left, right)
    if sign in COMPARISONS and type(left) is pd.DataFrame and len(flat(right)) == 1:
        columns = [binary(sign, vector(column), right) for _, column in left.items()]
        return shaped(joined(columns), Matrix(left))
    if sign in ("==", "!=", "%in%") and any(
        getattr(x, "attrs", {}).get("is_rounded") for x in (left, right)
    ):
        unlike_r("`seq()` gives the numbers as they are written, so that 0.1 * 3 equals 0.3")
    if sign in COMPARISONS:
        single = len(flat(left)) == 1, len(flat(right)) == 1
        result = elementwise(partial(_compare, sign, single), left, right)
        return Matrix(result) if isinstance(result, pd.DataFrame) else result
    if sign in "&|":
        join = operator.and_ if sign == "&" else operator.or_
        return elementwise(lambda x, y: join(logical(x).array, logical(y).array), left, right)
    if sign == ":":
        return _run(
            *(float(floats(end)[0]) if len(flat(end)) == 1 else math.nan for end in (left, right))
        )
    if sign == "%in%":
        doubt_table(left, "%in%")
        doubt_table(right, "%in%")
        return _among(flat(left), flat(right))
    if sign == "%*%":
        return _product(left, right)
    raise QdslError("a range of columns can only be a term, or stand in `select`")


def unary(sign: str, operand: Any) -> Any:
    return elementwise(lambda x: -floats(x) if sign == "-" else ~logical(x).array, operand)


def logical(x: Vector) -> Vector:
    """Numbers count only if they are all 0 or 1."""
    if is_logical(x):
        return x
    values = floats(x)
    missing = np.isnan(values)
    if not np.isin(values[~missing], (0, 1)).all():
        what = f"`{x.name}`" if x.name else "this"
        raise QdslError(f"{what} is not true or false", hint="compare it: `x > 0`")
    return pd.Series(truths(values == 1, missing), index=x.index)


def _compare(sign: Any, single: tuple[bool, bool], left: Vector, right: Vector) -> Any:
    if not (is_text(left) or is_text(right)):
        x, y = floats(left), floats(right)
        if single[1] and len(y) and as_typed(narrow := float(np.float32(y[0]))) == y[0]:
            x = np.where(x == narrow, y, x)
        return truths(COMPARISONS[sign](x, y), np.isnan(x) | np.isnan(y))
    if is_factor(left) and is_factor(right) and not (is_labelled(left) or is_labelled(right)):
        if left.cat.ordered and left.dtype == right.dtype:
            return _compare(sign, single, codes(left), codes(right))
        if set(left.cat.categories) != set(right.cat.categories):
            unlike_r("factors with different levels are compared by their labels")
    is_plain = all(is_text(x) and not is_factor(x) for x in (left, right))
    if is_plain and sign not in ("==", "!=") and not any(map(_holds_numbers, (left, right))):
        doubt_order([*left.unique(), *right.unique()], "text")
        return _as_texts(sign, left, right)  # such as dates
    # Text, factors and labelled codes compare as they do in a formula.
    names = [x.name if isinstance(x.name, str) else "this" for x in (left, right)]
    names[1] += " " * (names[0] == names[1])
    table = as_table(**dict(zip(names, (left, right), strict=True)))
    result = np.zeros(len(left), dtype=bool)
    if table.n_complete:
        first, second = (
            Constant(x.iloc[:1].tolist()[0]) if alone and not x.name else Column(name)
            for x, alone, name in zip((left, right), single, names, strict=True)
        )
        result[table.complete] = Evaluator(table, {}).numbers(Chain(first, ((sign, second),)))
    ours = truths(result, ~table.complete)
    factors = [x for x in (left, right) if is_factor(x)]
    if any(map(is_labelled, factors)):
        return ours
    if factors and sign not in ("==", "!="):
        if not all(x.cat.ordered for x in factors):
            unlike_r(f"`{sign}` compares the labels of a factor without an order, and gives no NA")
        return ours
    theirs = _as_texts(sign, left, right)
    if is_plain and sign in ("==", "!="):
        return theirs
    if not ours.equals(theirs):
        unlike_r(f"`{sign}` compares text that holds numbers as numbers, not letter by letter")
    return ours


def _as_texts(sign: str, left: Vector, right: Vector) -> Any:
    with warnings.catch_warnings(action="ignore", category=QdslWarning):  # no text is kept
        a, b = (as_text(x).fillna("").str.normalize("NFC").to_numpy() for x in (left, right))
    return truths(COMPARISONS[sign](a, b), left.isna().to_numpy() | right.isna().to_numpy())


def _holds_numbers(x: Vector) -> bool:
    return as_table(x=x).categories(Column("x")).meant_as_numbers()


def _among(x: Vector, members: Vector) -> Vector:
    found = x.isna().to_numpy() & members.hasnans
    members = members.dropna().drop_duplicates()
    if is_text(x) == is_text(members) and len(members) > 100:
        words = as_text(x).fillna("").tolist()
        return vector(found | (match_labels(words, as_text(members).tolist()) >= 0))
    for member in members.tolist():
        found |= binary("==", x, vector(member)).fillna(False).to_numpy(bool)
    return vector(found)


def _run(first: float, last: float) -> Vector:
    if not math.isfinite(first + last):
        raise QdslError("`:` needs one number on each side")
    check_size(math.floor(abs(last - first)) + 1)
    steps = np.arange(math.floor(abs(last - first) + 1e-10) + 1) * (1 if last >= first else -1)
    return vector(steps + (int(first) if first.is_integer() and abs(first) < 2**53 else first))


def _product(left: Any, right: Any) -> Matrix:
    a, b = (floats(x).reshape(x.shape, order="F") for x in (left, right))
    doubt_table(left, "%*%")
    doubt_table(right, "%*%")
    a = a[:, None] if a.ndim == 1 and b.ndim == 2 and len(b) == 1 else np.atleast_2d(a)
    b = b[:, None] if b.ndim == 1 else b
    if a.shape[1] != len(b):
        raise QdslError(f"`%*%` cannot join {a.shape[1]:,} columns with {len(b):,} rows")
    check_size(len(a) * b.shape[1])
    with np.errstate(all="ignore"):
        product = a @ b
    return Matrix(product, left.index if left.ndim == 2 else None, getattr(right, "columns", None))
