"""Coefficients against tau: a panel for each, or a heat map of all."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qdsl.arrays import Floats
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.errors import QdslError
from qdsl.inference.least_squares import least_squares
from qdsl.presentation.plots import canvas
from qdsl.presentation.plots.canvas import BLUE, GREY, VERMILION, Sheet
from qdsl.presentation.plots.choices import MOST_TERMS, Names, cut_note, named_effects
from qdsl.presentation.summary.effects import (
    Effect,
    free_effects,
    free_slopes,
    gaps,
    selected_effects,
    strongest_first,
    units_of,
)
from qdsl.presentation.summary.facts import response_scale
from qdsl.presentation.summary.inferred import Intervals
from qdsl.presentation.words import level, shorten

_FEW_LEVELS = 12  # get a marker each
_MEAN, _DARK = "least squares", "#444444"
_NONE_SELECTED = "No term was selected."


def coef(
    sheet: Sheet,
    record: Record,
    training: Training | None,
    infer: Callable[[], Intervals | str | None],
    *,
    terms: Names = None,
    ols: bool | None = None,
) -> Figure:
    one_level = len(record.taus) == 1
    caption: list[str | None] = []
    if terms is None:
        selected = selected_effects(record)
        slopes = [*selected, *free_slopes(record)]
        effects = slopes[:MOST_TERMS]
        caption.append(cut_note(len(effects), len(slopes)))
        if record.recipe.layout.penalised.any() and not selected:
            caption.append(_NONE_SELECTED)
        if record.recipe.layout.has_intercept and len(effects) < (1 if one_level else MOST_TERMS):
            effects += free_effects(record)[:1]
    else:
        effects = named_effects(record, terms)
    inference = infer()
    if not effects:
        return sheet.message("The model has no nonzero linear term.")
    intervals = inference if isinstance(inference, Intervals) else None
    if intervals:
        caption += intervals.notes
        if not set(intervals.table["term"]) >= {effect.name for effect in effects}:
            caption.append("Terms outside the refit have no interval.")
    means = _least_squares(record, training, intervals, ols)
    (_forest if one_level else _process)(sheet, record, effects, intervals, means)
    handles: dict[str, Artist] = {}
    for axes in sheet.axes:
        artists, labels = axes.get_legend_handles_labels()
        handles.update(zip(labels, artists, strict=True))
    if len(handles) > 1:
        sheet.legend_above(list(handles.values()))
    return sheet.finished(caption)


def heatmap(
    sheet: Sheet, record: Record, training: Training | None, *, terms: Names = None
) -> Figure:
    selects = record.recipe.layout.penalised.any()
    if terms is None:
        every = selected_effects(record) if selects else free_slopes(record)
        effects = strongest_first(every)[:MOST_TERMS]
    else:
        every = effects = named_effects(record, terms)
    if not effects:
        return sheet.message(_NONE_SELECTED if selects else "The model has no linear term.")
    values = np.array([effect.values * effect.unit for effect in effects])
    largest, taus = np.abs(values).max() or 1.0, record.taus
    axes = sheet.single(7.5, max(2.8, 1.4 + 0.21 * len(effects)))
    listed = len(taus) <= _FEW_LEVELS and not record.exact
    for part in np.split(np.arange(len(taus)), gaps(record)):
        mesh = axes.pcolormesh(
            np.append(part, part[-1] + 1) - 0.5 if listed else _edges(taus[part], record.exact),
            np.arange(len(effects) + 1) - 0.5,
            np.ma.masked_equal(values[:, part], 0.0),
            cmap=colormaps["RdBu_r"].with_extremes(bad=canvas.PALE),
            vmin=-largest,
            vmax=largest,
        )
    axes.hlines(np.arange(1, len(effects)) - 0.5, *axes.get_xlim(), color="white", linewidth=1)
    if listed:
        axes.set_xticks(range(len(taus)), [level(tau) for tau in taus])
    _name_rows(axes, effects)
    axes.set_xlabel(canvas.TAU)
    axes.spines[:].set_visible(False)
    bar = axes.figure.colorbar(mesh, ax=axes, aspect=max(12, len(effects)))
    units = units_of(effects)
    bar.set_label("effect per sd" if units and not any(e.dummy for e in effects) else "effect")
    bar.ax.tick_params(labelsize=9)
    scale = shorten(response_scale(record), 40)
    caption = [
        f"The change in {scale} for {units or 'one unit of each term'}.",
        None if values.all() else "Grey is exactly zero.",
        cut_note(len(effects), len(every)),
    ]
    return sheet.finished(caption)


def _least_squares(
    record: Record, training: Training | None, intervals: Intervals | None, ols: bool | None
) -> pd.DataFrame:
    """On the terms in use; empty where it is not drawn."""
    if ols not in (None, True, False):
        raise QdslError(f"`ols` cannot be {ols!r}", hint="give True or False")
    if ols and record.model.censored:
        raise QdslError("least squares would ignore the censoring", hint="leave `ols` out")
    if not (ols or (ols is None and training and not record.model.censored)):
        return pd.DataFrame()
    plan, layout = require(training, "`ols`").plan, record.recipe.layout
    used = layout.term_of[record.coefficients.columns[record.coefficients.values.any(axis=0)]]
    columns = np.flatnonzero(~layout.penalised | np.isin(layout.term_of, used))
    if intervals is None:
        return least_squares(plan, columns, None, 0.95)
    return least_squares(plan, columns, intervals.result.request.groups, intervals.result.level)


def _edges(centres: Floats, steps: bool) -> Floats:
    """Cell borders. An exact process holds each value up to the next breakpoint."""
    if len(centres) == 1:
        return centres + np.array([-0.005, 0.005])
    if steps:
        return np.append(centres, centres[-1] + (centres[-1] - centres[0]) / 200)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _name_rows(axes: Axes, effects: list[Effect]) -> None:
    axes.set_yticks(range(len(effects)), [shorten(effect.name, 30) for effect in effects])
    axes.set_ylim(len(effects) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _rows_of(intervals: Intervals, effect: Effect) -> pd.DataFrame:
    return intervals.table[intervals.table["term"] == effect.name].set_index("tau")


def _own_label(record: Record) -> str:
    return "penalised estimate" if record.penalty and not record.refitted else "estimate"


def _forest(
    sheet: Sheet,
    record: Record,
    effects: list[Effect],
    intervals: Intervals | None,
    means: pd.DataFrame,
) -> None:
    axes = sheet.single(7.0, max(2.6, 1.9 + 0.3 * len(effects)))
    axes.axvline(0, color=GREY, linewidth=0.8)
    values = [effect.values[0] * effect.unit for effect in effects]
    axes.plot(values, range(len(effects)), "o", color=BLUE, label=_own_label(record), zorder=3)
    if intervals:
        colour, shift = (VERMILION, 0.25) if intervals.refitted else (BLUE, 0.0)
        for place, effect in enumerate(effects):
            rows = _rows_of(intervals, effect)[["estimate", "conf_low", "conf_high"]]
            for estimate, low, high in rows.to_numpy() * effect.unit:
                y = place + shift
                axes.plot([low, high], [y, y], color=colour, label=intervals.label("interval"))
                if intervals.refitted:
                    axes.plot(estimate, y, "D", color=colour, ms=4, label="unpenalised refit")
    for place, effect in enumerate(effects):
        if effect.name in means.index:
            estimate, low, high = means.loc[effect.name].to_numpy() * effect.unit
            axes.plot(estimate, place - 0.25, "s", color=GREY, ms=3.5, label=_MEAN)
            if intervals:
                axes.plot([low, high], [place - 0.25] * 2, color=GREY, linewidth=1)
    _name_rows(axes, effects)
    per = f"\nof {units}" if (units := units_of(effects)) else ""
    scale = shorten(response_scale(record), 30)
    axes.set_xlabel(f"effect on {scale} at τ = {level(record.taus[0])}{per}")


def _process(
    sheet: Sheet,
    record: Record,
    effects: list[Effect],
    intervals: Intervals | None,
    means: pd.DataFrame,
) -> None:
    grid, across = sheet.panels(len(effects))
    few = len(record.taus) <= _FEW_LEVELS and not record.exact
    style = "steps-post" if record.exact else "default"
    line: dict[str, Any] = {"drawstyle": style, "marker": "o" if few else "", "markersize": 3.5}
    taus, breaks = record.taus, gaps(record)

    def broken(values: object) -> Floats:
        return np.insert(np.asarray(values, float), breaks, np.nan)

    x = broken(taus)
    for place, (axes, effect) in enumerate(zip(grid, effects, strict=True)):
        axes.plot(x, broken(effect.values), color=BLUE, label=_own_label(record), zorder=3, **line)
        if intervals and len(rows := _rows_of(intervals, effect)):
            rows, colour = rows.reindex(taus), VERMILION if intervals.refitted else BLUE
            if intervals.refitted:
                refit = broken(rows["estimate"])
                axes.plot(x, refit, "--", color=colour, label="unpenalised refit", **line)
            for prefix, name, alpha in (("conf", "pointwise", 0.25), ("band", "simultaneous", 0.1)):
                if f"{prefix}_low" in rows:
                    axes.fill_between(
                        x,
                        broken(rows[f"{prefix}_low"]),
                        broken(rows[f"{prefix}_high"]),
                        step="post" if record.exact else None,
                        facecolor=(colour, alpha),
                        label=intervals.label(name),
                    )
        if effect.name in means.index:
            estimate, low, high = means.loc[effect.name].to_numpy()
            axes.axhline(estimate, color=_DARK, linestyle=(0, (4, 2)), linewidth=1, label=_MEAN)
            if intervals:
                label = f"{_MEAN}, {intervals.label('interval')}"
                axes.axhspan(low, high, facecolor=(GREY, 0.15), zorder=0, label=label)
                axes.use_sticky_edges = False
        _zero_line(axes, always=effect.deviation > 0)
        axes.set_title(shorten(effect.name, 28), fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if place >= len(grid) - across:
            axes.set_xlabel(canvas.TAU, fontsize=9)
    sheet.ylabel(f"coefficient, on {shorten(response_scale(record), 24)}")


def _zero_line(axes: Axes, always: bool) -> None:
    low, high = axes.get_ylim()
    if always or low < 0 < high:
        axes.axhline(0, color=GREY, linewidth=0.8)
