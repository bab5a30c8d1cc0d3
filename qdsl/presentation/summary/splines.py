"""The table of curves, and remarks on curves that fit badly and quantiles that cross."""

from __future__ import annotations

import numpy as np

from qdsl.compiler.curve_reading import curve_points, curve_values, form_of
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import SplineEffect
from qdsl.inference.diagnostics import crossing_rows, lack_of_fit
from qdsl.presentation.summary.effects import middle_level
from qdsl.presentation.summary.layout import Remark, Table
from qdsl.presentation.words import count, level, number, p_text, some_of

_APART = 0.1  # nearer levels cross by chance, even under a true model
_FALSE_ALARMS = 0.01  # the chance of a remark on a model whose splines all fit
_FEW_ABSENT = 6  # more than these share a line


def spline_table(record: Record, most: int) -> list[Table | Remark]:
    effects = list(record.recipe.splines.values())
    if not effects:
        return []
    place, forms = middle_level(record.taus), [form_of(record, effect) for effect in effects]
    absent = [e.label for e, form in zip(effects, forms, strict=True) if form == "absent"]
    apart = len(absent) > _FEW_ABSENT
    listed = [k for k, form in enumerate(forms) if not (apart and form == "absent")]
    rows = [_row(record, effects[k], k, forms[k], place) for k in listed[:most]]
    notes = [f"and {some_of([effects[k].label for k in listed[most:]], 3)}"] * (len(listed) > most)
    notes += [f"absent: {some_of(absent, 2 * _FEW_ABSENT)}"] * apart
    if not rows:
        return [Remark(f"Splines, all {notes[0]}.")]
    if any(effect.is_slope for effect in effects):
        notes.append("A curve by a number is that number's slope, and is not centred.")
    df = "effective df" if any(each.spline.auto or each.spline.shape for each in effects) else "df"
    header, kinds = ("term", df, "range", "lowest", "highest", "form"), "tnnnnt"
    width = len(header) - (not any(each.spline.bends or each.spline.shape for each in effects))
    title, cells = (
        f"Splines, centred, at tau={level(record.taus[place])}",
        [r[:width] for r in rows],
    )
    return [Table(title, header[:width], kinds[:width], tuple(cells), tuple(notes))]


def _row(
    record: Record, effect: SplineEffect, index: int, form: str, place: int
) -> tuple[str, ...]:
    points = curve_points(effect, None)
    span = f"{number(points[0])} to {number(points[-1])}"
    if form == "absent":
        return effect.label, "0", span, "", "", form
    fixed = 1 if form == "linear" else len(effect.columns)
    df = fixed if record.curve_df is None else record.curve_df[place, index]
    curve = curve_values(record, effect, points)[place]
    ends = (f"{number(curve[k])} at {number(points[k])}" for k in (curve.argmin(), curve.argmax()))
    degrees = f"{df:.1f}" if effect.spline.auto else f"{df:.0f}"
    return effect.label, degrees, span, *ends, ", ".join((form, *effect.spline.shape))


def warning_signs(record: Record, training: Training | None) -> list[Remark]:
    if training is None:
        return []
    p_values, remarks = lack_of_fit(record, training), []
    for label, p_value in p_values.items():
        if p_value * len(p_values) < _FALSE_ALARMS:
            remarks.append(
                f"`{label}` fits badly: more knots improve it (rank-score test, "
                f"p {'' if p_value < 1e-4 else '= '}{p_text(p_value)}). Give it `df=auto`."
            )
    if crossing := crossing_rows(record, training):
        ways = "`rearrange` sorts predictions"
        if not (record.model.censored or record.local or record.exact):
            ways = f"`noncrossing=true` prevents that, and {ways}"
        rows = count(record.n_obs, "row")
        if np.diff(record.taus).min() < _APART / 2 and np.ptp(record.taus) > _APART:
            coarse = crossing_rows(record, training, _APART)
            rows += f" ({f'{coarse:,}' if coarse else 'none'} at levels {_APART} apart)"
        remarks.append(f"Quantiles cross in {crossing:,} of {rows}; {ways}.")
    return [Remark(text) for text in remarks]
