"""The curves of the splines."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from qdsl.compiler.curve_reading import curve_values, find_curves, present_curves
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError
from qdsl.presentation.plots import canvas
from qdsl.presentation.plots.canvas import Sheet
from qdsl.presentation.plots.choices import Names, as_names, levels_shown
from qdsl.presentation.plots.observed import Observed
from qdsl.presentation.summary.facts import response_scale
from qdsl.presentation.summary.inferred import Intervals
from qdsl.presentation.words import level, shorten

_MOST_IN_RUG = 500
_POINTS = 301


def smooth(
    sheet: Sheet,
    record: Record,
    training: Training | None,
    infer: Callable[[], Intervals | str | None],
    *,
    terms: Names = None,
    tau: ArrayLike | None = None,
) -> Figure:
    effects = present_curves(record)
    if terms is not None:
        effects = [effect for name in as_names(terms) for effect in find_curves(record, name)]
    if not effects:
        raise QdslError("the model has no spline in use", hint='add `s(x)`, or try `plot("fit")`')
    taus, places = levels_shown(record, tau, 3)
    inference = infer()
    intervals = inference if isinstance(inference, Intervals) else None
    grid, _ = sheet.panels(len(effects))
    observed = Observed.of(record, training) if training else None
    for axes, effect in zip(grid, effects, strict=True):
        name, x = effect.argument, np.linspace(effect.low, effect.high, _POINTS)
        curve = curve_values(record, effect, x)
        band = intervals.result.smooth_band(effect.label, x) if intervals else None
        axes.axhline(0, color=canvas.GREY, linewidth=0.8)
        for at, place, colour in zip(taus, places, canvas.level_colours(len(taus)), strict=True):
            axes.plot(x, curve[place], color=colour, label=f"τ = {level(at)}", zorder=3)
            if intervals and band:
                estimate, low, high = (values[place] for values in band)
                axes.fill_between(x, low, high, facecolor=(colour, 0.15))
                if intervals.refitted:
                    axes.plot(x, estimate, color=colour, linestyle="--", linewidth=1)
        if observed and name in observed.inputs and (seen := observed.numbers(name)) is not None:
            rug = seen[observed.some_rows(_MOST_IN_RUG)]
            axes.vlines(rug, 0, 0.025, "#00000055", lw=0.6, transform=axes.get_xaxis_transform())
        axes.set_xlabel(shorten(name, 30))
        if effect.by:
            title = f"slope of {effect.by}" if effect.is_slope else f"{effect.by} = {effect.level}"
            axes.set_title(shorten(title, 30))
    kind = "effect" if any(effect.is_slope for effect in effects) else "centred effect"
    sheet.ylabel(f"{kind} on {shorten(response_scale(record), 24)}")
    sheet.legend_above(canvas.thinned(grid[0].get_legend_handles_labels()[0]))
    return sheet.finished(intervals.shading if intervals else [])
