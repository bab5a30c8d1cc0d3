"""Tables of how well a model fits, and of whether its slopes vary."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError
from qdsl.inference.hypotheses import compare_each_slope
from qdsl.inference.measures import fit_measures
from qdsl.presentation.summary.effects import shown_levels
from qdsl.presentation.summary.layout import Remark, Table
from qdsl.presentation.words import level, number, p_text

_MEASURES = {"r1": ("R1", 3), "loss": ("mean loss", 4), "aic": ("AIC", 6)}
_MOST_TESTS = 20


def measures_table(record: Record, training: Training | None) -> list[Table | Remark]:
    if training is None:
        return []
    places = shown_levels(record, 3 if record.recipe.layout.penalised.any() else 5)
    measures = fit_measures(record, training, places)
    rows = tuple(
        (label, *(number(value, digits) for value in measures[key]))
        for key, (label, digits) in _MEASURES.items()
        if measures[key].notna().any()
    )
    header = ("measure", *(f"tau={level(tau)}" for tau in measures.index))
    title = "Fit (R1: the share of the loss that the terms remove)"
    return [Table(title, header, "t" + "n" * len(places), rows)]


def equal_slopes(
    record: Record, training: Training | None, se: str | None, options: Mapping[str, Any]
) -> list[Table | Remark]:
    if len(record.taus) < 2:
        return []
    options = {name: value for name, value in options.items() if name != "level"}
    try:
        tests = compare_each_slope(record, training, _MOST_TESTS, se, **options)
    except QdslError as error:
        return [Remark(f"No test of equal slopes: {error.message}.")]
    rows = tuple(
        (name, number(test.statistic), f"{test.df_num}, {test.df_den}", p_text(test.p_value))
        for name, test in tests.items()
    )
    first = next(iter(tests.values()))
    title = f"Test of equal slopes at tau = {', '.join(map(level, first.taus))}"
    title += f" ({first.inference})" if first.inference else ""
    note = f"Covariance: {first.method}. A small p-value says that the slope varies with tau."
    return [Table(title, ("term", "F", "df", "p_value"), "tnnn", rows, (note,))]
