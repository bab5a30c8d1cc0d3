"""Predictions for rows that the fit did not see: those of a new table, or of each fold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.assembly import solve
from qdsl.compiler.left_out import is_left_out
from qdsl.compiler.plan import make_plan
from qdsl.compiler.predicting import Predictor
from qdsl.compiler.resolve import resolve
from qdsl.compiler.response_scale import back_transform
from qdsl.compiler.training import Training
from qdsl.design import Recipe, Rows
from qdsl.design.subsets import without_subset
from qdsl.design.transforms import BackTransform
from qdsl.errors import QdslError
from qdsl.inference.accuracy import FollowUp
from qdsl.inference.distribution import QuantileCurves, has_distribution
from qdsl.inference.observed_law import Responses
from qdsl.inference.tails import known_tails
from qdsl.ir.model import Model
from qdsl.runtime.messages import with_warnings
from qdsl.runtime.parallel import parallel_map

_CURVE_POINTS = 25
_MOST_PROBES = 300
_SAME_LEVEL = 1e-9


@dataclass(frozen=True)
class Horizons:
    """The times at which a censored fit is judged, on the scale of `predict`."""

    times: Floats
    grid: Floats  # for drawing curves; it spans the failures

    @staticmethod
    def of(recipe: Recipe, seen: Responses, times: ArrayLike | None) -> Horizons | None:
        if recipe.response.event is None:
            if times is not None:
                hint = "leave it out: they are for the Brier score of a `Surv` model"
                raise QdslError("`times` has no effect on an uncensored response", hint=hint)
            return None
        back = BackTransform.of(recipe, "model")
        failures = back(seen.y[(seen.event > 0) & (seen.weights > 0)])
        if not len(failures):
            raise QdslError("the rows hold no event, so there is nothing to validate")
        start = 0.0 if recipe.log_time else failures.min()
        start = start if seen.entry is None else max(start, back(seen.entry).min())
        grid = np.linspace(start, failures.max(), _CURVE_POINTS)
        if times is None:
            quartiles = np.quantile(failures, [0.25, 0.5, 0.75])
            rounded = np.unique([float(f"{time:.3g}") for time in quartiles])
            found = Horizons(rounded if len(rounded) == 3 else np.unique(quartiles), grid)
            return replace(found, times=found.times[found._followed(recipe, seen)])
        found = Horizons(_checked(times, recipe.log_time), grid)
        for time in found.times[~found._followed(recipe, seen)]:
            start, end = back(np.array([seen.y.min(), seen.y.max()]))
            raise QdslError(
                f"no row is followed beyond {time:g}, so `times` cannot hold it",
                hint=f"the times in these rows run from {start:g} to {end:g}",
            )
        return found

    def on_twin(self, recipe: Recipe, sign: float) -> Floats:
        """On the scale of the coefficients. Once reflected, a row at the time has outlasted it."""
        times = np.log(self.times) if recipe.log_time else self.times
        return times if sign > 0 else np.nextafter(-times, -np.inf)

    def _followed(self, recipe: Recipe, seen: Responses) -> np.ndarray:
        twin, times = seen.from_the_right(), self.on_twin(recipe, seen.sign)
        return (FollowUp(twin).in_view_after(times) > 0) & (times < twin.y.max())


def _checked(times: ArrayLike, positive: bool) -> Floats:
    try:
        values = np.unique(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not (len(values) and np.isfinite(values).all()) or (positive and values[0] <= 0):
        hint = "give times in the units of the data, such as [365, 1825]"
        raise QdslError(f"`times` cannot be {times!r}", hint=hint)
    return values


@dataclass(frozen=True)
class Forecast:
    """One fit's predictions for some rows."""

    rows: Ints  # their positions among all rows that are judged
    y: Floats  # as this fit codes the response
    quantiles: Floats  # (n, K) on the scale of the coefficients
    lacking: Bools  # (K,) the levels that the fit left out; they hold its last quantile
    risk: Floats  # higher for an earlier failure
    below: Floats | None  # (n, times + grid) the fitted distribution function
    size: int  # the number of selected terms


def forecast(
    predictor: Predictor,
    training: Training | None,
    rows: Rows,
    taus: Floats,
    horizons: Horizons | None,
) -> Forecast:
    record = predictor.record
    places = (np.searchsorted(record.taus, taus + _SAME_LEVEL, side="right") - 1).clip(0)
    quantiles, lacking = predictor.linear(rows, places), is_left_out(record, taus)
    risk, below = -predictor.linear(rows).mean(axis=1), None
    if horizons and has_distribution(record, training):
        back = back_transform(record, training, "model")
        curves = QuantileCurves(predictor, rows, back, known_tails(record, training))
        below = curves.each(curves.probabilities, np.r_[horizons.times, horizons.grid][None])
        risk = horizons.grid[-1] - curves.each(curves.means, horizons.grid[None, -1:])[0, :, 0]
    # Equal rows must tie, whatever the rounding of a matrix product.
    fraction, exponent = np.frexp(risk)
    risk = np.ldexp(fraction.round(11), exponent)
    y = rows.outcome.y if rows.outcome else np.empty(0)
    size = len(record.selected_terms(record.coefficients))
    return Forecast(np.flatnonzero(rows.complete), y, quantiles, lacking, risk, below, size)


@dataclass(frozen=True)
class Refits:
    """The whole procedure, from the table on, so that nothing is learned from a held-out row."""

    model: Model
    frame: pd.DataFrame  # the rows that it uses, as they were given
    taus: Floats
    horizons: Horizons | None

    def run(self, folds: Sequence[tuple[Ints, Ints]]) -> list[tuple[Forecast, Floats]]:
        """For each fold, its forecast, and the risks that it gives to some fixed rows."""
        return parallel_map(Refits._quietly, self, folds, "folds")

    def _quietly(self, fold: tuple[Ints, Ints]) -> tuple[Forecast, Floats]:
        try:
            return with_warnings(self._fold, *fold)[0]
        except QdslError as error:
            message = f"in a fold of {len(fold[0]):,} training rows: {error.message}"
            raise QdslError(message, error.span, error.hint) from None

    def _fold(self, train: Ints, test: Ints) -> tuple[Forecast, Floats]:
        model, frame = without_subset(self.model), self.frame.iloc[train]
        training = Training(frame, make_plan(model, resolve(model), frame))
        record = solve(training.plan)
        predictor = Predictor.of(record)
        rows = predictor.rows(self.frame.iloc[test], outcome=True, unseen="nan")
        own = forecast(predictor, training, rows, self.taus, self.horizons)
        probes = self.frame.iloc[:: 1 + len(self.frame) // _MOST_PROBES]
        risks = np.full(len(probes), np.nan)
        if self.horizons:
            rows = predictor.rows(probes, unseen="nan")
            risks[rows.complete] = -predictor.linear(rows).mean(axis=1)
        return replace(own, rows=test[own.rows]), risks
