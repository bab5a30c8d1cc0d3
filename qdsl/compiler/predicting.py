"""A fit applied to new rows, of which it reads only the inputs that it uses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler import reading
from qdsl.compiler.carried import with_kept
from qdsl.compiler.digest import Ranges
from qdsl.compiler.extrapolation import doubt_columns, doubt_curves, doubt_holes, known_ranges
from qdsl.compiler.held_out import scorer_for
from qdsl.compiler.left_out import (
    asked_levels,
    beyond_follow_up,
    end_of_follow_up,
    is_left_out,
    why_left_out,
)
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.record import Coefficients, Record
from qdsl.compiler.response_scale import back_transform, doubt_latent, known_limit, levels_on
from qdsl.compiler.training import Training
from qdsl.design import Outcome, Recipe, Rows
from qdsl.design.table import Table
from qdsl.design.transforms import BackTransform, Scale
from qdsl.errors import QdslError, listing, warn

Unseen = Literal["error", "nan"]


@dataclass(frozen=True)
class Predictor:
    """The columns of a fit that have a coefficient or are unpenalised, and how to build them."""

    record: Record
    columns: Ints  # of the whole design
    values: Floats  # (K, columns)
    recipe: Recipe
    places: Ints  # of `columns` in the design of `recipe`
    ranges: Ranges | None = None
    checks: bool = False  # whether rows are held against the training range

    @staticmethod
    def of(record: Record, coefficients: Coefficients | None = None) -> Predictor:
        own = coefficients or record.coefficients
        used = np.nan_to_num(own.values).any(axis=0) | ~record.recipe.layout.penalised[own.columns]
        columns = own.columns[used]
        return Predictor(record, columns, own.values[:, used], *record.recipe.only(columns))

    def checking(self, training: Training | None) -> Predictor:
        return replace(self, ranges=known_ranges(self.record, training, self.columns), checks=True)

    def rows(self, frame: pd.DataFrame, outcome: bool = False, unseen: Unseen = "error") -> Rows:
        """With `X` holding `columns`. Under `unseen="nan"` a new level leaves a row incomplete."""
        if unseen not in ("error", "nan"):
            raise QdslError(f"`unseen` cannot be {unseen!r}", hint='give "error" or "nan"')
        if self.checks:
            _require_inputs(self.recipe, frame)
        new = self.recipe.unseen(frame) if unseen == "nan" else {}
        if new:
            known = ~np.any(list(new.values()), axis=0)
            warn(
                f"{len(frame) - known.sum():,} of {len(frame):,} rows have no prediction, since "
                f"they hold a level of {listing(list(new))} that the training rows lacked"
            )
            rows = self.recipe.rows(frame[known], outcome=outcome)
            known[known] = rows.complete
            rows = replace(rows, complete=known)
        else:
            rows = self.recipe.rows(frame, outcome=outcome)
        if not np.array_equal(self.places, np.arange(rows.X.shape[1])):
            rows = replace(rows, X=rows.X[:, self.places])
        if self.checks and len(rows.X):
            for doubt in doubt_columns(self.record, self.ranges, self.columns, rows.X):
                warn(doubt)
            for doubt in doubt_curves(self.recipe, frame, rows.complete):
                warn(doubt)
            for doubt in doubt_holes(self.recipe, frame):
                warn(doubt)
        return rows

    def linear(self, rows: Rows, places: Ints | slice = slice(None)) -> Floats:
        """(n, K) on the scale of the coefficients."""
        quantiles = rows.X @ self.values[places].T
        return quantiles if rows.offset is None else quantiles + rows.offset[:, None]


def _require_inputs(recipe: Recipe, frame: pd.DataFrame) -> None:
    """Name all that are absent at once: another platform may lack dozens of a model's genes."""
    table = Table(frame, recipe.literal)
    present = set(table.names)
    if len(absent := [name for name in recipe.inputs if name not in present]) > 1:
        try:
            table.positions(absent)
        except QdslError as error:
            others = f", nor {listing(absent[1:])}, which the fit needs too; `inputs` lists all"
            raise QdslError(error.message + others, error.span, error.hint) from None


def for_every_row(complete: Bools, values: Floats) -> Floats:
    result = np.full((len(complete), values.shape[1]), np.nan)
    result[complete] = values
    return result


@dataclass(frozen=True)
class Quantiles:
    """`Fit.predict` as a function of a table, which can be sent to the partitions of one."""

    predictor: Predictor
    taus: Floats
    places: Ints
    back: BackTransform
    rearrange: bool = False
    keep: tuple[str, ...] = ()
    unseen: Unseen = "error"
    latent_below: float | None = None
    follow_up: float | None = None  # its end, for a response that is censored from the right

    @staticmethod
    def of(
        record: Record,
        training: Training | None,
        tau: ArrayLike | None = None,
        rearrange: bool = False,
        lambda_: ArrayLike | None = None,
        keep: tuple[str, ...] = (),
        unseen: Unseen = "error",
        scale: Scale = "model",
    ) -> Quantiles:
        back, coefficients = back_transform(record, training, scale), None
        taus, places = levels_on(record, back, tau)
        if lambda_ is not None:
            if not rearrange:
                own, places = (taus if back.increasing else 1 - taus), np.arange(len(taus))
            values = reading.coefficients_on_path(
                record, record.taus if rearrange else own, lambda_
            )
            coefficients = Coefficients(np.arange(values.shape[1]), values)
        predictor = Predictor.of(record, coefficients).checking(training)
        limit = known_limit(record, training) if scale == "model" else None
        end = end_of_follow_up(record, training) if Mirror.of(record.model).sign > 0 else None
        return Quantiles(predictor, taus, places, back, rearrange, keep, unseen, limit, end)

    @property
    def inputs(self) -> list[str]:
        return [*self.predictor.recipe.inputs, *self.keep]

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        values = self.numbers(frame) if len(frame) else np.empty((0, len(self.taus)))
        table = pd.DataFrame(values, frame.index, reading.tau_index(self.taus))
        return with_kept(table, frame, self.keep)

    def numbers(self, frame: pd.DataFrame) -> Floats:
        rows = self.predictor.rows(frame, unseen=self.unseen)
        if self.rearrange:
            quantiles = self.predictor.linear(rows)
            known = ~np.isnan(self.predictor.values).any(axis=1)
            quantiles[:, known] = np.sort(quantiles[:, known], axis=1)
            quantiles = quantiles[:, self.places]
        else:
            quantiles = self.predictor.linear(rows, self.places)
        record, end = self.predictor.record, self.follow_up
        quantiles[:, is_left_out(record, self.taus)] = np.nan
        for doubt in doubt_latent(quantiles, self.latent_below, self.back):
            warn(doubt)
        if end is not None and (count := beyond_follow_up(record, quantiles, end).sum()):
            warn(
                f"{count:,} of {quantiles.size:,} quantiles lie beyond the last follow-up, "
                f"{self.back(np.array(end)):g}, so they are extrapolations; "
                "`beyond_follow_up` in `predictions()` marks them"
            )
        return for_every_row(rows.complete, self.back(quantiles))


def predictions(record: Record, frame: pd.DataFrame, places: Ints, rearrange: bool) -> Floats:
    """(rows, K) as `predict` gives them, with no warning."""
    back = BackTransform.of(record.recipe, "model")
    asked = Quantiles(Predictor.of(record), record.taus[places], places, back, rearrange)
    return asked.numbers(frame)


def held_out_loss(
    record: Record, training: Training | None, frame: pd.DataFrame, scale: Scale = "model"
) -> Floats:
    """The check loss at each level, over the complete rows."""
    back = None if scale == "model" else back_transform(record, training, scale)
    predictor = Predictor.of(record).checking(training)
    rows = predictor.rows(frame, outcome=True)
    outcome = rows.outcome
    assert outcome is not None
    if not (len(outcome.y) if outcome.weights is None else outcome.weights.any()):
        raise QdslError("no complete row with a positive weight is left to score")
    taus, mirror = asked_levels(record), Mirror.of(record.model)
    if (lost := is_left_out(record, taus)).any():
        warn(f"{why_left_out(record, taus[lost])}; the loss there is that of its last quantile")
    fitted = predictor.linear(rows, record.taus.searchsorted(taus).clip(max=len(record.taus) - 1))
    known = training.plan.outcome if training else None
    return check_losses(mirror, outcome, fitted.T, taus, back, known)


def check_losses(
    mirror: Mirror,
    outcome: Outcome,
    fitted: Floats,
    taus: Floats,
    back: BackTransform | None,
    training: Outcome | None = None,
) -> Floats:
    """Of fitted values (K, n), on the scale of the coefficients or after `back`."""
    if back is not None:
        fitted, taus = back(fitted), taus if back.increasing else 1 - taus
        outcome, training = outcome.mapped(back), training and training.mapped(back)
        if back.floor > -np.inf:  # cut at the limit, all is observed
            outcome = replace(outcome, event=None)
    return mirror.loss(scorer_for(mirror, outcome, training), fitted, taus)
