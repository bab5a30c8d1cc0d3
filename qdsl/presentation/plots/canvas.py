"""Figures that touch neither pyplot nor rcParams, and the look that they share."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from qdsl.presentation.words import printable

# Okabe and Ito's colours, which stay apart under colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION = PALETTE[:2]
GREY, PALE = "#777777", "#C8C8C8"
TAU = "quantile level τ"
_MOST_IN_LEGEND = 12
_LETTERS_PER_INCH = 15  # of a caption


class Picture(Figure):
    """Shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    FigureCanvasAgg(figure).print_png(stream, metadata={"Software": None})
    return stream.getvalue()


def new_figure(width: float, height: float) -> Figure:
    figure = Picture(
        (width, height), dpi=110, layout=ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.06)
    )
    FigureCanvasAgg(figure)
    return figure


def styled(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    # Mathtext's parser is shared between threads, so no label may use it.
    axes.ticklabel_format(useMathText=False, useOffset=False)
    return axes


def single(width: float = 7.0, height: float = 4.6) -> tuple[Figure, Axes]:
    figure = new_figure(width, height)
    return figure, styled(figure.add_subplot())


def panels(n: int) -> tuple[Figure, list[Axes], int]:
    """A grid of `n` axes, and how many stand in a row."""
    across = n if n <= 3 else 2 if n == 4 else 3 if n <= 9 else 4 if n <= 20 else 5
    down = math.ceil(n / across)
    width, height = {1: (6.5, 3.6), 2: (4.0, 2.9), 3: (3.1, 2.3)}.get(across, (2.5, 1.75))
    figure = new_figure(across * width, down * height + 0.9)
    return figure, [styled(figure.add_subplot(down, across, i + 1)) for i in range(n)], across


def message(text: str) -> Figure:
    figure = new_figure(7.0, 1.5)
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def level_colours(n: int) -> list[Any]:
    """Dark for low levels and light for high ones."""
    return [BLUE] if n == 1 else list(colormaps["viridis"](np.linspace(0.0, 0.85, n)))


def plain_log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def thinned(handles: list[Artist]) -> list[Artist]:
    """Few enough for a legend."""
    if len(handles) <= _MOST_IN_LEGEND:
        return handles
    return [handles[i] for i in np.linspace(0, len(handles) - 1, 9).round().astype(int)]


def legend_above(figure: Figure, handles: Sequence[Artist]) -> None:
    across = min(len(handles), max(2, int(figure.get_figwidth() / 2)))
    figure.legend(
        handles=handles, loc="outside upper center", ncols=across, frameon=False, fontsize=9
    )


def legend_beside(
    axes: Axes, handles: Sequence[Artist], labels: Sequence[str], title: str | None = None
) -> None:
    # Matplotlib leaves out a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    legend = axes.legend(
        handles,
        labels,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.01, 1.0),
        frameon=False,
        fontsize=9,
    )
    for key in filter(None, legend.legend_handles):
        key.set_alpha(1.0)


def finished(figure: Figure, caption: Iterable[str | None] = ()) -> Figure:
    """Add the caption, and keep every name from being read as mathematics."""
    if text := printable(" ".join(filter(None, caption))):
        wrapped = textwrap.fill(text, int(figure.get_figwidth() * _LETTERS_PER_INCH))
        figure.supxlabel(wrapped, x=0.01, ha="left", fontsize=8.5, color="#444444")
    for label in figure.findobj(Text):
        if label.get_text():
            label.set(parse_math=False, usetex=False)
    return figure
