"""Levels, coefficients and linear quantiles, read from a record."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.left_out import (
    asked_levels,
    why_left_out,
)
from qdsl.compiler.record import Record
from qdsl.design import Rows
from qdsl.errors import QdslError, warn

_SAME_LEVEL = 1e-9
_SAME_LAMBDA = 1e-3  # so that a value can be copied from a printed path


def find_levels(record: Record, tau: ArrayLike | None, or_nan: bool = False) -> tuple[Floats, Ints]:
    """The levels asked for, and their places among the fitted ones.

    With `or_nan`, one that was left out gets the nearest place and a warning; see `is_left_out`.
    """
    taus = record.taus
    if tau is None:
        return taus, np.arange(len(taus))
    try:
        asked = np.atleast_1d(np.asarray(tau, dtype=float)).ravel()
    except (TypeError, ValueError):
        raise QdslError(f"`tau` must be a number or a list of numbers, not {tau!r}") from None
    places = np.searchsorted(taus, asked + _SAME_LEVEL, side="right") - 1
    found = np.abs(taus[places] - asked) <= _SAME_LEVEL
    if record.exact and record.model.options.tau:
        for lower, upper in record.model.options.tau.intervals:
            found |= (lower <= asked) & (asked <= upper)
    if not found.all():
        lost = ~found & (np.abs(asked[:, None] - asked_levels(record)) <= _SAME_LEVEL).any(axis=1)
        if (found | lost).all():
            if not or_nan:
                raise QdslError(why_left_out(record, asked[lost]), hint="`taus` has those fitted")
            warn(f"{why_left_out(record, asked[lost])}; the results there are NaN")
            return asked, places.clip(0)
        missing = asked[~found][0]
        raise QdslError(
            f"tau = {missing:g} was not fitted; the fit has {describe_levels(taus)}",
            hint=f"the nearest is {taus[np.abs(taus - missing).argmin()]:g}",
        )
    return asked, places


def at_levels(record: Record, tau: ArrayLike) -> Record:
    """The coefficients at some of the levels alone, to score them."""
    taus, places = find_levels(record, tau)
    taus, first = np.unique(taus, return_index=True)
    values = record.coefficients.values[places[first]]
    return replace(record, taus=taus, coefficients=replace(record.coefficients, values=values))


def coefficients_on_path(record: Record, taus: Floats, lambda_: object) -> Floats:
    """(K, p) at a lambda of the path; NaN at levels which that lambda does not identify."""
    path, p = record.path, len(record.recipe.layout.names)
    if path is None or np.isnan(path.table["lambda"]).all():
        raise QdslError("this fit has no lambda", hint="call `coef()` without `lambda_`")
    taus = np.clip(taus, *record.taus[[0, -1]])
    places = np.searchsorted(path.taus, taus + _SAME_LEVEL, side="right") - 1
    if np.abs(path.taus[places] - taus).max() > _SAME_LEVEL:
        raise QdslError(
            "under `grid=exact` the path is computed on a grid only",
            hint=f"give `tau` from its {describe_levels(path.taus)}",
        )
    values = np.full((len(taus), p), np.nan)
    for row, (place, asked) in enumerate(zip(places, _lambdas_at(taus, lambda_), strict=True)):
        lambdas = path.table["lambda"]
        if record.local:
            lambdas = np.where(path.table["tau"] == path.taus[place], lambdas, np.inf)
        nearest = int(np.abs(lambdas - asked).argmin())
        if not abs(lambdas[nearest] - asked) <= _SAME_LAMBDA * asked:
            raise QdslError(
                f"lambda = {asked:g} is not on the path",
                hint=f"the nearest is {lambdas[nearest]:.6g}; `fit.path` lists them all",
            )
        point = path.coefficients[nearest]
        if 0 <= place - point.first < len(point.values):
            values[row] = 0.0
            values[row, point.columns] = point.values[place - point.first]
    return values


def _lambdas_at(taus: Floats, lambda_: object) -> list[float]:
    """One number serves all levels; a Series, as `local()` gives, has one for each."""
    try:
        if not isinstance(lambda_, pd.Series):
            return [float(np.asarray(lambda_, dtype=float).item())] * len(taus)
        places = [np.abs(lambda_.index.to_numpy(float) - tau) <= _SAME_LEVEL for tau in taus]
        return [float(lambda_[place].item()) for place in places]
    except (TypeError, ValueError):
        raise QdslError(
            "`lambda_` must be one number, or a Series with one for each level",
            hint="take it from `fit.path`, or give `fit.lambda_`",
        ) from None


def linear_quantiles(record: Record, rows: Rows, places: Ints | slice = slice(None)) -> Floats:
    """(n, K) on the scale of the coefficients."""
    coefficients = record.coefficients
    quantiles = rows.X[:, coefficients.columns] @ coefficients.values[places].T
    return quantiles if rows.offset is None else quantiles + rows.offset[:, None]


def tau_index(taus: Floats) -> pd.Index:
    return pd.Index(taus, name="tau")
