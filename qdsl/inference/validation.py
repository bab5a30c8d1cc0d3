"""The measures of a validation, from forecasts and the responses that followed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.held_out import scorer_for
from qdsl.compiler.mirror import Mirror
from qdsl.design import Outcome, Recipe
from qdsl.inference.accuracy import NORMAL_95, FollowUp, Measure, concordance
from qdsl.inference.held_out import Forecast, Horizons
from qdsl.inference.observed_law import Responses
from qdsl.ir.model import Model
from qdsl.methods.scoring import check_loss

_COLUMNS = ["measure", "at", "estimate", "std_error", "conf_low", "conf_high", "no_inputs"]
_Row = tuple[str, float, float, float, float, float, float]


@dataclass(frozen=True)
class Round:
    """A prediction for every row: from one fit, or from the folds of one repeat."""

    fold: Ints
    y: Floats
    quantiles: Floats
    lacking: Bools
    risk: Floats
    below: Floats | None

    @staticmethod
    def of(forecasts: Sequence[Forecast], rows: Ints) -> Round:
        """At `rows`, each of which is in one forecast."""
        positions = np.concatenate([each.rows for each in forecasts])
        order = np.argsort(positions)
        order = order[positions[order].searchsorted(rows)]

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(each, name) for each in forecasts])[order]

        fold = np.repeat(np.arange(len(forecasts)), [len(each.rows) for each in forecasts])
        below = None if any(each.below is None for each in forecasts) else joined("below")
        lacking = np.any([each.lacking for each in forecasts], axis=0)
        return Round(fold[order], joined("y"), joined("quantiles"), lacking, joined("risk"), below)


@dataclass(frozen=True)
class Judged:
    model: Model
    recipe: Recipe
    outcome: Outcome
    clusters: Ints | None
    taus: Floats
    horizons: Horizons | None
    rounds: Sequence[Round]
    noise: float = 0.0  # see `noise_share`
    training: Outcome | None = None  # of the fit that new rows judge

    @cached_property
    def seen(self) -> Responses:
        return Responses.of(self.model, self.outcome)

    @cached_property
    def follow_up(self) -> FollowUp:
        return FollowUp(self.seen.from_the_right())

    @cached_property
    def levels(self) -> Ints:
        """Those that every fit has."""
        return np.flatnonzero(~np.any([each.lacking for each in self.rounds], axis=0))

    @cached_property
    def below(self) -> Floats | None:
        """The distribution function at the horizons, averaged over the repeats."""
        parts = [each.below for each in self.rounds if each.below is not None]
        return np.mean(parts, axis=0) if len(parts) == len(self.rounds) else None

    def table(self) -> pd.DataFrame:
        """`no_inputs` is what these rows' own distribution scores, given to every row."""
        rows = [self._row("loss", np.nan, [*map(self._loss, self.rounds)], self._null_loss())]
        for place in self.levels:
            measures = [self._coverage(each, place) for each in self.rounds]
            rows.append(self._row("coverage", self.taus[place], measures))
        if self.horizons:
            sign, twin = self.seen.sign, self.follow_up.seen
            measures = [concordance(twin, sign * each.risk, each.fold) for each in self.rounds]
            rows.append(self._row("concordance", np.nan, measures, 0.5, np.sqrt(1 + self.noise)))
            rows += self._brier_rows(self.horizons) if self.below is not None else []
        return pd.DataFrame(rows, columns=_COLUMNS)

    def _row(
        self, name: str, at: float, each: list[Measure], null: float = np.nan, wider: float = 1.0
    ) -> _Row:
        measure = Measure.averaged(each)
        error, top = wider * measure.error(self.clusters), np.inf if name == "loss" else 1.0
        low, high = np.clip(measure.value + NORMAL_95 * error * np.array([-1, 1]), 0.0, top)
        if name == "coverage":
            low, high = measure.share_interval(self.clusters)
        return name, at, measure.value, error, low, high, null

    def _loss(self, own: Round) -> Measure:
        """That of `Fit.score`, row by row."""
        mirror, taus = Mirror.of(self.model), self.taus
        scorer = scorer_for(mirror, replace(self.outcome, y=own.y), self.training)
        fitted = np.minimum(mirror.values(own.quantiles.T), scorer.limit)
        losses = check_loss(scorer.y - fitted, mirror.taus(taus)).mean(axis=0)
        measure, factor = Measure.mean(losses, scorer.weights), scorer.weights.mean()
        return Measure(measure.value * factor, measure.influence * factor)

    def _null_loss(self) -> float:
        values, shares = self.seen.law()
        quantiles = values[np.minimum(shares.searchsorted(self.taus), len(values) - 1)]
        same = np.broadcast_to(quantiles, self.rounds[0].quantiles.shape)
        return self._loss(replace(self.rounds[0], y=self.outcome.y, quantiles=same)).value

    def _coverage(self, own: Round, place: int) -> Measure:
        # A response that equals its quantile, as tied ones do, must not pass it by rounding.
        quantiles = own.quantiles[:, place] + 1e-10 * np.ptp(own.y)
        if not self.horizons:
            return Measure.mean(own.y <= quantiles, self.seen.weights)
        measure = self.follow_up.coverage(self.seen.sign * quantiles)
        return measure if self.seen.sign > 0 else replace(measure, value=1 - measure.value)

    def _brier_rows(self, horizons: Horizons) -> list[_Row]:
        rows, follow_up, sign = [], self.follow_up, self.seen.sign
        for place, time in enumerate(horizons.on_twin(self.recipe, sign)):
            risks = [each.below[:, place] for each in self.rounds if each.below is not None]
            measures = [follow_up.brier(time, risk if sign > 0 else 1 - risk) for risk in risks]
            null = follow_up.brier(time, Measure.mean(*follow_up.status(time)).value)
            rows.append(self._row("brier", horizons.times[place], measures, null.value))
        return rows

    def risk_ranks(self) -> Floats:
        """From 0 to 1 within each fold, since fits to different rows have different baselines."""
        each = (pd.Series(own.risk).groupby(own.fold) for own in self.rounds)
        ranks = [(group.rank() - 0.5) / group.transform("size") for group in each]
        return np.mean(ranks, axis=0)


def noise_share(risks: Floats) -> float:
    """How much of the spread of the predictions is chance, from (folds, rows) of them.

    Each row also helps to predict the rows that predict it. Where the predictions are all chance,
    that doubles the variance of a cross-validated concordance, and two folds' fits then correlate
    by the share of training rows that they have in common.
    """
    risks = risks[:, ~np.isnan(risks).any(axis=0)]
    varying = risks[np.ptp(risks, axis=1) > 0] if risks.size else risks[:0]
    if len(varying) < 2:
        return 1.0
    alike = np.asarray(np.corrcoef(varying))[np.triu_indices(len(varying), 1)].mean()
    return float(np.clip((1 - alike) * (len(risks) - 1), 0.0, 1.0))
