"""R's base graphics on matplotlib's axes. Each function takes the settings that it can honour."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError
from qdsl.frontends.scripts.factor_functions import as_factor
from qdsl.frontends.scripts.objects import Vector, flat, floats, is_factor, is_text, labels, vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Style = dict[str, Vector]
_PALETTE = ("black", "#DF536B", "#61D04F", "#2297E6", "#28E2E5", "#CD0BBC", "#F5C710", "#9E9E9E")
_DASHES: dict[Any, Any] = {
    "blank": "none",
    "solid": "-",
    "dashed": "--",
    "dotted": ":",
    "dotdash": "-.",
}
_DASHES |= {"longdash": (0, (8, 3)), "twodash": (0, (2, 2, 6, 2))}
_MARKERS, _FIRST_FILLED = "so^+xDv" + "s*Do*s*s" + "so^Doo" + "osD^v", 15
_CORNERS = {"top": "upper ", "bottom": "lower "}

MARKS = ("col", "lty", "lwd", "pch", "cex", "type")
FRAME = ("main", "xlab", "ylab", "xlim", "ylim", "log")


def _one(style: Style, name: str, default: Any = None, place: int = 0) -> Any:
    values = style[name].tolist() if name in style else []
    return values[place % len(values)] if values else default


def _colours(style: Style, default: str = "black") -> list[Any]:
    from matplotlib.colors import is_color_like

    def colour(value: Any) -> Any:
        if pd.isna(value):
            return "none"
        if not isinstance(value, str):
            return _PALETTE[(int(value) - 1) % len(_PALETTE)]
        if grey := re.fullmatch(r"gr[ae]y(\d\d?|100)", value):
            return str(int(grey[1]) / 100)
        name = value if value.startswith("#") else value.replace(" ", "").rstrip("1234")
        if not is_color_like(name := {"gray": "#BEBEBE", "grey": "#BEBEBE"}.get(name, name)):
            raise QdslError(f"there is no colour `{value}`")
        return name

    given = style.get("col", vector(default))
    values = (given.cat.codes + 1 if is_factor(given) else given).tolist() or [default]
    known = {value: colour(value) for value in set(values)}
    return [known.get(value, "none") for value in values]


def _line(style: Style, place: int = 0) -> dict[str, Any]:
    dash, colours = _one(style, "lty", 1, place), _colours(style)
    if not isinstance(dash, str):
        dash = "blank" if pd.isna(dash) or not dash else list(_DASHES)[1 + (int(dash) - 1) % 6]
    if dash not in _DASHES:
        raise QdslError(f"there is no line type `{dash}`")
    width = float(_one(style, "lwd", 1, place))
    return {"color": colours[place % len(colours)], "linestyle": _DASHES[dash], "linewidth": width}


def _marker(style: Style, place: int = 0) -> tuple[str, bool]:
    """Its shape, and whether it is filled."""
    pch = _one(style, "pch", 1, place)
    if isinstance(pch, str) or pd.isna(pch):
        return {".": ".", "+": "+"}.get(pch, "o" if isinstance(pch, str) else "none"), pch != "o"
    shape = _MARKERS[int(pch) % len(_MARKERS)]
    return shape, pch >= _FIRST_FILLED or shape in "+x"


def coordinates(x: Any, y: Any) -> tuple[Vector, Vector]:
    if y is not None:
        x, y = flat(x), flat(y)
    elif isinstance(x, pd.DataFrame) and x.shape[1] == 2:
        x, y = (vector(column) for _, column in x.items())
    elif isinstance(x, pd.DataFrame) and x.shape[1] > 2:
        raise QdslError("a plot takes two columns", hint="write `plot(d$x, d$y)`")
    else:
        x, y = vector(np.arange(1, flat(x).size + 1)), flat(x)
    if len(x) != len(y):
        raise QdslError(f"`x` has {len(x):,} values, and `y` has {len(y):,}")
    return x, y


def marks(axes: Axes, x: Vector, y: Vector, style: Style, default: str) -> None:
    kind, across, up = _one(style, "type", default), floats(x), floats(y)
    if kind not in ("p", "l", "b", "o", "s", "n"):
        raise QdslError(f"there is no plot type `{kind}`")
    if kind in "lbos":
        axes.plot(across, up, drawstyle="steps-post" if kind == "s" else "default", **_line(style))
    if kind in "pbon":
        colours = np.resize(np.array(_colours(style), dtype=object), len(up)).tolist()
        shape, filled = _marker(style)
        look: Any = {"c": colours} if filled else {"facecolors": "none", "edgecolors": colours}
        size = 0 if kind == "n" else 22 * float(_one(style, "cex", 1)) ** 2
        axes.scatter(across, up, size, marker=shape, linewidths=0.7, **look)


def scatter(axes: Axes, x: Vector, y: Vector, style: Style) -> None:
    """Against a factor, boxes."""
    if not (is_factor(x) or (is_text(x) and x.dtype.kind != "M")):
        marks(axes, x, y, style, "p")
        return
    groups, values = as_factor(x).cat, floats(y)
    codes, names = groups.codes.to_numpy(), labels(groups.categories)
    axes.boxplot([values[(codes == i) & ~np.isnan(values)] for i in range(len(names))])
    axes.set_xticks(range(1, len(names) + 1), names, parse_math=False)


def histogram(axes: Axes, x: Vector, style: Style) -> None:
    values, breaks = floats(x), floats(style["breaks"]) if "breaks" in style else None
    bins: Any = (
        "sturges" if breaks is None else breaks if len(breaks) > 1 else min(int(breaks[0]), 1000)
    )
    density = bool(_one(style, "probability", not _one(style, "freq", True)))
    colour = _colours(style, "lightgray")[0]
    axes.hist(values[np.isfinite(values)], bins, density=density, color=colour, edgecolor="black")
    axes.set_ylabel("Density" if density else "Frequency")


def frame(axes: Axes, style: Style) -> None:
    """Titles, limits and scales. Later marks do not move the limits, as in R."""
    from qdsl.presentation.plots.canvas import plain_log_ticks

    for name, setter in (
        ("main", axes.set_title),
        ("xlab", axes.set_xlabel),
        ("ylab", axes.set_ylabel),
    ):
        if name in style:
            setter(str(_one(style, name, "")), parse_math=False)
    for side in "xy":
        if side in _one(style, "log", ""):
            getattr(axes, f"set_{side}scale")("log")
            plain_log_ticks(getattr(axes, f"{side}axis"))
        limits = (
            floats(style[f"{side}lim"])
            if f"{side}lim" in style
            else getattr(axes, f"get_{side}lim")()
        )
        getattr(axes, f"set_{side}lim")(*limits)


def straight_lines(axes: Axes, style: Style) -> None:
    for name, draw in (("h", axes.axhline), ("v", axes.axvline)):
        for place, at in enumerate(floats(style.get(name, vector([])))):
            draw(at, **_line(style, place))
    given = [style[name] for name in ("a", "b", "coef") if name in style]
    if not given:
        return
    ends = np.concatenate(list(map(floats, given)))
    if len(ends) != 2:
        raise QdslError(f"a straight line has an intercept and a slope, not {len(ends)} numbers")
    across = np.array(axes.get_xlim())
    log_x, log_y = axes.get_xscale() == "log", axes.get_yscale() == "log"
    up = ends[0] + ends[1] * (np.log10(across) if log_x else across)
    axes.plot(across, 10**up if log_y else up, **_line(style))


def legend(axes: Axes, style: Style) -> None:
    from matplotlib.lines import Line2D

    if "legend" not in style:  # R takes the second argument for it, if the first is a word
        style = {**style, "legend": style.get("y", vector([]))}
    handles = []
    for place in range(len(style["legend"])):
        look = _line(style, place)
        if "pch" in style:
            look["marker"], filled = _marker(style, place)
            look["markerfacecolor"] = look["color"] if filled else "none"
            look["linestyle"] = look["linestyle"] if "lty" in style else "none"
        handles.append(Line2D([], [], **look))
    where: dict[str, Any] = {"loc": "upper left"}
    if isinstance(corner := _one(style, "x", "topright"), str):
        side = re.fullmatch("(top|bottom)?(left|right|center)?", corner)
        where["loc"] = (
            (_CORNERS.get(side[1], "center ") + (side[2] or "center")).replace(
                "center center", "center"
            )
            if side
            else "best"
        )
    else:
        where |= {"bbox_to_anchor": (corner, _one(style, "y")), "bbox_transform": axes.transData}
    texts = [text.replace("$", r"\$") for text in labels(pd.Index(style["legend"]))]
    frameon = _one(style, "bty", "o") != "n"
    size = 10 * float(_one(style, "cex", 1))
    axes.legend(handles, texts, title=_one(style, "title"), frameon=frameon, fontsize=size, **where)
