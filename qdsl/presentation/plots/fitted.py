"""Fitted quantiles over the data, against one input and apart by another."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.predicting import predictions
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.errors import QdslError
from qdsl.presentation.plots import canvas
from qdsl.presentation.plots.canvas import Sheet
from qdsl.presentation.plots.choices import levels_shown
from qdsl.presentation.plots.observed import Observed
from qdsl.presentation.summary.inferred import Intervals
from qdsl.presentation.words import level, number, shorten

_MOST_POINTS = 5000
_MOST_PANELS = 12
_FEW_VALUES = 4  # of a number that gets a panel for each
_GRID = 200
_BAR = 0.35  # half the width of a category's mark


@dataclass(frozen=True)
class _Across:
    """The horizontal axis."""

    name: str
    settings: NDArray[Any]  # the values of the input at which quantiles are drawn
    places: Floats  # of the settings
    rows: Floats  # the place of each row
    categories: bool

    @staticmethod
    def of(observed: Observed, name: str) -> _Across:
        values = observed.numbers(name)
        if values is not None and len(np.unique(values)) > 2:
            settings = observed.grid(name, values, _GRID)
            return _Across(name, settings, settings, values, categories=False)
        levels, column = observed.distinct(name).to_numpy(), observed.inputs[name].to_numpy()
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(column))
        rows = pd.Index(levels).get_indexer(pd.Index(column)) + jitter
        return _Across(name, levels, np.arange(float(len(levels))), rows, categories=True)


def fitted(
    sheet: Sheet,
    record: Record,
    training: Training | None,
    infer: Callable[[bool | None], Intervals | str | None],
    *,
    x: str | None = None,
    by: str | None = None,
    tau: ArrayLike | None = None,
    bands: bool | None = None,
) -> Figure:
    observed = Observed.of(record, require(training, "the `fit` plot"))
    by = None if by is None else observed.input_named(by)
    name = observed.input_named(x, other_than=by)
    if name is None:
        raise QdslError("the model has no input to plot against", hint='try `plot("coef")`')
    if name == by:
        raise QdslError(f"`x` and `by` are both `{name}`", hint="give two different inputs")
    if bands not in (None, True, False):
        raise QdslError(f"`bands` cannot be {bands!r}", hint="give True or False")
    taus, places = levels_shown(record, tau, 5)
    inference, across = infer(bands), _Across.of(observed, name)
    intervals = inference if isinstance(inference, Intervals) else None
    groups, drawn = list(_groups(observed, by)), observed.some_rows(_MOST_POINTS)
    grid = _shared_axes(sheet, len(groups))
    for axes, (title, setting, members) in zip(grid, groups, strict=True):
        frame = observed.typical(name, across.settings)
        if by is not None:
            frame[by] = [setting] * len(frame)
        quantiles = predictions(record, frame, places, rearrange=False).T
        limits = (
            [each[places] for each in intervals.result.quantile_band(frame)] if intervals else []
        )
        _curves(axes, across, taus, quantiles, limits, bool(intervals and intervals.refitted))
        _points(axes, observed, across, drawn[members[drawn]])
        if title:
            axes.set_title(title, fontsize=10)
        _label(axes, observed, across)
    _legend(sheet, grid, record.model.censored)
    sheet.ylabel(shorten(record.recipe.response_name, 40))
    caption = []
    if len(record.recipe.inputs) > 1 + (by is not None):
        caption.append(
            "The curves hold other inputs at their median or commonest value; "
            "the points are as observed."
        )
    if len(drawn) < len(observed.y):
        caption.append(f"{len(drawn):,} of {len(observed.y):,} rows are drawn.")
    return sheet.finished(caption + (intervals.shading if intervals else []))


def _groups(observed: Observed, by: str | None) -> Iterator[tuple[str, object, Bools]]:
    """Each panel's title, value of `by` and rows. A number is cut into thirds."""
    if by is None:
        yield "", None, np.ones(len(observed.y), bool)
        return
    values, label = observed.numbers(by), shorten(by, 16)
    if values is not None and len(np.unique(values)) > _FEW_VALUES:
        thirds = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
        for members in (thirds == third for third in np.unique(thirds)):
            low, middle, high = np.quantile(values[members], [0, 0.5, 1], method="lower")
            span = f"rows from {number(low, 3)} to {number(high, 3)}"
            yield f"{label} = {number(middle, 3)}\n{span}", middle, members
        return
    levels = observed.distinct(by)
    if len(levels) > _MOST_PANELS:
        message = f"`{by}` has {len(levels):,} levels, and a plot has room for {_MOST_PANELS}"
        raise QdslError(message, hint="`predictions` gives the numbers for any rows")
    for setting in levels:
        members = (observed.inputs[by] == setting).to_numpy(bool)
        yield f"{label} = {_text(setting)}", setting, members


def _shared_axes(sheet: Sheet, count: int) -> list[Axes]:
    grid = [sheet.single(7.5)] if count == 1 else sheet.panels(count, wider=1, higher=0.4)[0]
    for axes in [] if sheet.given else grid[1:]:
        axes.sharex(grid[0])
        axes.sharey(grid[0])
    return grid


def _curves(
    axes: Axes, across: _Across, taus: Floats, quantiles: Floats, limits: list[Floats], refit: bool
) -> None:
    places = across.places
    # High levels first, as they lie in the picture.
    for k, colour in reversed(list(enumerate(canvas.level_colours(len(taus))))):
        own = [(quantiles[k], {"label": f"τ = {level(taus[k])}", "linewidth": 2})]
        if refit:
            own.append((limits[0][k], {"linestyle": "--", "linewidth": 1}))
        for values, look in own:
            style: dict[str, Any] = {"color": colour, "zorder": 3, **look}
            if across.categories:
                axes.hlines(values, places - _BAR, places + _BAR, **style)
            else:
                axes.plot(places, values, **style)
        if limits:
            x, low, high = places, limits[1][k], limits[2][k]
            if across.categories:  # a box for each, with a gap before the next
                x = (places[:, None] + [-_BAR, _BAR, np.nan]).ravel()
                low, high = low.repeat(3), high.repeat(3)
            axes.fill_between(x, low, high, facecolor=(colour, 0.18), zorder=2)


def _points(axes: Axes, observed: Observed, across: _Across, rows: Ints) -> None:
    size, alpha = (14, 0.6) if len(observed.y) < 1000 else (7, 0.35)
    for event, marker, label in ((1, "o", "event"), (0, "+", "censored")):
        if len(own := rows[observed.event[rows] == event]):
            colour = canvas.GREY if event else canvas.VERMILION
            look: dict[str, Any] = {"marker": marker, "alpha": alpha, "label": label}
            look["linewidths"] = 0.8 * (1 - event)
            axes.scatter(across.rows[own], observed.y[own], size * (2 - event), colour, **look)


def _label(axes: Axes, observed: Observed, across: _Across) -> None:
    axes.set_xlabel(shorten(across.name, 60))
    if across.categories:
        labels = [_text(setting) for setting in across.settings]
        crowded = len(labels) * max(map(len, labels)) > 60 / len(axes.figure.axes) ** 0.5
        axes.set_xticks(across.places, labels, rotation=90 if crowded else 0)
    elif observed.logged(across.name):
        axes.set_xscale("log")
        canvas.plain_log_ticks(axes.xaxis)
    if observed.record.recipe.log_time:
        axes.set_yscale("log")
        canvas.plain_log_ticks(axes.yaxis)


def _legend(sheet: Sheet, grid: list[Axes], censored: bool) -> None:
    found: dict[str, Artist] = {}
    for axes in grid:
        artists, labels = axes.get_legend_handles_labels()
        found.update(zip(labels, artists, strict=True))
    points = [found.pop(label) for label in ("event", "censored") if label in found]
    handles = canvas.thinned(list(found.values())) + points * censored
    top_right = max(grid, key=lambda axes: tuple(axes.get_position().p1[::-1]))
    sheet.legend_beside(top_right, handles, [str(handle.get_label()) for handle in handles])


def _text(setting: object) -> str:
    return shorten(f"{setting:g}" if isinstance(setting, float) else str(setting), 18)
