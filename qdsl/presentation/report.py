"""One self-contained HTML file about a fit."""

from __future__ import annotations

import base64
import platform
from collections.abc import Iterator
from importlib.metadata import version
from os import PathLike
from typing import Any

from matplotlib.figure import Figure

from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError
from qdsl.presentation.plots import KINDS
from qdsl.presentation.plots.canvas import png
from qdsl.presentation.summary import compose
from qdsl.presentation.summary.effects import free_slopes, selected_effects, strongest_first
from qdsl.presentation.summary.inferred import Intervals, inference_for
from qdsl.presentation.templates import render
from qdsl.presentation.words import shorten
from qdsl.runtime.atomic import write_atomically
from qdsl.version import __version__

_HEIGHT = 250  # lines of summary
_MOST_PANELS = 12
_QQ_SPAN = 0.5  # of tau: with less, the unfitted tails decide the picture
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "highspy", "matplotlib")


def write_report(
    record: Record,
    training: Training | None,
    path: str | PathLike[str],
    se: str | bool | None = None,
    **inference: Any,
) -> None:
    if not isinstance(path, str | PathLike):
        raise QdslError(f"`path` must be the name of a file, not {path!r}")
    intervals = inference_for(record, training, se, inference)
    summary = compose(record, intervals, _HEIGHT)
    pictures = [
        (title, base64.b64encode(png(figure)).decode())
        for title, figure in _figures(record, training, intervals)
    ]
    versions = {"qdsl": __version__, "Python": platform.python_version()}
    page = render(
        "report.html",
        response=shorten(record.recipe.response_name, 60),
        formula=str(record.model),
        heading=[line for line in summary._heading if line[0] != "formula"],
        blocks=summary._blocks,
        pictures=pictures,
        has_rows=training is not None,
        seed=record.model.options.seed or 0,
        versions=versions | {name: version(name) for name in _PACKAGES},
    )
    write_atomically(path, page.encode())


def _figures(
    record: Record, training: Training | None, intervals: Intervals | str | None
) -> Iterator[tuple[str, Figure]]:
    """The plots that apply, with their titles."""

    def plot(kind: str, *arguments: object, **options: object) -> Figure:
        return KINDS[kind](record, training, *arguments, **options)

    recipe, taus = record.recipe, record.taus
    slopes = selected_effects(record) + free_slopes(record)
    if len(taus) > 1 and len(slopes) > _MOST_PANELS:
        names = [effect.name for effect in strongest_first(slopes)[:_MOST_PANELS]]
        title = f"The {len(names)} strongest of {len(slopes):,} coefficients"
        yield title, plot("coef", lambda: intervals, terms=names)
    elif slopes or (len(taus) > 1 and recipe.layout.has_intercept):
        yield "Coefficients", plot("coef", lambda: intervals)
    if len(taus) > 1 and len(selected_effects(record)) > 1:
        yield "Where the selected terms act", plot("heatmap")
    if record.path and len(record.path.coefficients) > len(record.path.chosen):
        yield "Tuning", plot("path")
    if recipe.splines:
        yield "Splines", plot("smooth", lambda: intervals)
    if training is None:
        return
    if recipe.inputs:
        yield "Fitted quantiles", plot("fit")
    if record.model.censored and len(taus) > 2:
        yield "Predicted survival", plot("survival")
    if taus[-1] - taus[0] > _QQ_SPAN and len(taus) > 4:
        yield "Simulated against observed quantiles", plot("qq")
