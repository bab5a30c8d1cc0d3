"""Coefficients across the models of a study: a row for each model, and a panel for each term."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from qdsl.arrays import Floats
from qdsl.compiler.record import Record
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.presentation.plots.canvas import GREY, Sheet, level_colours, thinned
from qdsl.presentation.words import level, shorten

_MOST_MODELS, _MOST_LEVELS, _MOST_PANELS = 60, 3, 6
_SPREAD = 0.25  # between the levels of one model, in rows


def drawable_columns(records: Mapping[str, Record]) -> dict[str, str]:
    """The term of each slope. A curve's columns, and those of a large factor, say little alone."""
    terms: dict[str, str] = {}
    for recipe in {id(record.recipe): record.recipe for record in records.values()}.values():
        layout = recipe.layout
        skipped = layout.large.copy()
        skipped[: layout.has_intercept] = True
        for spline in recipe.splines.values():
            skipped[spline.columns] = True
        terms |= {
            layout.names[j]: layout.terms[layout.term_of[j]] for j in np.flatnonzero(~skipped)
        }
    return terms


def columns_of(term: object, records: Mapping[str, Record]) -> list[str]:
    """One column, or all those of a term such as a factor."""
    if any(term in record.recipe.layout.names for record in records.values()):
        return [str(term)]
    known = drawable_columns(records)
    if columns := [column for column, owner in known.items() if owner == term]:
        return columns
    if any(term in record.recipe.layout.terms for record in records.values()):
        hint = "draw it for one model, as in `study[name].plot(...)`"
        raise QdslError(f"`{term}` has no single estimate", hint=hint)
    hint = did_you_mean(str(term), known.values()) or f"they have {listing(list(known))}"
    raise QdslError(f"no model of the study has the term `{term}`", hint=hint)


def across_models(
    records: Mapping[str, Record],
    estimates: pd.DataFrame,
    columns: Sequence[str],
    tau: ArrayLike | None = None,
    sheet: Sheet | None = None,
) -> Figure:
    """`estimates` is the long table of `Study.tidy`."""
    names, shown = list(records)[:_MOST_MODELS], columns[:_MOST_PANELS]
    levels = {name: _levels(records[name].taus, tau) for name in names}
    every = sorted({each for own in levels.values() for each in own.tolist()})
    if not every:
        raise QdslError(f"no model has the level {tau!r}", hint="leave `tau` out")
    colours = dict(zip(every, level_colours(len(every)), strict=True))
    labels = [shorten(name, 70) for name in names]
    height = 0.2 + 0.08 * max(map(len, levels.values()))
    width, sheet = 0.07 * max(map(len, labels)) + max(2.1 * len(shown), 4.2), sheet or Sheet()
    panels = sheet.grid(len(shown), len(shown), width, 1.7 + height * len(names))
    for axes, column in zip(panels, shown, strict=True):
        axes.set_title(shorten(column, 28), fontsize=10)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.locator_params("x", nbins=4)
        rows = estimates[estimates["term"] == column] if len(estimates) else None
        for place, name in enumerate(names):
            if place % 2:
                axes.axhspan(place - 0.5, place + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
            own = pd.DataFrame() if rows is None else rows[rows["model"] == name]
            if len(own):
                _draw_model(axes, place, own, levels[name], colours)
            elif column in records[name].recipe.layout.names:
                axes.plot(0, place, "x", color=GREY, markersize=5)
        axes.set_yticks(range(len(names)), labels if axes is panels[0] else [""] * len(names))
        axes.set_ylim(len(names) - 0.5, -0.5)
    keys = [Line2D([], [], color=colours[x], marker="o", label=f"τ = {level(x)}") for x in every]
    sheet.legend_above(thinned(list(keys)))
    return sheet.finished(_caption(estimates, len(records), len(columns)))


def _levels(taus: Floats, wanted: ArrayLike | None) -> Floats:
    taus = taus.round(9)
    if wanted is not None:
        try:
            return taus[np.isin(taus, np.round(np.asarray(wanted, float), 9))]
        except (TypeError, ValueError):
            raise QdslError(f"`tau` cannot be {wanted!r}", hint="give levels such as 0.5") from None
    return taus[np.unique(np.linspace(0, len(taus) - 1, _MOST_LEVELS).round().astype(int))]


def _draw_model(
    axes: Axes, place: int, rows: pd.DataFrame, taus: Floats, colours: Mapping[float, object]
) -> None:
    by_level = {round(row["tau"], 9): row for row in rows.to_dict("records")}
    step = min(_SPREAD, 0.8 / max(len(taus), 1))
    for number, tau in enumerate(taus.tolist()):
        y = place + step * (number - (len(taus) - 1) / 2)
        if (row := by_level.get(tau)) is None:  # `local()` left it out at this level
            axes.plot(0, y, "x", color=GREY, markersize=4)
            continue
        ends = [row.get("conf_low", np.nan), row.get("conf_high", np.nan)]
        axes.plot(ends, [y, y], color=colours[tau], linewidth=1.2)
        axes.plot(row["estimate"], y, "o", color=colours[tau], markersize=4)


def _caption(estimates: pd.DataFrame, n_models: int, n_columns: int) -> list[str | None]:
    labels = estimates["inference"].dropna().unique() if "inference" in estimates else []
    return [
        "Lines: pointwise confidence intervals." if "conf_low" in estimates else None,
        "A cross: not selected. Nothing: not in the model.",
        f"After selection, the unpenalised refit ({'; '.join(labels)})." if len(labels) else None,
        f"The first {_MOST_MODELS} of {n_models:,} models." if n_models > _MOST_MODELS else None,
        f"The first {_MOST_PANELS} of {n_columns} columns." if n_columns > _MOST_PANELS else None,
    ]
