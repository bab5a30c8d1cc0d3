"""The fitted distribution: survival curves, and a QQ plot of simulated against observed values."""

from __future__ import annotations

import math
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from qdsl.arrays import Floats, Ints
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.reading import draws, predictions
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.design import as_frame
from qdsl.errors import QdslError
from qdsl.methods.survival.kaplan_meier import KaplanMeier
from qdsl.presentation.plots import canvas
from qdsl.presentation.plots.canvas import BLUE, GREY, PALETTE
from qdsl.presentation.plots.observed import Observed
from qdsl.presentation.words import count, level, number, shorten

_DRAWS = 50_000
_MOST_ROWS = 5000
_MOST_POINTS = 49
_DASHES = ("-", "--", "-.", (0, (1, 1)))


def survival(
    record: Record, training: Training | None, *, data: object = None, x: str | None = None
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
    times = _quantiles(record, frame)
    known = np.flatnonzero(~np.isnan(times).any(axis=1))
    if not len(known):
        raise QdslError("`data` has no complete row", hint="every input needs a value")
    if len(known) < len(frame):
        caption.append(f"Left out for missing values: {count(len(frame) - len(known), 'row')}.")

    figure, axes = canvas.single(7.5)
    shares = 1 - record.taus
    if len(known) <= len(PALETTE):
        for row, colour, dashes in zip(known, PALETTE, cycle(_DASHES), strict=False):
            axes.step(times[row], shares, where="post", color=colour, linestyle=dashes)
        labels = [shorten(labels[row], 24) for row in known]
    else:
        lines = [np.column_stack([times[row], shares]) for row in known]
        alpha, labels = max(0.05, min(0.6, 15 / len(known))), [count(len(known), "row")]
        axes.add_collection(LineCollection(lines, colors=BLUE, alpha=alpha, lw=1))
        axes.autoscale_view()
    if observed:
        values, below = observed.distribution()
        labels.append("all rows" + (",\nKaplan-Meier" if record.model.censored else ""))
        axes.step(values, 1 - below, where="post", color=canvas.PALE, zorder=1)
        # One extreme row must not squeeze the rest into a corner.
        axes.set_xlim(right=min(axes.get_xlim()[1], values[-1] + (values[-1] - values[0]) or 1))
    if record.recipe.log_time:
        axes.set_xlim(left=0)
    axes.set(ylim=(0, 1.02), xlabel=shorten(record.recipe.response_name, 60))
    axes.set_ylabel("probability of survival" if record.model.censored else "probability of more")
    canvas.legend_beside(axes, [*axes.collections, *axes.lines], labels, title)
    span = f"{level(shares[0])} down to {level(shares[-1])}"
    return canvas.finished(figure, [f"The fitted levels give each curve from {span}.", *caption])


def qq(record: Record, training: Training | None, *, seed: int | None = None) -> Figure:
    """Wei and He's lack-of-fit plot, as in Sherwood and Wang (2016), section 5."""
    _require_levels(record, "qq")
    observed = Observed.of(record, require(training, "the `qq` plot"))
    if seed is None:
        seed = record.model.options.seed or 0
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise QdslError(f"`seed` must be a whole number, 0 or more, not {seed!r}")
    rows = observed.some_rows(_MOST_ROWS)
    frame, weights = observed.inputs.iloc[rows], observed.weights[rows]
    values, counts = _cut_responses(observed, rows, _quantiles(record, frame)[:, [0, -1]])
    if not counts.any():
        return canvas.message("The censoring hides every observed quantile at the fitted levels.")
    each = math.ceil(_DRAWS / len(rows))
    pooled, pooled_weights = draws(record, frame, each, seed).ravel(), np.repeat(weights, each)
    shares = np.linspace(0.02, 0.98, min(_MOST_POINTS, len(rows)))
    seen = np.quantile(values, shares, method="inverted_cdf", weights=counts)
    margin = 1.96 * np.sqrt(shares * (1 - shares) * (counts @ counts)) / counts.sum()
    around = np.clip([shares, shares - margin, shares + margin], 0, 1)
    simulated, low, high = np.quantile(
        pooled, around, method="inverted_cdf", weights=pooled_weights
    )

    figure, axes = canvas.single(6.0, 6.2)
    axes.plot(simulated, simulated, color=GREY, linewidth=0.8, label="perfect agreement")
    axes.plot(seen, simulated, "o", color=BLUE, markersize=4, label="quantiles")
    axes.fill_betweenx(simulated, low, high, facecolor=(BLUE, 0.15), label="sampling noise, 95%")
    ends = min(seen[0], simulated[0]), max(seen[-1], simulated[-1])
    limits = (ends[0] - np.ptp(ends) / 20, ends[1] + (np.ptp(ends) / 20 or 1.0))
    axes.set(xlim=limits, ylim=limits)
    name = shorten(record.recipe.response_name, 36)
    axes.set(xlabel=f"observed {name}", ylabel=f"simulated {name}")
    canvas.legend_above(figure, axes.get_legend_handles_labels()[0])
    first, last = map(level, record.taus[[0, -1]])
    caption = [
        f"The fit covers τ from {first} to {last}, so each row's response and its draws are both "
        "cut to its fitted quantiles there. The narrower that range, the less the plot can show."
    ]
    if record.model.censored:
        caption.append("It assumes that censoring does not depend on the inputs.")
    return canvas.finished(figure, caption)


def _cut_responses(observed: Observed, rows: Ints, ends: Floats) -> tuple[Floats, Floats]:
    """The responses cut to each row's `ends`, and their weights.

    A row that is censored beyond its far end is known there. Other censored rows pass their weight
    to the known ones, which count by the inverse of their chance of being known.
    """
    y, event, weights = observed.y[rows], observed.event[rows], observed.weights[rows]
    mirror = Mirror.of(observed.record.model)
    times, far = mirror.sign * y, mirror.sign * ends[:, 0 if mirror.left else 1]
    curve = KaplanMeier.of(times, event, weights)
    chance = curve.in_view[curve.times.searchsorted(np.minimum(times, far))]
    return np.clip(y, *ends.T), weights * np.maximum(event, times >= far) / chance


def _require_levels(record: Record, kind: str) -> None:
    if len(record.taus) < 2:
        raise QdslError(
            f"the `{kind}` plot needs a distribution, and one level does not describe one",
            hint="fit a wide interval, such as `tau in [0.05, 0.95]`",
        )


def _quantiles(record: Record, frame: pd.DataFrame) -> Floats:
    return predictions(record, frame, np.arange(len(record.taus)), rearrange=True)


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
