"""Each row's fitted distribution: its sorted quantiles, joined by straight lines."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Bools, Floats
from qdsl.compiler.digest import Digest, Tails
from qdsl.compiler.extrapolation import learn_ranges
from qdsl.compiler.left_out import asked_levels
from qdsl.compiler.predicting import Predictor, Unseen, for_every_row
from qdsl.compiler.record import Record
from qdsl.compiler.response_scale import back_transform, detection_limit
from qdsl.compiler.training import Training
from qdsl.design import Rows
from qdsl.design.transforms import BackTransform, Scale
from qdsl.errors import QdslError, warn
from qdsl.inference.tails import extended, extended_levels, known_tails
from qdsl.runtime.memory import require_numbers

_CHUNK = 1 << 21  # quantiles held at once
_SLIGHT = 0.05  # a tail of no more than this mass cannot move a probability by more


@dataclass(frozen=True)
class QuantileCurves:
    """The quantile functions of complete rows. Without `tails` they are flat beyond the fit."""

    predictor: Predictor
    rows: Rows
    back: BackTransform
    tails: Tails | None

    @cached_property
    def levels(self) -> Floats:
        record = self.predictor.record
        levels = extended_levels(self.tails, record.taus) if self.tails else record.taus
        levels = levels.repeat(2)[1:] if record.exact else levels
        return levels if self.back.increasing else 1 - levels[::-1]

    @property
    def fitted(self) -> tuple[float, float]:
        """The lowest and the highest fitted level."""
        start, end = self.predictor.record.taus[[0, -1]]
        return (start, end) if self.back.increasing else (1 - end, 1 - start)

    @property
    def defective(self) -> bool:
        """Whether some rows never fail, as under `cause=`."""
        return self.tails is not None and bool(np.isinf(self.tails.shifts).any())

    def each(self, function: Callable[[Floats, Floats], Floats], arguments: Floats) -> Floats:
        """`function(knots, arguments)` for all rows, with `arguments` (n, q) or (1, q)."""
        arguments = np.broadcast_to(arguments, (len(self.rows.X), arguments.shape[1]))
        results = [function(knots, arguments[part]) for part, knots in self._pieces()]
        return np.concatenate(results, axis=-2)

    def _pieces(self) -> Iterator[tuple[slice, Floats]]:
        predictor, tails, (X, offset) = self.predictor, self.tails, (self.rows.X, self.rows.offset)
        record, step = predictor.record, max(1, _CHUNK // len(self.levels))
        for part in (slice(start, start + step) for start in range(0, max(len(X), 1), step)):
            rows = replace(self.rows, X=X[part], offset=None if offset is None else offset[part])
            knots, index = np.sort(predictor.linear(rows), axis=1), None
            if tails and tails.slopes is not None:
                slopes = tails.slopes[np.isin(record.coefficients.columns, predictor.columns)]
                index = replace(predictor, values=slopes[None]).linear(rows)[:, 0]
            knots = self.back(extended(tails, record.taus, knots, index) if tails else knots)
            knots = knots.repeat(2, axis=1)[:, :-1] if record.exact else knots
            yield part, knots if self.back.increasing else knots[:, ::-1]

    def quantiles(self, knots: Floats, shares: Floats) -> Floats:
        levels = self.levels
        below = np.clip(
            np.searchsorted(levels, shares + 1e-12, side="right") - 1, 0, len(levels) - 1
        )
        above = np.minimum(below + 1, len(levels) - 1)
        lower, upper = (np.take_along_axis(knots, each, axis=1) for each in (below, above))
        with np.errstate(all="ignore"):
            past = shares - levels[below]
            between = lower + past / (levels[above] - levels[below]) * (upper - lower)
        return np.where((past > 1e-12) & (upper > lower) & np.isfinite(lower), between, lower)

    def probabilities(self, knots: Floats, values: Floats) -> Floats:
        """Of a response at or below each value."""
        levels, result = self.levels, np.empty(values.shape)
        for column, value in enumerate(values.T):
            count = (knots <= np.minimum(value, np.finfo(float).max)[:, None]).sum(axis=1)
            below, above = np.clip([count - 1, count], 0, len(levels) - 1)
            lower, upper = (knots[np.arange(len(knots)), each] for each in (below, above))
            with np.errstate(all="ignore"):
                share = np.nan_to_num((value - lower) / (upper - lower), posinf=0.0, neginf=0.0)
            inside = levels[below] + share * (levels[above] - levels[below])
            result[:, column] = np.select([count == 0, count == len(levels)], [0.0, 1.0], inside)
        return result

    def means(self, knots: Floats, limits: Floats) -> Floats:
        """(2, n, q): the mean of min(response, limit), and the share of it that the tails give."""
        levels, (start, end) = np.r_[0.0, self.levels, 1.0], self.fitted
        knots = np.hstack([knots[:, :1], knots, knots[:, -1:]])
        lower, upper, widths = knots[:, :-1], knots[:, 1:], np.diff(levels)
        result = np.empty((2, *limits.shape))
        for column, limit in enumerate(limits.T[:, :, None]):
            with np.errstate(all="ignore"):
                under = np.nan_to_num(np.clip((limit - lower) / (upper - lower), 0, 1))
                heights = (np.minimum(lower, limit) + np.minimum(upper, limit)) / 2
                heights = np.where(upper > limit, under * heights + (1 - under) * limit, heights)
                areas = np.where(widths > 0, heights * widths, 0.0)
            reached = knots[:, [np.searchsorted(levels, end - 1e-12)]] < limit
            assumed = (levels[1:] <= start + 1e-12) | ((levels[:-1] >= end - 1e-12) & reached)
            parts = areas if self.predictor.record.recipe.log_time else widths + 0 * assumed
            with np.errstate(all="ignore"):
                share = np.where(assumed, parts, 0.0).sum(axis=1) / parts.sum(axis=1)
            result[:, :, column] = areas.sum(axis=1), np.nan_to_num(share, nan=1.0)
        return result


def has_distribution(record: Record, training: Training | None) -> bool:
    """If the events leave one level of several, the tails that their rows give must serve."""
    has_tails = training is not None or bool(record.digest and record.digest.tails)
    return len(asked_levels(record) if has_tails else record.taus) > 1


def quantile_curves(
    record: Record,
    training: Training | None,
    frame: pd.DataFrame,
    scale: Scale = "model",
    *,
    tails: bool = True,
    outcome: bool = False,
    unseen: Unseen = "error",
    checks: bool = True,
) -> QuantileCurves:
    if not (has_distribution(record, training) if tails else len(record.taus) > 1):
        raise QdslError(
            "one level does not describe a distribution",
            hint="fit a wide interval, such as `tau in [0.01, 0.99]`",
        )
    back, predictor = back_transform(record, training, scale), Predictor.of(record)
    rows = (predictor.checking(training) if checks else predictor).rows(frame, outcome, unseen)
    return QuantileCurves(predictor, rows, back, known_tails(record, training) if tails else None)


def draws(curves: QuantileCurves, n: int, seed: int) -> Floats:
    """(rows of the table, n): each row's quantile function at uniform levels."""
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise QdslError(f"`n` must be a whole number of draws, 1 or more, not {n!r}")
    complete = curves.rows.complete
    require_numbers(
        6 * len(complete) * int(n), f"simulating {n:,} draws a row", "use a smaller `n`"
    )
    uniform = np.random.default_rng([seed, 3]).random((len(complete), n))
    return for_every_row(complete, curves.each(curves.quantiles, uniform[complete]))


def with_digest(record: Record, training: Training | None) -> Record:
    """For saving without the rows."""
    if training is None:
        return record
    points = (record.coefficients, *(record.path.coefficients if record.path else ()))
    ranges = learn_ranges(training.plan, np.concatenate([point.columns for point in points]))
    tails = known_tails(record, training) if has_distribution(record, training) else None
    return replace(record, digest=Digest(ranges, detection_limit(training.plan), tails))


class Distribution:
    """The fitted distribution of each row, as `Fit.distribution` returns it.

    A number, or a Series with a value for each row, gives a Series; a list gives a DataFrame.
    """

    def __init__(self, curves: QuantileCurves, index: pd.Index) -> None:
        self._curves, self._index = curves, index

    def cdf(self, y: ArrayLike) -> pd.Series | pd.DataFrame:
        """The probability of `y` or less; under `cause=`, the cumulative incidence."""
        return self._labelled(self._below(y), y, "y", "cdf")

    def sf(self, y: ArrayLike) -> pd.Series | pd.DataFrame:
        """The probability of more than `y`; for `Surv`, that of surviving past it."""
        return self._labelled(1 - self._below(y), y, "y", "sf")

    def quantile(self, p: ArrayLike) -> pd.Series | pd.DataFrame:
        """The quantile at any level between 0 and 1."""
        shares, curves = self._arguments(p, "p"), self._curves
        if ((shares <= 0) | (shares >= 1)).any():
            raise QdslError("`p` must lie between 0 and 1", hint="write the median as 0.5")
        start, end = curves.fitted
        self._doubt((shares < start - 1e-9) | (shares > end + 1e-9), p, "the quantile")
        values = curves.each(curves.quantiles, np.nan_to_num(shares))
        return self._labelled(values + 0 * shares, p, "p", "quantile")

    def mean(self, upper: ArrayLike | None = None) -> pd.Series | pd.DataFrame:
        """The mean; with `upper`, that of the response cut there: the restricted mean."""
        curves, asked = self._curves, np.inf if upper is None else upper
        if upper is None and curves.defective:
            raise QdslError(
                "some rows never fail of this cause, so the time to it has no mean",
                hint="give `upper`, for the mean time free of it until then",
            )
        limits = self._arguments(asked, "upper")
        values, assumed = curves.each(curves.means, limits)
        self._doubt((assumed > 0.5) & ~np.isnan(limits), upper, "the mean")
        return self._labelled(values, asked, "upper", "mean")

    def _below(self, y: ArrayLike) -> Floats:
        values, curves = self._arguments(y, "y"), self._curves
        shares, (start, end) = curves.each(curves.probabilities, values), curves.fitted
        shares = np.where(np.isnan(values), np.nan, shares)
        low = (shares < start - 1e-9) & (start > _SLIGHT + 1e-9)
        if curves.predictor.record.recipe.log_time:
            low &= values > 0
        self._doubt(low | (shares > end + 1e-9) & (end < 1 - _SLIGHT - 1e-9), y, "the probability")
        return shares

    def _arguments(self, given: ArrayLike, name: str) -> Floats:
        """(complete rows, 1) of a Series, and otherwise (1, values)."""
        if isinstance(given, pd.Series) and not given.index.equals(self._index):
            if not (given.index.is_unique and self._index.isin(given.index).all()):
                raise QdslError(
                    f"`{name}` is a Series without a value for each row",
                    hint="give it the index of the data; a list applies every value to every row",
                )
            given = given.reindex(self._index)
        try:
            if isinstance(given, pd.Series):
                return given.to_numpy(float, na_value=np.nan)[self._curves.rows.complete, None]
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or np.isnan(values).any():
            raise QdslError(f"`{name}` must be a number, a list of numbers, or a Series of them")
        return values.reshape(1, -1)

    def _labelled(
        self, values: Floats, given: ArrayLike, argument: str, name: str
    ) -> pd.Series | pd.DataFrame:
        values = for_every_row(self._curves.rows.complete, values)
        if isinstance(given, pd.Series) or np.ndim(given) == 0:
            return pd.Series(values[:, 0], self._index, name=name)
        return pd.DataFrame(values, self._index, pd.Index(np.asarray(given), name=argument))

    def _doubt(self, assumed: Bools, given: ArrayLike | None, what: str) -> None:
        mostly = 2 * assumed.sum(axis=0) > len(assumed)
        if not mostly.any():
            return
        if given is not None and not isinstance(given, pd.Series):
            at = [f"{value:g}" for value in np.ravel(np.asarray(given, float))[mostly]]
            what += f" at {', '.join(at)}" if len(at) < 5 else f" at {len(at)} of those values"
        start, end = self._curves.fitted
        warn(
            f"{what} rests mostly on the tail that is assumed beyond the fitted levels, "
            f"{start:g} to {end:g}; fit a wider interval of tau, if the data support it"
        )

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        start, end = self._curves.fitted
        return (
            f"The fitted distribution of {len(self):,} rows, from levels {start:g} to {end:g}: "
            "cdf(y), sf(y), quantile(p), mean(upper)"
        )
