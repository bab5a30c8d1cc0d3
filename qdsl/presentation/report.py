"""One self-contained HTML file about a fit."""

from __future__ import annotations

import base64
import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from os import PathLike
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from qdsl.compiler.curve_reading import present_curves
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError
from qdsl.files.provenance import Source
from qdsl.inference import reusing_inference
from qdsl.presentation.plots import KINDS
from qdsl.presentation.plots.canvas import Sheet, png
from qdsl.presentation.summary import compose
from qdsl.presentation.summary.effects import free_slopes, selected_effects, strongest_first
from qdsl.presentation.summary.inferred import Intervals, inference_for, intervals_in_full
from qdsl.presentation.summary.measures import equal_slopes
from qdsl.presentation.templates import render
from qdsl.presentation.words import shorten
from qdsl.runtime.atomic import write_atomically
from qdsl.version import __version__

_HEIGHT = 250  # lines of summary
_DRAWS = 200
_MOST_WORK = 200_000  # rows times columns in use
_MOST_BANDS = 3  # levels whose bands can be told apart
_MOST_PANELS = 12
_QQ_SPAN = 0.5  # of tau: with less, the picture can show little
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "highspy", "matplotlib")


def write_report(
    record: Record,
    training: Training | None,
    path: str | PathLike[str],
    se: str | bool | None = None,
    sources: Sequence[Source] = (),
    **inference: Any,
) -> pd.DataFrame | None:
    """Returns the table of inference that the report shows, if it has one."""
    if not isinstance(path, str | PathLike):
        raise QdslError(f"`path` must be the name of a file, not {path!r}")
    with reusing_inference():
        intervals, inference = _uncertainty(record, training, se, inference)
        tests, details = [], None
        if isinstance(intervals, Intervals):
            method = se if isinstance(se, str) and not intervals.by_ranks else None
            tests = equal_slopes(record, training, method, inference)
            details = intervals_in_full(record, intervals, _HEIGHT // 5)
    summary = compose(record, training, intervals, _HEIGHT, tests)
    pictures = [
        (title, as_picture(figure)) for title, figure in _figures(record, training, intervals)
    ]
    page = render(
        "report.html",
        response=shorten(record.recipe.response_name, 60),
        formula=str(record.model),
        heading=[line for line in summary._heading if line[0] != "formula"],
        blocks=summary._blocks,
        details=details if len(record.taus) > 1 else None,
        pictures=pictures,
        has_rows=training is not None,
        seed=record.model.options.seed or 0,
        sources=sources,
        versions=versions(),
    )
    write_atomically(path, page.encode())
    return intervals.table if isinstance(intervals, Intervals) else None


def as_picture(figure: Figure) -> str:
    return base64.b64encode(png(figure)).decode()


def versions() -> dict[str, str]:
    own = {"qdsl": __version__, "Python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}


def _uncertainty(
    record: Record, training: Training | None, se: str | bool | None, options: dict[str, Any]
) -> tuple[Intervals | str | None, dict[str, Any]]:
    """As for a summary, but a censored fit gets a short bootstrap if that is quick."""
    found = inference_for(record, training, se, options)
    work = record.n_obs * len(record.coefficients.columns)
    if isinstance(found, str) and training and record.model.censored and work <= _MOST_WORK:
        options = {**options, "draws": _DRAWS}
        found = inference_for(record, training, None, options, needed=False)
    return found, options


def _figures(
    record: Record, training: Training | None, intervals: Intervals | str | None
) -> Iterator[tuple[str, Figure]]:
    """The plots that apply, with their titles."""

    def plot(kind: str, *arguments: object, **options: object) -> Figure:
        return KINDS[kind](Sheet(), record, training, *arguments, **options)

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
    if present_curves(record):
        yield "Splines", plot("smooth", lambda: intervals)
    if training is None:
        return
    if recipe.inputs:
        yield (
            "Fitted quantiles",
            plot("fit", lambda _: intervals if len(taus) <= _MOST_BANDS else None),
        )
    if record.model.censored and len(taus) > 2:
        yield "Predicted survival", plot("survival")
    if taus[-1] - taus[0] >= _QQ_SPAN and len(taus) > 4:
        yield "Simulated against observed quantiles", plot("qq")
