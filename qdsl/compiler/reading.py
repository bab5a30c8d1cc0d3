"""Coefficients, predictions and scores, read from a record."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.record import Record
from qdsl.design import Rows
from qdsl.design.memory import require_numbers
from qdsl.errors import QdslError

_SAME_LEVEL = 1e-9
_SAME_LAMBDA = 1e-3  # so that a value can be copied from a printed path


def find_levels(record: Record, tau: ArrayLike | None) -> tuple[Floats, Ints]:
    """The levels asked for, and their places among the fitted ones."""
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
        missing = asked[~found][0]
        raise QdslError(
            f"tau = {missing:g} was not fitted; the fit has {describe_levels(taus)}",
            hint=f"the nearest is {taus[np.abs(taus - missing).argmin()]:g}",
        )
    return asked, places


def coefficients_on_path(record: Record, taus: Floats, lambda_: object) -> Floats:
    """(K, p) at a lambda of the path; NaN at levels which that lambda does not identify."""
    path, p = record.path, len(record.recipe.layout.names)
    if path is None or np.isnan(path.table["lambda"]).all():
        raise QdslError("this fit has no lambda", hint="call `coef()` without `lambda_`")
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


def predictions(record: Record, frame: pd.DataFrame, places: Ints, rearrange: bool) -> Floats:
    """(rows of the frame, K) on the scale of the response; NaN for incomplete rows."""
    rows = record.recipe.rows(frame)
    if rearrange:
        quantiles = np.sort(linear_quantiles(record, rows), axis=1)[:, places]
    else:
        quantiles = linear_quantiles(record, rows, places)
    result = np.full((len(frame), len(places)), np.nan)
    result[rows.complete] = np.exp(quantiles) if record.recipe.log_time else quantiles
    return result


def held_out_loss(record: Record, frame: pd.DataFrame) -> Floats:
    """The check loss at each level, over the complete rows."""
    rows = record.recipe.rows(frame, outcome=True)
    outcome = rows.outcome
    assert outcome is not None
    weights = np.ones(len(outcome.y)) if outcome.weights is None else outcome.weights
    if not weights.any():
        raise QdslError("no complete row with a positive weight is left to score")
    mirror = Mirror.of(record.model)
    scorer = mirror.scorer(outcome.y, outcome.event, weights)
    return mirror.loss(scorer, linear_quantiles(record, rows).T, record.taus)


def draws(record: Record, frame: pd.DataFrame, n: int, seed: int) -> Floats:
    """(rows, n): each row's rearranged quantile function at uniform levels."""
    taus = record.taus
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise QdslError(f"`n` must be a whole number of draws, 1 or more, not {n!r}")
    if len(taus) < 2:
        raise QdslError(
            "one level does not describe a distribution",
            hint="fit a wide interval, such as `tau in [0.01, 0.99]`",
        )
    require_numbers(6 * len(frame) * int(n), f"simulating {n:,} draws a row", "use a smaller `n`")
    quantiles = predictions(record, frame, np.arange(len(taus)), rearrange=True)
    uniform = np.random.default_rng([seed, 3]).random((len(frame), n))
    position = np.interp(uniform, taus, np.arange(len(taus)))
    below = position.astype(int)
    lower = np.take_along_axis(quantiles, below, axis=1)
    if record.exact:
        return lower
    upper = np.take_along_axis(quantiles, np.minimum(below + 1, len(taus) - 1), axis=1)
    return lower + (position - below) * (upper - lower)


def tau_index(taus: Floats) -> pd.Index:
    return pd.Index(taus, name="tau")
