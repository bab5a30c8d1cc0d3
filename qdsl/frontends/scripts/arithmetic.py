"""R's mathematical and statistical functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.errors import QdslError
from qdsl.frontends.scripts.binding import Item, builtin, builtins
from qdsl.frontends.scripts.objects import (
    Matrix,
    Vector,
    elementwise,
    flat,
    floats,
    joined,
    names_of,
    vector,
)
from qdsl.frontends.scripts.operators import logical
from qdsl.frontends.scripts.scope import Function

_ELEMENTWISE = "abs sqrt exp expm1 log2 log10 log1p sin cos tan floor trunc sign cumsum"


def _each(function: Callable[[Floats], Any], x: Any) -> Any:
    """A table's text stays as it is."""
    if type(x) is not pd.DataFrame:
        return elementwise(lambda values: function(floats(values)), x)
    result = x.copy(deep=False)
    for position in np.flatnonzero([dtype.kind in "fiu" for dtype in x.dtypes]).tolist():
        result.isetitem(position, function(floats(x.iloc[:, position])))
    return result


def _on_each(function: Callable[[Floats], Any]) -> Function:
    return builtin(lambda x: _each(function, x))


def log(x: Any, base: float | None = None) -> Any:
    return _each(lambda values: np.log(values) / (1.0 if base is None else np.log(base)), x)


def round_(x: Any, digits: int = 0) -> Any:
    return _each(lambda values: np.array([round(v, digits) for v in values.tolist()], float), x)


def signif(x: Any, digits: int = 6) -> Any:
    kept = min(max(digits, 1), 17)
    return _each(lambda values: np.array([f"{value:.{kept}g}" for value in values], float), x)


def _present(x: Any, na_rm: bool) -> Floats:
    values = floats(x)
    return values[~np.isnan(values)] if na_rm else values


def _of_all(function: Callable[[Floats], Any]) -> Function:
    def apply(*items: Item, na_rm: bool = False) -> Any:
        for item in items:
            if item.name:
                raise QdslError(f"there is no argument `{item.name}`", item.argument.span)
        return function(_present(joined([flat(item.value) for item in items]), na_rm))

    return builtin(apply)


def _of_one(function: Callable[[Floats], Any], fewest: int = 1) -> Function:
    def apply(x: Vector, na_rm: bool = False) -> Any:
        values = _present(x, na_rm)
        return function(values) if len(values) >= fewest else np.nan

    return builtin(apply)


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
    found = np.quantile(values, levels, method=method)
    return vector(found, [f"{100 * level:.7g}%" for level in levels] if names else None)


def cor(x: Any, y: Vector | None = None, use: str = "everything", method: str = "pearson") -> Any:
    frame = x if y is None else pd.DataFrame({"x": floats(x), "y": floats(y)})
    if use.startswith("complete"):
        frame = frame.dropna()
    elif not use.startswith(("everything", "pairwise")):
        raise QdslError(f"`use` cannot be `{use}`", hint='choose "complete.obs" or "pairwise"')
    result = Matrix(pd.DataFrame(frame).corr(method, len(frame) if use == "everything" else 1))
    return result if y is None else result.iloc[0, 1]


def diff(x: Vector, lag: int = 1) -> Vector:
    values = floats(x)
    return vector(values[lag:] - values[:-lag], None if names_of(x) is None else x.index[lag:])


def scale(x: Any, center: bool = True, scale: bool = True) -> Any:
    def standardised(values: Floats) -> Floats:
        values = values - (np.nanmean(values) if center else 0.0)
        spread = np.sqrt(np.nansum(values**2) / (np.count_nonzero(~np.isnan(values)) - 1))
        return values / (spread if scale else 1.0)

    return _each(standardised, pd.DataFrame(x) if isinstance(x, Matrix) else x)


def _by_margin(function: str, axis: int) -> Function:
    def apply(x: pd.DataFrame, na_rm: bool = False) -> Any:
        numbers = pd.DataFrame(floats(x).reshape(x.shape, order="F"), x.index, x.columns)
        return getattr(numbers, function)(axis=axis, skipna=na_rm)

    return builtin(apply)


def any_(x: Vector, na_rm: bool = False) -> Any:
    return pd.array([logical(x).any(skipna=na_rm)], dtype="boolean")


def all_(x: Vector, na_rm: bool = False) -> Any:
    return pd.array([logical(x).all(skipna=na_rm)], dtype="boolean")


def _tail(family: str, inverse: bool, lower_tail: bool, x: Any, *shape: Any) -> Any:
    from scipy import stats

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
    **builtins(pnorm, qnorm, pt, qt),
    **{name: _of_all(getattr(np, name)) for name in ("sum", "prod", "min", "max")},
    "ceiling": _on_each(np.ceil),
    "range": _of_all(lambda x: np.array([x.min(), x.max()])),
    "median": _of_one(np.median),
    "var": _of_one(lambda x: x.var(ddof=1), fewest=2),
    "sd": _of_one(lambda x: x.std(ddof=1), fewest=2),
    "IQR": _of_one(lambda x: np.ptp(np.quantile(x, [0.25, 0.75]))),
    "colMeans": _by_margin("mean", 0),
    "colSums": _by_margin("sum", 0),
    "rowMeans": _by_margin("mean", 1),
    "rowSums": _by_margin("sum", 1),
}
