"""From fits to the cells of their table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats
from qdsl.compiler.reading import find_levels
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design.predictors import INTERCEPT
from qdsl.errors import QdslError, warn
from qdsl.inference.measures import fit_measures
from qdsl.inference.ratios import exponentiated, log_base
from qdsl.presentation.paper.grid import Cell, Grid, Line
from qdsl.presentation.paper.naming import Naming
from qdsl.presentation.summary.effects import shown_levels
from qdsl.presentation.summary.facts import reference_levels, response_scale
from qdsl.presentation.summary.inferred import Intervals, inference_for
from qdsl.presentation.words import STARS, about_model, level, number, stars_of
from qdsl.runtime.messages import with_warnings

Fitted = tuple[Record, Training | None]

_MOST_DECIMALS = 7  # beyond which powers of ten are easier to read
_MEASURES = {"n_obs": ("Rows", 0), "events": ("Events", 0), "r1": ("R1", 3), "aic": ("AIC", 1)}
_STATISTICS = ("estimate", "std_error", "conf_low", "conf_high", "p_value")


@dataclass(frozen=True)
class _Column:
    """One model at one level."""

    tau: float
    terms: dict[str, dict[str, float]]  # the statistics of each coefficient
    grouped: tuple[str, ...]  # splines and large factors, which get one line each
    measures: dict[str, float]


@dataclass(frozen=True)
class Style:
    digits: int | None
    stars: bool
    exponentiate: bool
    intervals: bool
    labels: Mapping[str, str]

    def __post_init__(self) -> None:
        digits = self.digits
        if digits is not None and not (isinstance(digits, Integral) and 0 <= digits <= 15):
            hint = "give the decimals, from 0 to 15"
            raise QdslError(f"`digits` cannot be {digits!r}", hint=hint)
        for name in ("stars", "exponentiate", "intervals"):
            if not isinstance(value := getattr(self, name), bool):
                raise QdslError(f"`{name}` cannot be {value!r}", hint="give True or False")


def make_grid(
    fits: Mapping[str, Fitted],
    tau: ArrayLike | None,
    se: str | bool | None,
    style: Style,
    arguments: Mapping[str, Any],
) -> Grid:
    if style.intervals and se is False and not style.exponentiate:
        raise QdslError("`intervals` has no effect with `se=False`", hint="leave one out")
    naming = Naming(style.labels, [record.recipe.layout for record, _ in fits.values()])
    columns, models, notes = list[_Column](), [], dict[str, list[str]]()
    for name, (inference, warnings) in _inferences(fits, se, arguments).items():
        record, training = fits[name]
        for warning in warnings:
            warn(about_model(name, warning) if len(fits) > 1 else warning)
        own = list(_columns(record, training, inference, tau, style, naming))
        columns += own
        models.append((name, len(own)))
        cautions = [f"Warning: {text}." for text in dict.fromkeys([*record.warnings, *warnings])]
        for note in (*_notes(record, inference, name, style), *cautions * (len(fits) > 1)):
            notes.setdefault(note, []).append(name)
    remarks = [
        note if len(names) == len(fits) else f"{', '.join(names)}: {note}"
        for note, names in notes.items()
    ]
    names = list(dict.fromkeys(name for column in columns for name in column.terms))
    names.sort(key=lambda name: name != INTERCEPT)
    lines = [line for name in names for line in _term_lines(name, columns, style)]
    if style.stars and any("p_value" in row for column in columns for row in column.terms.values()):
        remarks.append(STARS)
    lines = [
        replace(line, label=naming.label(line.label)) for line in (*lines, *_grouped_lines(columns))
    ]
    return Grid(
        tuple(models),
        tuple(level(column.tau) for column in columns),
        tuple(lines),
        tuple(_measure_lines(columns)),
        tuple(remarks),
        tuple((naming.label(str(row[0])), *row[1:]) for row in _numbers(names, columns)),
    )


def _inferences(
    fits: Mapping[str, Fitted], se: str | bool | None, arguments: Mapping[str, Any]
) -> dict[str, tuple[Intervals | str | None, list[str]]]:
    """With the warnings. A model that has no errors keeps its estimates, unless none has any."""
    found, errors = {}, []
    for name, (record, training) in fits.items():
        # A paper wants errors even where they take a bootstrap.
        asked = True if se is None and training is not None else se
        try:
            inference, warnings = with_warnings(inference_for, record, training, asked, arguments)
        except QdslError as error:
            errors.append(error)
            inference, warnings = None, [f"no standard errors: {error.message}"]
        warnings += inference.result.warnings if isinstance(inference, Intervals) else ()
        found[name] = inference, warnings
    if len(errors) == len(fits):
        raise errors[0]
    return found


def _columns(
    record: Record,
    training: Training | None,
    inference: Intervals | str | None,
    tau: ArrayLike | None,
    style: Style,
    naming: Naming,
) -> Iterator[_Column]:
    layout = record.recipe.layout
    places = shown_levels(record, 5) if tau is None else find_levels(record, tau)[1]
    taus: Floats = record.taus[places] if tau is None else find_levels(record, tau)[0]
    together = layout.large.copy()
    for spline in record.recipe.splines.values():
        together[spline.columns] = True
    group_of = {layout.names[j]: layout.terms[layout.term_of[j]] for j in np.flatnonzero(together)}
    large = [layout.terms[term] for term in np.unique(layout.term_of[layout.large])]
    measures = pd.DataFrame({"n_obs": record.n_obs}, range(len(places)))
    if training is not None:
        refitted = isinstance(inference, Intervals) and inference.refitted
        described = inference.result.estimated if refitted else record  # type: ignore[union-attr]
        measures = fit_measures(described, training, places)
    if record.n_events is not None:
        measures["events"] = record.n_events
    base = log_base(record, style.exponentiate)
    for at, place, measured in zip(taus, places, measures.to_dict("records"), strict=True):
        rows = exponentiated(_coefficients(record, inference, place), base)
        terms = dict(zip(rows.index, rows.to_dict("records"), strict=True))
        grouped = (*(group_of[name] for name in terms if name in group_of), *large)
        terms = {naming.line(name): row for name, row in terms.items() if name not in group_of}
        yield _Column(float(at), terms, grouped, {str(k): v for k, v in measured.items()})


def _coefficients(record: Record, inference: Intervals | str | None, place: int) -> pd.DataFrame:
    if isinstance(inference, Intervals):
        rows = inference.table[inference.table["tau"] == record.taus[place]]
        return rows.set_index("term")[list(_STATISTICS)]
    layout = record.recipe.layout
    values = np.zeros(len(layout.names))
    values[record.coefficients.columns] = record.coefficients.values[place]
    shown = np.flatnonzero(~layout.penalised | (values != 0))
    return pd.DataFrame({"estimate": values[shown]}, [layout.names[column] for column in shown])


def _notes(
    record: Record, inference: Intervals | str | None, name: str, style: Style
) -> Iterator[str]:
    if name != response_scale(record):
        yield f"Response: {response_scale(record)}."
    if references := reference_levels(record):
        yield f"Reference levels: {references}."
    if style.exponentiate:
        kind = "time ratios" if record.recipe.log_time else "ratios of quantiles"
        yield f"Estimates are exponentiated: {kind}, and for the intercept the quantile itself."
    if isinstance(inference, Intervals):
        intervals = f"{inference.label('intervals')} ({inference.result.method})"
        yield f"In brackets: {intervals if style.intervals else inference.bracketed}."
        if label := inference.result.request.label:
            yield f"Estimates and measures are those of an unpenalised refit (inference: {label})."
    elif inference:
        yield inference


def _term_lines(name: str, columns: Sequence[_Column], style: Style) -> Iterator[Line]:
    rows = [column.terms.get(name, {}) for column in columns]
    decimals = _decimals(rows) if style.digits is None else style.digits
    first, second = [], []
    for row in rows:
        marks = stars_of(row.get("p_value", np.nan)) if style.stars else ""
        first.append(_cell(row["estimate"], decimals, marks) if row else Cell())
        second.append(_uncertainty(row, decimals, style.intervals))
    yield Line(name, tuple(first))
    if any(cell.text for cell in second):
        yield Line("", tuple(second))


def _decimals(rows: Sequence[Mapping[str, float]]) -> int | None:
    """Three digits of the least standard error, or else of the largest estimate."""
    errors = [row["std_error"] for row in rows if row.get("std_error", 0) > 0]
    sizes = [size for row in rows if (size := abs(row.get("estimate", 0))) > 0]
    decimals = 2 - math.floor(math.log10(min(errors, default=max(sizes, default=1.0))))
    return None if abs(decimals) > _MOST_DECIMALS else max(decimals, 0)


def _cell(value: float, decimals: int | None, stars: str = "") -> Cell:
    if not math.isfinite(value):
        return Cell(number(value))
    text = f"{value:.2e}" if decimals is None else f"{value:z.{decimals}f}"
    pattern = "0.00E+00" if decimals is None else f"{0:.{decimals}f}"
    return Cell(text, stars, value, pattern + (f'"{stars}"' if stars else ""))


def _uncertainty(row: Mapping[str, float], decimals: int | None, interval: bool) -> Cell:
    if "std_error" not in row:
        return Cell()
    if interval or (math.isnan(row["std_error"]) and not math.isnan(row["conf_low"])):
        low, high = (_cell(row[key], decimals).text for key in ("conf_low", "conf_high"))
        return Cell(f"[{low}, {high}]")
    error = _cell(row["std_error"], decimals)
    return Cell(f"({error.text})", "", error.value, f'"("{error.pattern}")"')


def _grouped_lines(columns: Sequence[_Column]) -> Iterator[Line]:
    for term in dict.fromkeys(term for column in columns for term in column.grouped):
        yield Line(term, tuple(Cell("yes" * (term in column.grouped)) for column in columns))


def _measure_lines(columns: Sequence[_Column]) -> Iterator[Line]:
    for key, (label, decimals) in _MEASURES.items():
        values = [column.measures.get(key, np.nan) for column in columns]
        if not np.isnan(values).all():
            yield Line(label, tuple(Cell() if np.isnan(v) else _cell(v, decimals) for v in values))


def _numbers(names: Sequence[str], columns: Sequence[_Column]) -> Iterator[tuple[object, ...]]:
    for name in names:
        for key in _STATISTICS:
            values = [column.terms.get(name, {}).get(key, np.nan) for column in columns]
            if not np.isnan(values).all():
                yield name, key, *values
    for line in _grouped_lines(columns):
        yield line.label, "included", *(float(bool(cell.text)) for cell in line.cells)
    for line in _measure_lines(columns):
        yield "", line.label, *(cell.value for cell in line.cells)
