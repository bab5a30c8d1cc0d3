"""Fitted curves against one input: spline effects, and quantiles over the data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from qdsl.arrays import Floats
from qdsl.compiler.reading import predictions, spline_curve
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.errors import QdslError
from qdsl.presentation.plots import canvas
from qdsl.presentation.plots.choices import Names, as_names, levels_shown
from qdsl.presentation.plots.observed import Observed
from qdsl.presentation.summary.facts import response_scale
from qdsl.presentation.summary.inferred import Intervals
from qdsl.presentation.words import level, shorten

_MOST_POINTS = 5000
_MOST_IN_RUG = 500
_MOST_IN_LEGEND = 12
_GRID = 200


def smooth(
    record: Record,
    training: Training | None,
    infer: Callable[[], Intervals | str | None],
    *,
    terms: Names = None,
    tau: ArrayLike | None = None,
) -> Figure:
    names = list(record.recipe.splines) if terms is None else as_names(terms)
    if not names:
        raise QdslError("the model has no spline", hint='add `s(x)`, or try `plot("fit")`')
    curves = [spline_curve(record, name, None) for name in names]
    taus, places = levels_shown(record, tau, 3)
    inference = infer()
    intervals = inference if isinstance(inference, Intervals) else None
    figure, grid, _ = canvas.panels(len(curves))
    observed = Observed.of(record, training) if training else None
    for axes, curve in zip(grid, curves, strict=True):
        name, x = str(curve.index.name), curve.index.to_numpy()
        band = intervals.smooth_band(name, x) if intervals else None
        axes.axhline(0, color=canvas.GREY, linewidth=0.8)
        for at, place, colour in zip(taus, places, canvas.level_colours(len(taus)), strict=True):
            axes.plot(x, curve.iloc[:, place], color=colour, label=f"τ = {level(at)}", zorder=3)
            if intervals and band:
                estimate, low, high = (values[place] for values in band)
                axes.fill_between(x, low, high, facecolor=(colour, 0.15))
                if intervals.refitted:
                    axes.plot(x, estimate, color=colour, linestyle="--", linewidth=1)
        if observed and name in observed.inputs and (seen := observed.numbers(name)) is not None:
            rug = seen[observed.some_rows(_MOST_IN_RUG)]
            axes.vlines(rug, 0, 0.025, "#00000055", lw=0.6, transform=axes.get_xaxis_transform())
        axes.set_xlabel(shorten(name, 30))
    figure.supylabel(f"centred effect on {shorten(response_scale(record), 24)}", fontsize=10)
    canvas.legend_above(figure, _thinned(grid[0].get_legend_handles_labels()[0]))
    caption = []
    if intervals:
        centre = ", around the unpenalised refit (dashed)" if intervals.refitted else ""
        caption = [f"Shaded: {intervals.label('pointwise')} intervals{centre}.", *intervals.notes]
    return canvas.finished(figure, caption)


def fitted(
    record: Record, training: Training | None, *, x: str | None = None, tau: ArrayLike | None = None
) -> Figure:
    observed = Observed.of(record, require(training, "the `fit` plot"))
    name = observed.input_named(x)
    if name is None:
        raise QdslError("the model has no input to plot against", hint='try `plot("coef")`')
    taus, places = levels_shown(record, tau, 5)
    figure, axes = canvas.single(7.5)
    values = observed.numbers(name)
    if values is None:
        settings = observed.distinct(name).to_numpy()
        along, values = _categories(axes, observed.inputs[name], settings)
    else:
        along = settings = observed.grid(name, values, _GRID)
    quantiles = predictions(record, observed.typical(name, settings), places, rearrange=False)
    # High levels first, as they lie in the picture.
    for k, colour in reversed(list(enumerate(canvas.level_colours(len(taus))))):
        style = {"color": colour, "label": f"τ = {level(taus[k])}", "linewidth": 2, "zorder": 3}
        if along is settings:
            axes.plot(along, quantiles[:, k], **style)
        else:
            axes.hlines(quantiles[:, k], along - 0.35, along + 0.35, **style)
    handles = _thinned(axes.get_legend_handles_labels()[0])
    rows = observed.some_rows(_MOST_POINTS)
    size, alpha = (14, 0.6) if len(rows) < 1000 else (7, 0.35)
    for event, marker, label in ((1, "o", "event"), (0, "+", "censored")):
        if len(own := rows[observed.event[rows] == event]):
            colour = canvas.GREY if event else canvas.VERMILION
            look: dict[str, Any] = {
                "marker": marker,
                "alpha": alpha,
                "linewidths": 0.8 * (1 - event),
            }
            area = size * (2 - event)
            points = axes.scatter(values[own], observed.y[own], area, colour, label=label, **look)
            handles += [points] if record.model.censored else []
    if record.recipe.log_time:
        axes.set_yscale("log")
        canvas.plain_log_ticks(axes.yaxis)
    axes.set(xlabel=shorten(name, 60), ylabel=shorten(record.recipe.response_name, 40))
    canvas.legend_beside(axes, handles, [str(handle.get_label()) for handle in handles])
    caption = []
    if len(record.recipe.inputs) > 1:
        caption.append(
            "The curves hold other inputs at their median or commonest value; "
            "the points are as observed."
        )
    if len(rows) < len(values):
        caption.append(f"{len(rows):,} of {len(values):,} rows are drawn.")
    return canvas.finished(figure, caption)


def _categories(axes: Axes, column: pd.Series, levels: NDArray[Any]) -> tuple[Floats, Floats]:
    """Label the axis; return the place of each level, and that of each row, jittered."""
    along = np.arange(len(levels), dtype=float)
    labels = [shorten(f"{v:g}" if isinstance(v, float) else str(v), 18) for v in levels]
    crowded = len(labels) * max(map(len, labels)) > 60
    axes.set_xticks(along, labels, rotation=90 if crowded else 0)
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(column))
    return along, pd.Index(levels).get_indexer(pd.Index(column.to_numpy())) + jitter


def _thinned(handles: list[Artist]) -> list[Artist]:
    if len(handles) <= _MOST_IN_LEGEND:
        return handles
    return [handles[i] for i in np.linspace(0, len(handles) - 1, 9).round().astype(int)]
