"""The p-values of a scan against the uniform law that they follow where no term matters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv, chdtri

from qdsl.errors import QdslError
from qdsl.presentation.plots import canvas
from qdsl.presentation.words import printable

_POINTS = 2000  # the rest lie under these
_NAMED, _LINE = 5, 0.035  # a name takes about this share of the height
_SMALLEST = 1e-300


def draw_p_values(table: pd.DataFrame, ax: Axes | None, caption: bool | None) -> Figure:
    p_values = table["p_value"].to_numpy()
    order = np.argsort(p_values, kind="stable")[: (count := int(table["p_value"].count()))]
    if not count:
        raise QdslError("the scan has no p-value to plot")
    ranks = np.union1d(
        np.arange(1, min(count, _POINTS) + 1), np.geomspace(1, count, _POINTS).round()
    )
    shown = order[ranks.astype(int) - 1]
    expected = -np.log10(ranks / (count + 1))
    observed = -np.log10(np.maximum(p_values[shown], _SMALLEST))
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, q)) for q in (0.975, 0.025))

    sheet = canvas.Sheet(ax, caption)
    axes = sheet.single(5.6, 5.0)
    axes.fill_between(expected, low, high, color=canvas.PALE, alpha=0.6, linewidth=0)
    axes.plot(expected[[0, -1]], expected[[0, -1]], color=canvas.GREY, linewidth=1)
    passed = table["p_adjusted"].to_numpy()[shown] < 0.05
    axes.scatter(expected, observed, 12, np.where(passed, canvas.VERMILION, canvas.BLUE), zorder=3)
    several = table["outcome"].nunique() > 1
    above = np.inf
    for place in np.flatnonzero(passed)[:_NAMED]:
        if observed[place] > above - _LINE * observed[0]:
            continue
        above = observed[place]
        row = table.iloc[shown[place]]
        name = printable(f"{row['outcome']} ~ {row['term']}" if several else row["term"])
        style: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 8, "parse_math": False}
        point = (expected[place], observed[place])
        axes.annotate(name, point, (-5, 0), textcoords="offset points", **style)
    axes.set(xlabel="expected −log10 p", ylabel="observed −log10 p")
    inflation = chdtri(1, p_values[order[count // 2]]) / chdtri(1, 0.5)
    words = (
        f"{count:,} tests; the median statistic is {inflation:.2f} times its null value. "
        "The band holds 95% of independent null p-values at each rank. "
        "Orange marks an adjusted p-value under 0.05."
    )
    return sheet.finished([words])
