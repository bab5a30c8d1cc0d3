"""Figures that touch neither pyplot nor rcParams, and the look that they share."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, cast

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

from qdsl.errors import QdslError
from qdsl.presentation.words import count, printable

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


class Sheet:
    """Where a plot goes: a new figure, or axes of the user's, around which nothing is touched."""

    def __init__(self, ax: object = None, caption: bool | None = None) -> None:
        if caption not in (None, True, False):
            raise QdslError(f"`caption` cannot be {caption!r}", hint="give True or False")
        self.given: list[Axes] = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if ax is not None and not (self.given and all(isinstance(a, Axes) for a in self.given)):
            hint = "as `matplotlib.pyplot.subplots()` gives them"
            raise QdslError("`ax` must be matplotlib axes, or a list of them", hint=hint)
        self._caption = not self.given if caption is None else caption
        self._theirs = {(id(text), text.get_text()) for a in self.given for text in a.findobj(Text)}
        self.axes: list[Axes] = []

    @property
    def figure(self) -> Figure:
        return cast(Figure, self.axes[0].figure.figure)

    def grid(
        self, n: int, across: int, width: float, height: float, heights: list[float] | None = None
    ) -> list[Axes]:
        if self.given and len(self.given) != n:
            raise QdslError(
                f"this plot has {count(n, 'panel')}, and `ax` holds {len(self.given)}",
                hint="give as many axes, or pick one panel, as with `terms=`",
            )
        if self.given:
            self.axes = self.given
            return self.axes
        figure = new_figure(width, height)
        cells = figure.add_gridspec(math.ceil(n / across), across, height_ratios=heights)
        self.axes = [styled(figure.add_subplot(cells[i])) for i in range(n)]
        return self.axes

    def single(self, width: float = 7.0, height: float = 4.6) -> Axes:
        return self.grid(1, 1, width, height)[0]

    def panels(self, n: int, wider: float = 0.0, higher: float = 0.0) -> tuple[list[Axes], int]:
        """A grid of `n` axes, and how many of the last ones need a label below them."""
        across = n if n <= 3 else 2 if n == 4 else 3 if n <= 9 else 4 if n <= 20 else 5
        width, height = {1: (6.5, 3.6), 2: (4.0, 2.9), 3: (3.1, 2.3)}.get(across, (2.5, 1.75))
        size = across * width + wider, math.ceil(n / across) * height + 0.9 + higher
        return self.grid(n, across, *size), n if self.given else across

    def message(self, text: str) -> Figure:
        if not self.given:
            figure = new_figure(7.0, 1.5)
            figure.text(0.5, 0.5, text, ha="center", va="center")
            return figure
        self.axes = self.given
        self.axes[0].text(0.5, 0.5, text, ha="center", transform=self.axes[0].transAxes, wrap=True)
        return self.figure

    def ylabel(self, text: str) -> None:
        """One for all panels."""
        if self.given:
            self.axes[0].set_ylabel(text)
        else:
            self.figure.supylabel(text, fontsize=10)

    def legend_above(self, handles: Sequence[Artist]) -> None:
        if self.given:
            self.axes[0].legend(handles=handles, frameon=False, fontsize=8)
            return
        across = min(len(handles), max(2, int(self.figure.get_figwidth() / 2)))
        self.figure.legend(
            handles=handles, loc="outside upper center", ncols=across, frameon=False, fontsize=9
        )

    def legend_beside(
        self, axes: Axes, handles: Sequence[Artist], labels: Sequence[str], title: str | None = None
    ) -> None:
        """Inside the user's axes, since a neighbour of theirs may stand beside them."""
        # Matplotlib leaves out a label that starts with an underscore.
        labels = [f" {label}" if label.startswith("_") else label for label in labels]
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0), "fontsize": 9}
        place = {"fontsize": 8} if self.given else place
        legend = axes.legend(handles, labels, title=title, frameon=False, **place)
        for key in filter(None, legend.legend_handles):
            key.set_alpha(1.0)

    def finished(self, caption: Iterable[str | None] = ()) -> Figure:
        """Add the caption, and keep every name from being read as mathematics."""
        figure, first = self.figure, self.axes[0]
        if self._caption and (text := printable(" ".join(filter(None, caption)))):
            inches = figure.get_figwidth() * (first.get_position().width if self.given else 1)
            text = textwrap.fill(text, max(20, int(inches * _LETTERS_PER_INCH)))
            look: dict[str, Any] = {"ha": "left", "fontsize": 8.5, "color": "#444444"}
            if self.given:
                first.annotate(
                    text, (0, -0.5), xycoords=(first, first.xaxis.label), va="top", **look
                )
            else:
                figure.supxlabel(text, x=0.01, **look)
        parts: Sequence[Artist] = self.given or [figure]
        for part in parts:
            for label in part.findobj(Text):
                if label.get_text() and (id(label), label.get_text()) not in self._theirs:
                    label.set(parse_math=False, usetex=False)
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
