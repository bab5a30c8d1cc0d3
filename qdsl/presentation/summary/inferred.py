"""When a summary, plot or report shows inference, and its tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError
from qdsl.inference import Inference, infer
from qdsl.inference.request import check_names
from qdsl.inference.specification import Traits
from qdsl.presentation.summary.effects import free_effects, selected_effects, shown_levels
from qdsl.presentation.summary.layout import Remark, Table
from qdsl.presentation.words import STARS, level, number, p_text, stars_of
from qdsl.runtime.spelling import as_typed

_REQUESTS = ("level", "cluster", "draws", "split")
ARGUMENTS = (*_REQUESTS, "n_jobs", "progress")
_MOST_LEVELS = 5  # shown of an interval
_MOST_IN_FULL = 20  # lines

_Found = dict[tuple[str, float], dict[Any, float]]  # the rows of `tidy`, by term and level


@dataclass(frozen=True)
class Intervals:
    """An inference, with the words that must stand beside it."""

    result: Inference
    shrunk: bool  # whether the fit had a penalty

    @property
    def table(self) -> pd.DataFrame:
        return self.result.table

    @property
    def notes(self) -> tuple[str, ...]:
        method = f"Standard errors: {self.result.method}."
        method = "Intervals and p-values: rank tests." if self.by_ranks else method
        return (method, *filter(None, [self.result.caveat]))

    @property
    def shading(self) -> list[str]:
        """The caption of bands around curves."""
        centre = ", around the unpenalised refit (dashed)" if self.refitted else ""
        return [f"Shaded: {self.label('pointwise')} intervals{centre}.", *self.notes]

    @property
    def by_ranks(self) -> bool:
        """Whether there are intervals but no standard errors."""
        return not self.result.has_errors

    @property
    def bracketed(self) -> str:
        """What stands under each estimate in a table of terms by levels."""
        return (
            self.label("rank intervals")
            if self.by_ranks
            else f"standard errors ({self.result.method})"
        )

    @property
    def refitted(self) -> bool:
        """Whether the intervals are around a refit's estimates, not the fit's own."""
        return "inference" in self.table and (self.shrunk or self.result.request.split)

    def label(self, kind: str) -> str:
        return f"{100 * self.result.level:g}% {kind}"


def inference_for(
    record: Record,
    training: Training | None,
    se: str | bool | None,
    options: Mapping[str, Any],
    large: bool = False,
    needed: bool = True,
) -> Intervals | str | None:
    """The inference asked for, or a plain fit's default; else a sentence on why there is none."""
    check_names(options)
    given = requests_in(options)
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
        if asked and needed:
            raise
        return f"No standard errors: {error.message}" + (f"; {error.hint}." if error.hint else ".")
    return Intervals(result, record.path is not None)


def requests_in(options: Mapping[str, Any]) -> list[str]:
    """The arguments that ask for inference."""
    return [n for n in _REQUESTS if options.get(n) is not None and options[n] is not False]


def _reason_for_none(record: Record, training: Training | None) -> str | None:
    layout, model = record.recipe.layout, record.model
    if training is None and record.sums is None:
        return "No standard errors: this fit was saved without its training rows."
    if layout.penalised.any():
        ways = f"give {as_typed('split=True')} or use {as_typed('debiased()')}"
        fused = training is not None and Traits.of(training.plan).loses_fusions
        keeping = " For intervals that keep the fused slopes equal, fit with `refit=pattern`."
        return f"For intervals that account for the selection, {ways}." + keeping * fused
    if training is not None and Traits.of(training.plan).has_posterior:
        return None
    if model.censored or model.options.noncrossing or layout.shared.any():
        return "For standard errors, give " + as_typed('se="boot"') + "."
    return None


def inference_blocks(
    record: Record, inference: Intervals, most: int, by_level: bool = False
) -> list[Table | Remark]:
    """A line for each term and level where those are few, and otherwise terms by levels."""
    names, notes = _ordered_terms(record, inference.table), list(inference.notes)
    if not names:
        return [Remark(note) for note in notes]
    taus = record.taus[shown_levels(record, _MOST_LEVELS)].tolist()
    if len(names) > most:
        notes.insert(0, f"and {len(names) - most:,} more; {as_typed('tidy()')} has them all")
    title = "Unpenalised refit" if inference.refitted else "Coefficients"
    names, found = names[:most], _by_term(inference.table, taus)
    if len(taus) == 1 or (not by_level and len(taus) * len(names) <= min(most, _MOST_IN_FULL)):
        return [_in_full(title, inference, found, taus, names, tuple(notes))]
    rows = [row for name in names for row in _two_lines(name, found, taus, inference.by_ranks)]
    which = "" if len(taus) == len(record.taus) else "every level, with "
    notes.append(f"{STARS} {as_typed('tidy()')} has {which}intervals and p-values.")
    header = ("term", *(f"tau={level(tau)}" for tau in taus))
    title += f" ({inference.label('intervals') if inference.by_ranks else 'standard errors'} below)"
    return [Table(title, header, "t" + "e" * len(taus), tuple(rows), tuple(notes))]


def intervals_in_full(record: Record, inference: Intervals, most: int) -> Table:
    taus = record.taus[shown_levels(record, _MOST_LEVELS)].tolist()
    names, found = _ordered_terms(record, inference.table)[:most], _by_term(inference.table, taus)
    return _in_full("Each level", inference, found, taus, names, ())


def _ordered_terms(record: Record, table: pd.DataFrame) -> list[str]:
    """Unpenalised first, then by strength. A spline's single columns mean nothing to a reader."""
    layout, present = record.recipe.layout, dict.fromkeys(table["term"])
    for spline in record.recipe.splines.values():
        for column in spline.columns:
            present.pop(layout.names[column], None)
    known = [effect.name for effect in (*free_effects(record), *selected_effects(record))]
    return list(dict.fromkeys([*(name for name in known if name in present), *present]))


def _by_term(table: pd.DataFrame, taus: list[float]) -> _Found:
    rows = table[table["tau"].isin(taus)].to_dict("records")
    return {(row["term"], row["tau"]): row for row in rows}


def _two_lines(
    name: str, found: _Found, taus: list[float], by_ranks: bool
) -> tuple[tuple[str, ...], ...]:
    """Blank where a term was not selected at a level."""
    estimates, errors = [name], [""]
    for row in (found.get((name, tau)) for tau in taus):
        estimates.append(number(row["estimate"]) + stars_of(row["p_value"]) if row else "")
        if row and by_ranks:
            errors.append(f"[{number(row['conf_low'], 3)}, {number(row['conf_high'], 3)}]")
        else:
            errors.append(f"({number(row['std_error'], 3)})" if row else "")
    return tuple(estimates), tuple(errors)


def _in_full(
    title: str,
    inference: Intervals,
    found: _Found,
    taus: list[float],
    names: list[str],
    notes: tuple[str, ...],
) -> Table:
    keys = ("estimate", *(() if inference.by_ranks else ("std_error",)), "conf_low", "conf_high")
    rows = tuple(
        (name, level(tau), *(number(row[key]) for key in keys), p_text(row["p_value"]))
        for name in names
        for tau in taus
        if (row := found.get((name, tau)))
    )
    title += f", with {inference.label('intervals')}"
    return Table(title, ("term", "tau", *keys, "p_value"), "tnn" + "n" * len(keys), rows, notes)
