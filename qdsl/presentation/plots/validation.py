"""Held-out predictions against what was observed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qdsl.arrays import Bools, Floats
from qdsl.design.transforms import BackTransform
from qdsl.errors import QdslError, listing
from qdsl.inference.accuracy import FollowUp, Measure
from qdsl.inference.validation import Judged
from qdsl.presentation.plots.canvas import BLUE, GREY, PALETTE, TAU, VERMILION, Sheet
from qdsl.presentation.summary.effects import representative
from qdsl.presentation.words import level, shorten

_MARKERS = "os^Dv"
_MOST_TIMES = len(_MARKERS)
_EVENTS_PER_GROUP = 15
_FEW_AT_RISK = 4
_RISK_NAMES = {1: ["all rows"], 2: ["low", "high"], 3: ["low", "middle", "high"]}


def draw_validation(
    judged: Judged, table: pd.DataFrame, kind: str | None, ax: object, caption: bool | None
) -> Figure:
    kinds: dict[str, Callable[[Axes, Judged], str]] = {}
    if not judged.horizons:
        kinds["calibration"] = _quantiles
    elif judged.below is not None and len(judged.horizons.times):
        kinds["calibration"] = _probabilities
    kinds |= {"groups": _groups} if judged.horizons else {}
    if len(judged.levels):
        kinds["coverage"] = lambda axes, _: _coverage(axes, table)
    if kind is not None and (not isinstance(kind, str) or kind not in kinds):
        raise QdslError(f"this validation has no plot `{kind}`", hint=f"it has {listing([*kinds])}")
    sheet = Sheet(ax, caption)
    chosen = [kind] if kind else list(kinds)[: 1 if len(sheet.given) == 1 else 2]
    grid = sheet.grid(len(chosen), len(chosen), 0.4 + 4.8 * len(chosen), 5.0)
    return sheet.finished(
        [kinds[name](axes, judged) for name, axes in zip(chosen, grid, strict=True)]
    )


def _by_rank(values: Floats, count: int) -> Iterator[Bools]:
    """Groups of about one size, in ascending order. Equal values stay together."""
    group = (pd.Series(values).rank().to_numpy() - 0.5) * count // len(values)
    return (group == each for each in np.unique(group))


def _diagonal(axes: Axes, low: float, high: float) -> None:
    axes.plot([low, high], [low, high], color=GREY, linewidth=0.8, zorder=0)


def _probabilities(axes: Axes, judged: Judged) -> str:
    horizons, below, sign = judged.horizons, judged.below, judged.seen.sign
    assert horizons is not None and below is not None
    twin, times = judged.follow_up.seen, horizons.on_twin(judged.recipe, sign)
    count, top = int(np.clip(twin.event.sum() // _EVENTS_PER_GROUP, 2, 5)), 0.0
    places = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
    for place, colour, marker in zip(places, PALETTE, _MARKERS, strict=False):
        points = []
        for rows in _by_rank(below[:, place], count):
            own = twin.take(rows)
            if own.weights.any():
                seen = Measure.mean(*FollowUp(own).status(times[place]))
                clusters = None if judged.clusters is None else judged.clusters[rows]
                seen = seen if sign > 0 else replace(seen, value=1 - seen.value)
                predicted = np.average(below[rows, place], weights=own.weights)
                points.append((predicted, seen.value, *seen.share_interval(clusters)))
        x, y, low, high = np.array(points).T
        axes.vlines(x, low, high, color=colour, alpha=0.45, linewidth=1)
        axes.plot(x, y, marker=marker, color=colour, lw=1, ms=5, label=f"{horizons.times[place]:g}")
        top = max(top, x.max(), np.nanmax(high, initial=0.0))
    _diagonal(axes, 0, min(1.0, 1.05 * top))
    what = "risk" if sign > 0 else "share at or below"
    axes.set(xlabel=f"predicted {what}", ylabel=f"observed {what} ({twin.estimator})")
    title = f"{'by' if sign > 0 else 'at'} {shorten(judged.recipe.response_name, 20)}"
    axes.legend(title=title, frameon=False, fontsize=9, title_fontsize=9, loc="upper left")
    return f"Calibration is in up to {count} groups by prediction, with 95% intervals."


def _groups(axes: Axes, judged: Judged) -> str:
    horizons, seen = judged.horizons, judged.seen
    assert horizons is not None
    back, rising = BackTransform.of(judged.recipe, "model"), seen.competing is not None
    count = 3 if seen.event.sum() >= 3 * _EVENTS_PER_GROUP else 2
    group = np.floor(judged.risk_ranks() * count)  # equal risks stay together across the folds
    groups = [group == each for each in np.unique(group[seen.weights > 0])]
    colours = [BLUE, GREY, VERMILION] if len(groups) == 3 else [BLUE, VERMILION]
    handles = []
    for rows, name, colour in zip(groups, _RISK_NAMES[len(groups)], colours, strict=False):
        own = seen.take(rows)
        values, shares = own.law()
        # The last few rows make steps that say next to nothing.
        last = np.sort(own.sign * own.y)[-1 - min(_FEW_AT_RISK, len(own.y) // 10)]
        values, shares = (each[own.sign * values <= last] for each in (values, shares))
        x, shares = (
            np.r_[min(horizons.grid[0], back(values[:1])[0]), back(values)],
            np.r_[0, shares],
        )
        label = f"{name}: {int(own.event.sum()):,} of {rows.sum():,}"
        y = shares if rising else 1 - shares
        handles += axes.step(x, y, where="post", color=colour, label=label)
        if judged.below is not None:
            mean = np.average(
                judged.below[rows, len(horizons.times) :], axis=0, weights=own.weights
            )
            axes.plot(horizons.grid, mean if rising else 1 - mean, "--", color=colour, linewidth=1)
    if judged.below is not None:
        handles.append(Line2D([], [], color="black", linestyle="--", lw=1, label="predicted"))
    what = "cumulative incidence" if rising else "survival" if seen.sign > 0 else "share above"
    axes.set(xlabel=shorten(judged.recipe.response_name, 40), ylabel=f"{what} ({seen.estimator})")
    axes.set_ylim(0, None if rising else 1.02)
    axes.legend(
        handles=handles, title="events, by risk", frameon=False, fontsize=9, title_fontsize=9
    )
    return "The groups of risk come from held-out predictions; a curve ends where few remain."


def _quantiles(axes: Axes, judged: Judged) -> str:
    seen, ends = judged.seen, []
    count = int(np.clip(len(seen.y) // 40, 2, 10))
    places = judged.levels[representative(judged.taus[judged.levels], 3)]
    for place, colour, marker in zip(places, PALETTE, _MARKERS, strict=False):
        tau, points = judged.taus[place], []
        predicted = np.mean([each.quantiles[:, place] for each in judged.rounds], axis=0)
        for rows in _by_rank(predicted, count):
            if (weights := seen.weights[rows]).any():
                # The spread of the predictions within a group must not count as error.
                misses = (seen.y - predicted)[rows]
                miss = np.quantile(misses, tau, method="inverted_cdf", weights=weights)
                centre = np.average(predicted[rows], weights=weights)
                points.append((centre, centre + miss))
        axes.plot(
            *np.transpose(points), marker=marker, color=colour, lw=1, label=f"τ = {level(tau)}"
        )
        ends += [np.min(points), np.max(points)]
    _diagonal(axes, min(ends), max(ends))
    name = shorten(judged.recipe.response_name, 24)
    axes.set(xlabel=f"predicted quantile of {name}", ylabel="observed quantile")
    axes.legend(frameon=False, fontsize=9)
    return f"Calibration is in up to {count} groups by prediction."


def _coverage(axes: Axes, table: pd.DataFrame) -> str:
    own = table[table["measure"] == "coverage"]
    if len(own) > 12:
        axes.fill_between(own["at"], own["conf_low"], own["conf_high"], facecolor=(BLUE, 0.2))
    else:
        axes.vlines(own["at"], own["conf_low"], own["conf_high"], color=BLUE, alpha=0.45)
    axes.plot(own["at"], own["estimate"], "-" if len(own) > 12 else "o", color=BLUE)
    _diagonal(axes, max(own["at"].min() - 0.05, 0), min(own["at"].max() + 0.05, 1))
    axes.set(xlabel=TAU, ylabel="share at or below the predicted quantile")
    return "Coverage has pointwise 95% intervals."
