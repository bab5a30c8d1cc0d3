"""R's mathematical and statistical functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.frontends.scripts.binding import Item, builtin, builtins
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.objects import (
    Matrix,
    Vector,
    doubt_table,
    elementwise,
    flat,
    floats,
    is_logical,
    joined,
    names_of,
    vector,
)
from qdsl.frontends.scripts.operators import logical
from qdsl.frontends.scripts.scope import Function

_ELEMENTWISE = "abs sqrt exp expm1 log2 log10 log1p sin cos tan floor trunc sign"


def _each(function: Callable[[Floats], Any], x: Any) -> Any:
    """A table's text stays as it is."""
    if type(x) is not pd.DataFrame:
        return elementwise(lambda values: function(floats(values)), x)
    result = x.copy(deep=False)
    if any(dtype.kind not in "fiub" for dtype in x.dtypes):
        unlike_r("a table's text is left as it is, and only its numbers are computed with")
    for position in np.flatnonzero([dtype.kind in "fiu" for dtype in x.dtypes]).tolist():
        result.isetitem(position, function(floats(x.iloc[:, position])))
    return result


def _on_each(function: Callable[[Floats], Any]) -> Function:
    return builtin(lambda x: _each(function, x))


def log(x: Any, base: float | None = None) -> Any:
    exact = {None: np.log, 2.0: np.log2, 10.0: np.log10}
    return _each(exact.get(base, lambda values: np.log(values) / np.log(base or 0.0)), x)


def round_(x: Any, digits: float = 0) -> Any:
    """R takes the nearer of the two candidates as floats, and the even one in a tie."""
    places = max(min(math.floor(digits + 0.5), 308), -308)

    def rounded(values: Floats) -> Floats:
        size, unit = abs(values), 10.0**places
        floor = np.floor(size * unit)
        low, high = floor / unit, np.ceil(size * unit) / unit
        is_low = (size - low < high - size) | ((size - low == high - size) & (floor % 2 == 0))
        nearest = np.copysign(np.where(is_low, low, high), values)
        return np.where(size * unit < 1e15, nearest, values)

    return _each(rounded if places else np.rint, x)


def signif(x: Any, digits: float = 6) -> Any:
    def rounded(values: Floats) -> Floats:
        places = max(math.floor(digits + 0.5), 1) - 1 - np.floor(np.log10(abs(values)))
        unit = 10.0 ** abs(places)
        near = np.where(places > 0, np.rint(values * unit) / unit, np.rint(values / unit) * unit)
        return np.where(np.isfinite(near), near, values)

    return _each(rounded, x)


def cumsum(x: Any) -> Any:
    return _each(np.cumsum, flat(x) if isinstance(x, Matrix) else x)


def _present(x: Any, na_rm: bool) -> Floats:
    values = floats(x)
    return values[~np.isnan(values)] if na_rm else values


def _unnamed(items: tuple[Item, ...]) -> list[Any]:
    for item in items:
        if item.name:
            raise QdslError(f"there is no argument `{item.name}`", item.argument.span)
    return [item.value for item in items]


def _of_all(function: Callable[[Floats], Any]) -> Function:
    def apply(*items: Item, na_rm: bool = False) -> Any:
        return function(_present(joined([vector(floats(x)) for x in _unnamed(items)]), na_rm))

    return builtin(apply)


def sd(x: Vector, na_rm: bool = False) -> float:
    return float(np.sqrt(var(x, na_rm=na_rm)))


def median(x: Vector, na_rm: bool = False) -> Any:
    values = _present(x, na_rm)
    middle = np.median(values) if len(values) else np.nan
    return bool(middle) if is_logical(x) and len(values) % 2 and middle in (0, 1) else middle


def mean(x: Vector, trim: float = 0.0, na_rm: bool = False) -> float:
    values = _present(x, na_rm)
    if trim > 0 and not np.isnan(values).any():
        cut = min(int(len(values) * trim), (len(values) - 1) // 2)
        values = np.sort(values)[cut : len(values) - cut]
    return float(values.mean()) if len(values) else np.nan


def quantile(
    x: Vector, probs: Vector | None = None, na_rm: bool = False, names: bool = True, type_: int = 7
) -> Vector:
    methods = (
        "inverted_cdf averaged_inverted_cdf closest_observation interpolated_inverted_cdf hazen "
        "weibull linear median_unbiased normal_unbiased"
    )
    values, levels = _present(x, na_rm), np.linspace(0, 1, 5) if probs is None else floats(probs)
    if np.isnan(values).any():
        raise QdslError("`quantile()` met a missing value", hint="add `na.rm = TRUE`")
    if not 1 <= type_ <= 9:
        raise QdslError("`type` must be from 1 to 9")
    method: Any = methods.split()[type_ - 1]
    found = quantiles(values, levels, method)
    return vector(found, [f"{100 * level:.7g}%" for level in levels] if names else None)


def quantiles(values: Floats, levels: Any, method: Any = "linear") -> Floats:
    """numpy gives NaN between a number and infinity."""
    found = np.quantile(np.clip(values, -1e307, 1e307), levels, method=method)
    return np.where(abs(found) > 1e290, found * np.inf, found) if np.isinf(values).any() else found


def IQR(x: Vector, na_rm: bool = False) -> float:
    if x.hasnans and not na_rm:
        unlike_r("`IQR()` gives NA for missing values, and does not stop. Add `na.rm = TRUE`")
    values = _present(x, na_rm)
    return float(np.ptp(quantiles(values, [0.25, 0.75]))) if len(values) else np.nan


def var(x: Any, *, na_rm: bool = False) -> Any:
    if isinstance(x, pd.DataFrame) and x.shape[1] > 1:
        frame = _as_numbers(x).dropna() if na_rm else _as_numbers(x)
        return Matrix(np.cov(frame.to_numpy(), rowvar=False), frame.columns, frame.columns)
    values = _present(x, na_rm)
    return values.var(ddof=1) if len(values) > 1 else np.nan


def _as_numbers(x: Any) -> pd.DataFrame:
    if not isinstance(x, pd.DataFrame):
        return pd.DataFrame(floats(x))
    return pd.DataFrame(floats(x).reshape(x.shape, order="F"), x.index, x.columns)


def cor(x: Any, y: Any = None, use: str = "everything", method: str = "pearson") -> Any:
    if y is None and not isinstance(x, pd.DataFrame):
        raise QdslError("`cor()` takes two vectors, or a table")
    sides = [_as_numbers(each).reset_index(drop=True) for each in (x, y) if each is not None]
    if len(sides[0]) != len(sides[-1]):
        raise QdslError(f"`cor()` cannot pair {len(sides[0]):,} values with {len(sides[-1]):,}")
    frame = pd.concat(sides, axis=1)
    if use.startswith("complete"):
        frame = frame.dropna()
    elif not use.startswith(("everything", "pairwise")):
        raise QdslError(f"`use` cannot be `{use}`", hint='choose "complete.obs" or "pairwise"')
    result = frame.corr(method, len(frame) if use == "everything" else 1).to_numpy(copy=True)
    if y is None and use == "everything":
        np.fill_diagonal(result, 1.0)
    result = result[: sides[0].shape[1], -sides[-1].shape[1] :]
    is_single = y is not None and result.size == 1
    return result.item() if is_single else Matrix(result, sides[0].columns, sides[-1].columns)


def diff(x: Any, lag: int = 1) -> Any:
    if lag < 1:
        raise QdslError("`lag` must be 1 or more")
    doubt_table(x, "diff()")
    if isinstance(x, pd.DataFrame) and lag >= len(x):
        return np.empty(0)
    if isinstance(x, pd.DataFrame):
        steps = Matrix(_as_numbers(x).diff(lag).iloc[lag:])
        return steps.reset_index(drop=True) if names_of(x) is None else steps
    values = floats(x)
    return vector(values[lag:] - values[:-lag], None if names_of(x) is None else x.index[lag:])


def scale(x: Any, center: Vector | None = None, scale: Vector | None = None) -> Any:
    def chosen(given: Vector | None, usual: Floats, neutral: float) -> Any:
        if given is None or (is_logical(given) and len(given) == 1):
            return usual if given is None or given.iloc[0] else neutral
        if len(given) != len(usual):
            raise QdslError("`center` and `scale` are TRUE, FALSE or a number for each column")
        return floats(given)

    table = _as_numbers(x)
    values = table.to_numpy() - chosen(center, np.nanmean(table, axis=0), 0.0)
    spread = np.sqrt(np.nansum(values**2, axis=0) / np.maximum(table.count().to_numpy() - 1, 1))
    values = values / chosen(scale, spread, 1.0)
    if isinstance(x, pd.DataFrame):
        return Matrix(values, x.index, x.columns)
    return elementwise(lambda _: values[:, 0], x)


def _by_margin(function: str, axis: int) -> Function:
    def apply(x: pd.DataFrame, na_rm: bool = False) -> Any:
        return getattr(_as_numbers(x), function)(axis=axis, skipna=na_rm)

    return builtin(apply)


def any_(*items: Item, na_rm: bool = False) -> Any:
    truths = logical(joined([flat(x) for x in _unnamed(items)]))
    return pd.array([truths.any(skipna=na_rm)], dtype="boolean")


def all_(*items: Item, na_rm: bool = False) -> Any:
    truths = logical(joined([flat(x) for x in _unnamed(items)]))
    return pd.array([truths.all(skipna=na_rm)], dtype="boolean")


def _tail(family: str, inverse: bool, lower_tail: bool, x: Any, *shape: Any) -> Any:
    from scipy import stats

    doubt_table(x, "a distribution")
    if family == "norm" and (floats(vector(shape[1])) == 0).any():
        raise QdslError("`sd` cannot be 0")
    method = ("ppf" if lower_tail else "isf") if inverse else ("cdf" if lower_tail else "sf")
    function = getattr(getattr(stats, family), method)
    return elementwise(lambda *vectors: function(*map(floats, vectors)), x, *map(vector, shape))


def pnorm(q: Any, mean: Any = 0.0, sd: Any = 1.0, lower_tail: bool = True) -> Any:
    return _tail("norm", False, lower_tail, q, mean, sd)


def qnorm(p: Any, mean: Any = 0.0, sd: Any = 1.0, lower_tail: bool = True) -> Any:
    return _tail("norm", True, lower_tail, p, mean, sd)


def pt(q: Any, df: Vector, *, lower_tail: bool = True) -> Any:
    return _tail("t", False, lower_tail, q, df)


def qt(p: Any, df: Vector, *, lower_tail: bool = True) -> Any:
    return _tail("t", True, lower_tail, p, df)


FUNCTIONS: dict[str, Function] = {
    **{name: _on_each(getattr(np, name)) for name in _ELEMENTWISE.split()},
    **builtins(log, round_, signif, mean, quantile, cor, diff, scale, any_, all_),
    **builtins(cumsum, median, var, sd, IQR, pnorm, qnorm, pt, qt),
    **{name: _of_all(getattr(np, name)) for name in ("sum", "prod", "min", "max")},
    "ceiling": _on_each(np.ceil),
    "range": _of_all(lambda x: np.array([x.min(), x.max()])),
    "colMeans": _by_margin("mean", 0),
    "colSums": _by_margin("sum", 0),
    "rowMeans": _by_margin("mean", 1),
    "rowSums": _by_margin("sum", 1),
}
