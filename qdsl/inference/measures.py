"""Fitted values, residuals and measures of fit, on the rows that a fit used."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.compiler import reading
from qdsl.compiler.predicting import predictions
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import warn
from qdsl.methods.survival import support

_CHUNK = 1 << 22  # fitted values held at once
_ROUNDING = 1e-10  # of the typical distance of the responses from their median


def used_rows(training: Training) -> pd.DataFrame:
    frame, complete = training.plan.recipe.filled(training.frame), training.plan.complete
    return frame if complete.all() else frame[complete]


def fitted_values(record: Record, training: Training) -> pd.DataFrame:
    frame = used_rows(training)
    values = predictions(record, frame, np.arange(len(record.taus)), rearrange=False)
    return pd.DataFrame(values, frame.index, reading.tau_index(record.taus))


def residual_values(record: Record, training: Training) -> pd.DataFrame:
    frame, y = used_rows(training), training.plan.outcome.y
    values = y[:, None] - reading.linear_quantiles(record, record.recipe.rows(frame))
    values[np.abs(values) <= _rounding(y)] = 0.0
    return pd.DataFrame(values, frame.index, reading.tau_index(record.taus))


def fit_measures(record: Record, training: Training, places: Ints | None = None) -> pd.DataFrame:
    """See `Fit.glance`. `places` picks some of the levels."""
    places = np.arange(len(record.taus)) if places is None else places
    plan, taus = training.plan, record.taus[places]
    rows, outcome = record.recipe.rows(used_rows(training)), plan.outcome
    offset = 0.0 if plan.offset is None else plan.offset
    weights, y = plan.problem.sample.weights, outcome.y - offset
    mirror = plan.mirror
    scorer, rounding = mirror.scorer(outcome.mapped(lambda y: y - offset)), _rounding(outcome.y)
    loss, null_loss, on_fit, above = np.zeros((4, len(taus)))
    null = np.quantile(scorer.y, mirror.taus(taus), weights=scorer.weights, method="inverted_cdf")
    null = mirror.values(null)
    step = max(1, _CHUNK // len(y))
    for part in (slice(start, start + step) for start in range(0, len(taus), step)):
        fitted = reading.linear_quantiles(record, rows, places[part]).T - offset
        loss[part] = mirror.loss(scorer, fitted, taus[part])
        null_loss[part] = mirror.loss(scorer, null[part, None], taus[part])
        on_fit[part] = (np.abs(y - fitted) <= rounding) @ (weights > 0).astype(float)
        if outcome.event is not None:
            outlasts = mirror.sign * (y - fitted) > support.on_fit(plan.problem.sample)
            above[part] = outlasts @ (outcome.event * (weights > 0))
    df, n = _degrees(record, places, on_fit), plan.problem.n
    if np.ptp(y[weights > 0]) == 0:
        warn("the response is constant, so there is no loss to remove, and no `r1`")
    with np.errstate(divide="ignore", invalid="ignore"):
        r1 = np.where(null_loss > 0, (1 - loss / null_loss).round(13) + 0.0, np.nan)
        # Minus twice the log likelihood of the asymmetric Laplace law, at its best scale.
        deviance = 2 * n * (np.log(loss / (taus * (1 - taus))) + 1)
    if outcome.event is not None:
        deviance[:] = np.nan
    unique = [None] * len(taus) if record.unique is None else record.unique[places].tolist()
    columns = {
        "n_obs": record.n_obs,
        "df": df,
        "loss": loss,
        "r1": r1,
        "aic": deviance + 2 * df,
        "bic": deviance + np.log(n) * df,
        "unique": pd.array(unique, "boolean"),
        **({} if outcome.event is None else {"events_above": above.astype(int)}),
    }
    return pd.DataFrame(columns, reading.tau_index(taus))


def _degrees(record: Record, places: Ints, on_fit: Floats) -> Ints | Floats:
    """Free and nonzero coefficients. A penalty that only shrinks passes through fewer rows."""
    layout, coefficients = record.recipe.layout, record.coefficients
    free = np.count_nonzero(~layout.penalised)
    chosen = np.count_nonzero(
        coefficients.values[places][:, layout.penalised[coefficients.columns]], axis=1
    )
    if record.curve_df is not None:
        curves = np.concatenate([spline.columns for spline in record.recipe.splines.values()])
        others = ~layout.penalised | (coefficients.dense(len(layout.names))[places] != 0)
        return np.delete(others, curves, axis=1).sum(axis=1) + record.curve_df[places].sum(axis=1)
    if record.path is None or record.n_events is not None or record.model.options.noncrossing:
        return free + chosen
    return np.clip(on_fit.astype(int), free, free + chosen)


def _rounding(y: Floats) -> float:
    centre = float(np.median(y))
    distances = np.abs(y - centre)
    typical = float(np.median(distances[distances > 0])) if distances.any() else 0.0
    return _ROUNDING * typical + 1e-14 * abs(centre)
