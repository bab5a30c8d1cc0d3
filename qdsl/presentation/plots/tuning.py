"""The path of candidates, with the criterion that chose among them."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qdsl.arrays import Floats, Ints
from qdsl.compiler.reading import find_levels
from qdsl.compiler.record import Record, TuningPath
from qdsl.compiler.training import Training
from qdsl.errors import QdslError
from qdsl.presentation.plots import canvas
from qdsl.presentation.plots.canvas import BLUE, PALETTE, VERMILION, Sheet
from qdsl.presentation.summary.effects import middle_level, selected_effects
from qdsl.presentation.words import level, number, shorten


def path(
    sheet: Sheet, record: Record, training: Training | None, *, tau: float | None = None
) -> Figure:
    tuning = record.path
    if tuning is None:
        raise QdslError("this fit has no penalty, so it has no path", hint='try `plot("coef")`')
    points, chosen, caption = _points(record, tuning, tau)
    name = _setting(record, tuning)
    points = points[np.argsort(tuning.table[name][points], kind="stable")]
    x, choice = tuning.table[name][points], tuning.table[name][chosen]
    # Without the rows, the scale of a column that was not chosen is unknown.
    heights = [3, 1.3, 3.5] if training else [3, 1.3]
    heights = heights[:1] if len(sheet.given) == 1 else heights
    grid = sheet.grid(len(heights), 1, 7.5, 0.8 + 0.75 * sum(heights), heights)

    scores = tuning.table["criterion"][points]
    scored = np.isfinite(scores).any()
    measure = tuning.table["criterion" if scored else "loss"]
    shown = np.where(np.isfinite(measure[points]), measure[points], np.nan)
    grid[0].plot(x, shown, "o-", color=BLUE, markersize=3)
    label = f"chosen: {name} = {number(choice)}"
    grid[0].plot(choice, measure[chosen], "D", color=VERMILION, label=label)
    grid[0].set_ylabel(str(record.tuning) if scored else "check loss")
    grid[0].legend(frameon=False, fontsize=9, loc="lower right", bbox_to_anchor=(1, 1))
    if scored and np.isinf(scores).any():
        caption.append("Candidates without a criterion were not eligible.")

    for axes in grid[1:2]:
        axes.plot(x, tuning.table["size"][points], "o-", color=BLUE, markersize=2)
        axes.set_ylabel("size")
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
    if training and len(grid) > 2:
        _traces(sheet, record, tuning, training, points, x)
        if len(tuning.taus) > 1 and not record.local:
            caption.append("Each term is traced at the level where it is strongest.")
    for axes in grid:
        axes.axvline(choice, color=VERMILION, linewidth=0.8, linestyle="--")
        if sheet.given:
            _scale(axes, name, x)
        elif axes is not grid[-1]:
            axes.sharex(grid[-1])
            axes.tick_params(labelbottom=False, which="both")
    if not sheet.given:
        _scale(grid[-1], name, x)
        sheet.figure.align_ylabels()
    return sheet.finished(caption)


def _points(record: Record, tuning: TuningPath, tau: float | None) -> tuple[Ints, int, list[str]]:
    """The points of one path, the chosen one, and the start of a caption."""
    if not record.local:
        if tau is not None:
            raise QdslError("one path serves every level of this fit", hint="leave `tau` out")
        return np.arange(len(tuning.coefficients)), tuning.chosen[0], []
    if tau is not None and np.size(tau) != 1:
        raise QdslError("the `path` plot shows one level", hint="give `tau` as one number")
    place = middle_level(tuning.taus)
    if tau is not None:
        place = int(np.abs(tuning.taus - find_levels(record, tau)[0]).argmin())
    caption = f"The path at τ = {level(tuning.taus[place])}; `tau=` picks another level."
    points = np.flatnonzero(tuning.table["tau"] == tuning.taus[place])
    return points, tuning.chosen[place], [caption]


def _setting(record: Record, tuning: TuningPath) -> str:
    """The column of the path that the candidates were laid out along."""
    if "budget" in tuning.table and record.model.options.lambda_ is None:
        return "budget"
    return "size" if np.isnan(tuning.table["lambda"]).all() else "lambda"


def _scale(axes: Axes, name: str, x: Floats) -> None:
    axes.set_xlabel(name)
    if name == "size":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if name == "lambda" and x.min() > 0 and x.max() > 5 * x.min():
        axes.set_xscale("log")
        canvas.plain_log_ticks(axes.xaxis)


def _traces(
    sheet: Sheet, record: Record, tuning: TuningPath, training: Training, points: Ints, x: Floats
) -> None:
    axes = sheet.axes[-1]
    layout, fits = record.recipe.layout, [tuning.coefficients[point] for point in points]
    columns = np.unique(np.concatenate([fit.columns[fit.values.any(axis=0)] for fit in fits]))
    columns = columns[layout.penalised[columns]]
    values = np.full((len(fits), max(len(fit.values) for fit in fits), len(columns)), np.nan)
    for row, fit in zip(values, fits, strict=True):
        present = np.isin(fit.columns, columns)
        row[: len(fit.values)] = 0.0
        places = np.searchsorted(columns, fit.columns[present])
        row[: len(fit.values), places] = fit.values[:, present]
    strongest = np.nansum(np.abs(values), axis=0).argmax(axis=0)
    traces = values[:, strongest, np.arange(len(columns))]
    traces = traces * training.plan.problem.deviation[columns]
    by_name = dict(zip((layout.names[column] for column in columns), traces.T, strict=True))
    named = [effect.name for effect in selected_effects(record) if effect.name in by_name]
    marker = "o" if len(x) == 1 else ""
    lines = [
        axes.plot(x, by_name.pop(name), color=colour, marker=marker, zorder=3)[0]
        for name, colour in zip(named, PALETTE, strict=False)
    ]
    labels = [shorten(name, 20) for name in named[: len(lines)]]
    if by_name:
        others = np.column_stack(list(by_name.values()))
        lines.append(axes.plot(x, others, color=canvas.PALE, linewidth=0.8, marker=marker)[0])
        labels.append(f"{len(by_name):,} more" if named else "not chosen")
    axes.set_ylabel("effect per sd")
    if lines:
        sheet.legend_beside(axes, lines, labels)
