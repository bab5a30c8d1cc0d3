"""The fitted distribution: survival curves, and a QQ plot of simulated against observed values."""

from __future__ import annotations

import math
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from qdsl.arrays import Floats, Ints
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.design import as_frame
from qdsl.errors import QdslError
from qdsl.inference.distribution import QuantileCurves, draws, quantile_curves
from qdsl.inference.observed_law import Responses
from qdsl.methods.scoring import Scorer
from qdsl.methods.survival.kaplan_meier import KaplanMeier
from qdsl.presentation.plots import canvas
from qdsl.presentation.plots.canvas import BLUE, GREY, PALETTE, Sheet
from qdsl.presentation.plots.observed import Observed
from qdsl.presentation.words import count, level, number, shorten

_DRAWS = 50_000
_MOST_ROWS = 5000
_MOST_POINTS = 49
_DASHES = ("-", "--", "-.", (0, (1, 1)))


def survival(
    sheet: Sheet,
    record: Record,
    training: Training | None,
    *,
    data: object = None,
    x: str | None = None,
) -> Figure:
    _require_levels(record, "survival")
    observed = Observed.of(record, training) if training else None
    if data is None:
        observed = observed or Observed.of(record, require(training, "a plot without `data=`"))
        frame, title, labels = _profiles(observed, observed.input_named(x))
        caption = ["Other inputs are at their median or commonest value."] * (frame.shape[1] > 1)
    elif x is not None:
        raise QdslError("`x` makes up rows, and `data` gives them", hint="leave one out")
    else:
        frame, title, caption = as_frame(data), None, []
        labels = [f"row {name}" for name in frame.index]
    curves = quantile_curves(record, training, frame)
    known = np.flatnonzero(curves.rows.complete)
    if not len(known):
        raise QdslError("`data` has no complete row", hint="every input needs a value")
    if len(known) < len(frame):
        caption.append(f"Left out for missing values: {count(len(frame) - len(known), 'row')}.")

    axes, shares = sheet.single(7.5), 1 - record.taus
    times = curves.each(curves.quantiles, record.taus[None])
    if len(known) <= len(PALETTE):
        style = "steps-post" if record.exact else "default"
        handles: list[Artist] = [
            axes.plot(row, shares, color=colour, linestyle=dashes, drawstyle=style)[0]
            for row, colour, dashes in zip(times, PALETTE, cycle(_DASHES), strict=False)
        ]
        labels = [shorten(labels[row], 24) for row in known]
    else:
        lines = [np.column_stack([row, shares]) for row in times]
        alpha, labels = max(0.05, min(0.6, 15 / len(known))), [count(len(known), "row")]
        handles = [axes.add_collection(LineCollection(lines, colors=BLUE, alpha=alpha, lw=1))]
        axes.autoscale_view()
    if training:
        seen = Responses.of(record.model, training.plan.outcome)
        values, below = seen.law()
        values = curves.back(values)
        labels.append("all rows" + (f",\n{seen.estimator}" if record.model.censored else ""))
        handles += axes.step(values, 1 - below, where="post", color=canvas.PALE, zorder=1)
        # One extreme row must not squeeze the rest into a corner.
        axes.set_xlim(right=min(axes.get_xlim()[1], values[-1] + (values[-1] - values[0]) or 1))
    if record.recipe.log_time:
        axes.set_xlim(left=0)
    span = f"The fitted levels give each curve from {level(shares[0])} down to {level(shares[-1])}"
    if len(known) <= len(PALETTE):
        _tails(axes, curves)
        span += "; its faint ends are assumed"
    axes.set(ylim=(0, 1.02), xlabel=shorten(record.recipe.response_name, 60))
    axes.set_ylabel(f"probability of {_outlasting(record, curves)}")
    sheet.legend_beside(axes, handles, labels, title)
    return sheet.finished([span + ".", *caption])


def _outlasting(record: Record, curves: QuantileCurves) -> str:
    if curves.defective:
        return "no failure of this cause"
    return "survival" if record.model.censored and Mirror.of(record.model).sign > 0 else "more"


def _tails(axes: Axes, curves: QuantileCurves) -> None:
    start, end = curves.fitted
    for levels in (np.linspace(start / 100, start, 50), np.linspace(end, 1 - (1 - end) / 100, 200)):
        rows = curves.each(curves.quantiles, levels[None])
        lines = [np.column_stack([row, 1 - levels])[np.isfinite(row)] for row in rows]
        faint = LineCollection(lines, colors=PALETTE[: len(lines)], alpha=0.3, lw=1)
        axes.add_collection(faint, autolim=False)


def qq(
    sheet: Sheet, record: Record, training: Training | None, *, seed: int | None = None
) -> Figure:
    """Wei and He's lack-of-fit plot, as in Sherwood and Wang (2016), section 5."""
    _require_levels(record, "qq")
    observed = Observed.of(record, require(training, "the `qq` plot"))
    assert training is not None
    if training.plan.outcome.entry is not None or training.plan.outcome.competing is not None:
        raise QdslError(
            "the `qq` plot does not allow for delayed entry or competing risks",
            hint="`validate` does, and plots the calibration",
        )
    if seed is None:
        seed = record.model.options.seed or 0
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise QdslError(f"`seed` must be a whole number, 0 or more, not {seed!r}")
    rows = observed.some_rows(_MOST_ROWS)
    frame, weights = observed.inputs.iloc[rows], observed.weights[rows]
    curves = quantile_curves(record, training, frame, tails=False, checks=False)
    cuts = curves.each(curves.quantiles, record.taus[None, [0, -1]])
    values, counts, horizon = _cut_responses(observed, rows, cuts)
    if not counts.any():
        return sheet.message("The censoring hides every observed quantile at the fitted levels.")
    each, sign = math.ceil(_DRAWS / len(rows)), Mirror.of(record.model).sign
    pooled = sign * np.minimum(sign * draws(curves, each, seed).ravel(), horizon)
    pooled_weights = np.repeat(weights, each)
    shares = np.linspace(0.02, 0.98, min(_MOST_POINTS, len(rows)))
    seen = np.quantile(values, shares, method="inverted_cdf", weights=counts)
    margin = 1.96 * np.sqrt(shares * (1 - shares) * (counts @ counts)) / counts.sum()
    around = np.clip([shares, shares - margin, shares + margin], 0, 1)
    simulated, low, high = np.quantile(
        pooled, around, method="inverted_cdf", weights=pooled_weights
    )

    axes = sheet.single(6.0, 6.2)
    axes.plot(simulated, simulated, color=GREY, linewidth=0.8, label="perfect agreement")
    axes.plot(seen, simulated, "o", color=BLUE, markersize=4, label="quantiles")
    axes.fill_betweenx(simulated, low, high, facecolor=(BLUE, 0.15), label="sampling noise, 95%")
    ends = min(seen[0], simulated[0]), max(seen[-1], simulated[-1])
    limits = (ends[0] - np.ptp(ends) / 20, ends[1] + (np.ptp(ends) / 20 or 1.0))
    axes.set(xlim=limits, ylim=limits)
    name = shorten(record.recipe.response_name, 36)
    axes.set(xlabel=f"observed {name}", ylabel=f"simulated {name}")
    sheet.legend_above(axes.get_legend_handles_labels()[0])
    first, last = map(level, record.taus[[0, -1]])
    caption = [
        f"The fit covers τ from {first} to {last}, so each row's response and its draws are both "
        "cut to its fitted quantiles there. The narrower that range, the less the plot can show."
    ]
    if record.model.censored:
        caption.append("Both are also cut at the end of follow-up.")
        caption.append("It assumes that censoring does not depend on the inputs.")
    return sheet.finished(caption)


def _cut_responses(observed: Observed, rows: Ints, ends: Floats) -> tuple[Floats, Floats, float]:
    """The responses cut to each row's `ends` and to the follow-up, their weights, and that end.

    A row that is censored beyond its far end is known there. Other censored rows pass their weight
    to the known ones, which count by the inverse of their chance of being known.
    """
    y, event, weights = observed.y[rows], observed.event[rows], observed.weights[rows]
    sign = Mirror.of(observed.record.model).sign
    times, horizon = sign * y, Scorer.of(sign * y, event, weights).limit
    far, curve = (
        np.minimum((sign * ends).max(axis=1), horizon),
        KaplanMeier.of(times, event, weights),
    )
    chance = curve.in_view[curve.times.searchsorted(np.minimum(times, far))]
    values = sign * np.minimum(sign * np.clip(y, *ends.T), horizon)
    return values, weights * np.maximum(event, times >= far) / chance, horizon


def _require_levels(record: Record, kind: str) -> None:
    if len(record.taus) < 2:
        raise QdslError(
            f"the `{kind}` plot needs a distribution, and one level does not describe one",
            hint="fit a wide interval, such as `tau in [0.05, 0.95]`",
        )


def _profiles(observed: Observed, name: str | None) -> tuple[pd.DataFrame, str | None, list[str]]:
    """Typical rows that differ in one input, with a title and labels for the legend."""
    if name is None:
        return observed.typical(), None, ["fitted"]
    values = observed.numbers(name)
    if values is None:
        common = observed.inputs[name].value_counts().index[: len(PALETTE)]
        levels = observed.distinct(name)
        settings = levels[levels.isin(common)].to_numpy()
    else:
        settings = np.unique(values)
        if len(settings) > 4:
            settings = np.unique(np.quantile(values, [0.1, 0.5, 0.9], method="lower"))
    labels = [number(value) if isinstance(value, float) else str(value) for value in settings]
    return observed.typical(name, settings), shorten(name, 24), labels
