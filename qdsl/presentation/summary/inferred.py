"""When a summary, plot or report shows inference, and its tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError
from qdsl.inference import infer
from qdsl.inference.request import check_names
from qdsl.presentation.summary.effects import free_effects, representative, selected_effects
from qdsl.presentation.summary.layout import Remark, Table
from qdsl.presentation.words import level, number
from qdsl.runtime.spelling import as_typed

_REQUESTS = ("level", "cluster", "draws", "split")
ARGUMENTS = (*_REQUESTS, "n_jobs", "progress")
_MOST_LEVELS = 5


@dataclass(frozen=True)
class Intervals:
    """An inference, with the words that must stand beside it."""

    table: pd.DataFrame
    smooth_band: Callable[[str, Floats], tuple[Floats, Floats, Floats]]
    confidence: float
    method: str
    notes: tuple[str, ...]

    @property
    def by_ranks(self) -> bool:
        """Whether there are intervals but no standard errors."""
        return self.method == "rank"

    @property
    def bracketed(self) -> str:
        """What stands under each estimate in a table of terms by levels."""
        return self.label("rank intervals") if self.by_ranks else f"standard errors ({self.method})"

    @property
    def refitted(self) -> bool:
        """Whether the intervals are around a refit's estimates, not the fit's own."""
        return "inference" in self.table

    def label(self, kind: str) -> str:
        return f"{100 * self.confidence:g}% {kind}"


def inference_for(
    record: Record,
    training: Training | None,
    se: str | bool | None,
    options: Mapping[str, Any],
    large: bool = False,
) -> Intervals | str | None:
    """The inference asked for, or a plain fit's default; else a sentence on why there is none."""
    check_names(options)
    given = [n for n in _REQUESTS if options.get(n) is not None and options[n] is not False]
    if se is False:
        if given:
            raise QdslError(f"`{given[0]}` has no effect with `se=False`", hint="leave one out")
        return None
    asked = se is not None or bool(given)
    if not asked and (reason := _reason_for_none(record, training)):
        return reason
    try:
        result = infer(record, training, se if se is not True else None, large, **options)
    except QdslError as error:
        if asked:
            raise
        return f"No standard errors: {error.message}" + (f"; {error.hint}." if error.hint else ".")
    notes = (f"Standard errors: {result.method}.", *filter(None, [result.caveat]))
    return Intervals(result.table, result.smooth_band, result.level, result.method, notes)


def _reason_for_none(record: Record, training: Training | None) -> str | None:
    layout, model = record.recipe.layout, record.model
    if training is None:
        return "No standard errors: this fit was saved without its training rows."
    if layout.penalised.any():
        return f"For intervals that account for the selection, give {as_typed('split=True')}."
    if model.censored or model.options.noncrossing or layout.shared.any():
        return "For standard errors, give " + as_typed('se="boot"') + "."
    return None


def inference_blocks(record: Record, inference: Intervals, most: int) -> list[Table | Remark]:
    """In full where `most` rows allow it, else each estimate with its standard error."""
    table = inference.table
    names = _ordered_terms(record, table)
    taus = np.unique(table["tau"].to_numpy())
    taus = taus[representative(taus, _MOST_LEVELS if len(taus) <= _MOST_LEVELS else 3)]
    table = table[table["tau"].isin(taus)].set_index(["tau", "term"])
    notes = list(inference.notes)
    if not names:
        return [Remark(note) for note in notes]
    if len(names) > most:
        notes.insert(0, f"and {len(names) - most:,} more; {as_typed('tidy()')} has them all")
    title = "Unpenalised refit" if inference.refitted else "Coefficients"
    if len(taus) == 1 or len(taus) * len(names) <= most:
        title += f", with {inference.label('intervals')}"
        return [_in_full(title, table, taus.tolist(), names[:most], tuple(notes))]
    taus = taus[representative(taus, 3)]
    rows = tuple(
        (name, *(_with_error(_row(table, tau, name)) for tau in taus)) for name in names[:most]
    )
    rest = f"{as_typed('tidy()')} has every level, with intervals and p-values."
    notes.insert(len(names) > most, rest)
    header = ("term", *(f"tau={level(tau)}" for tau in taus))
    return [Table(f"{title} (standard errors)", header, "t" + "n" * len(taus), rows, tuple(notes))]


def _ordered_terms(record: Record, table: pd.DataFrame) -> list[str]:
    """Unpenalised first, then by strength. A spline's single columns mean nothing to a reader."""
    layout, present = record.recipe.layout, dict.fromkeys(table["term"])
    for spline in record.recipe.splines.values():
        for column in spline.columns:
            present.pop(layout.names[column], None)
    known = [effect.name for effect in (*free_effects(record), *selected_effects(record))]
    return list(dict.fromkeys([*(name for name in known if name in present), *present]))


def _row(table: pd.DataFrame, tau: float, name: str) -> pd.Series | None:
    """None where a term was not selected at that level."""
    return table.loc[(tau, name), :] if (tau, name) in table.index else None


def _with_error(row: pd.Series | None) -> str:
    return "" if row is None else f"{number(row['estimate'])} ({number(row['std_error'], 3)})"


def _in_full(
    title: str, table: pd.DataFrame, taus: list[float], names: list[str], notes: tuple[str, ...]
) -> Table:
    measures = ("estimate", "std_error", "conf_low", "conf_high")
    rows = tuple(
        (name, level(tau), *(number(row[key]) for key in measures), _p_value(row["p_value"]))
        for name in names
        for tau in taus
        if (row := _row(table, tau, name)) is not None
    )
    return Table(title, ("term", "tau", *measures, "p_value"), "tnnnnnn", rows, notes)


def _p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else "n/a" if np.isnan(value) else f"{value:.4f}"
